"""The band, the fitted value and the test in plots of Schoenfeld residuals."""

import matplotlib
import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import riskset as rs
from riskset._estimators.cox.drift import drifts
from riskset._plot import p_values
from support.plots import texts

matplotlib.use("Agg")

TRIAL, Y = rs.datasets.load("veteran"), rs.Surv("time", "status")
FIT = rs.cox(TRIAL, Y, ["karno", "celltype"])


def band_of(ax):
    """The band's lower and upper edges at each point of the line."""
    x, y = ax.collections[-1].get_paths()[0].vertices.T
    return np.array([(y[x == at].min(), y[x == at].max()) for at in ax.lines[0].get_xdata()]).T


@pytest.mark.parametrize("transform", ["km", "log"])
def test_every_term_has_its_own_residuals_value_and_test(transform):
    figure = FIT.plot_schoenfeld(transform=transform, title="Veterans").figure
    pyplot.close(figure)
    test, residuals = FIT.test_proportional_hazards(transform), FIT.residuals("scaled_schoenfeld")
    rows = zip(FIT.coefficients.to_dicts(), test.table["p_value"], strict=True)
    for ax, (row, p) in zip(figure.axes, rows, strict=True):
        assert ax.get_ylabel().endswith(row["term"])
        assert_allclose(ax.collections[0].get_offsets()[:, 1], residuals[row["term"]])
        assert ax.lines[1].get_ydata()[0] == row["estimate"]
        assert f"Fitted coefficient = {row['estimate']:.3g}".replace("-", "−") in texts(ax)
        assert texts(ax)[-1].endswith(p_values.text(p))
        assert_allclose(band_of(ax).mean(axis=0), ax.lines[0].get_ydata())
    assert figure.get_suptitle().startswith("Veterans\n")
    assert figure.get_suptitle().split()[-1] == p_values.text(test.overall.p_value).split()[-1]


def test_a_covariate_stands_for_its_coefficients_in_a_users_axes():
    axes = Figure().subplots(2, 2)
    assert (
        FIT.plot_schoenfeld(["celltype", "karno"], ax=axes, band=False, points=False) is axes[0, 0]
    )
    names = FIT.coefficients["term"].to_list()
    assert [ax.get_ylabel().split()[-1] for ax in axes.flat] == [*names[1:], "karno"]
    assert not any(ax.collections for ax in axes.flat)
    with pytest.raises(rs.DataError, match="each of the 4 coefficients"):
        FIT.plot_schoenfeld(ax=axes[0, 0])


def test_a_term_without_residuals_says_why():
    with pytest.warns(rs.DataWarning, match="aliased"):
        fit = rs.cox(TRIAL.with_columns(twin="karno"), Y, ["karno", "twin"])
    fit.plot_schoenfeld(ax=(axes := Figure().subplots(2)))
    assert texts(axes[1]) == ["aliased"]
    with pytest.raises(rs.DataError, match="'twin' is aliased"):
        fit.plot_schoenfeld("twin")


@pytest.mark.parametrize(("weights", "cluster"), [(None, None), ("age", None), (None, "age")])
def test_with_events_at_one_time_the_band_is_the_fits_interval(weights, cluster):
    data = TRIAL.with_columns(time=1, status=pl.col("time") < 50)
    y = rs.Surv("time", "status", weights=weights)
    fit = rs.cox(data, y, "karno", cluster=cluster, level=0.9)
    band = band_of(fit.plot_schoenfeld(ax=Figure().subplots()))
    assert_allclose(band[:, 0], fit.coefficients.select("lower", "upper").row(0))


def test_the_band_of_counts_is_that_of_repeated_rows():
    data, axes = TRIAL.with_columns(n=pl.col("age") % 3), Figure().subplots(2)
    rs.cox(data, rs.Surv("time", "status", counts="n"), ["karno"]).plot_schoenfeld(ax=axes[0])
    rs.cox(data[np.arange(137).repeat(data["n"])], Y, ["karno"]).plot_schoenfeld(ax=axes[1])
    assert_allclose(*map(band_of, axes), atol=1e-8)


@pytest.mark.parametrize("weights", [None, "w"])
def test_the_band_covers_a_constant_coefficient(weights):
    random, runs, covered = np.random.default_rng(0), 300, []
    for _ in range(runs):
        x, ends = random.normal(size=300), random.uniform(0, 3, 300)
        time = random.exponential(np.exp(-0.5 * x))
        data = {"x": x, "time": time.clip(max=ends), "status": time < ends}
        y = rs.Surv("time", "status", weights=weights)
        fit = rs.cox(data | {"w": random.uniform(1, 9, 300)}, y, "x")
        residuals, rows = fit.residuals("scaled_schoenfeld"), fit.coefficients.to_dicts()
        line = drifts(fit._rows, residuals, rows, "km", span=0.75, level=0.95, unit=None)[1][0].line
        covered.append(((line["lower"] < 0.5) & (line["upper"] > 0.5)).mean())
    assert np.mean(covered) == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / runs))
