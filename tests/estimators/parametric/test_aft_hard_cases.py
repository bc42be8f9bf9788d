"""Accelerated failure time fits in awkward units, far into the tails, and without a maximum."""

import numpy as np
import polars as pl
import pytest
from polars import col

import riskset as rs
from support.cohorts import cohort
from support.compare import assert_close, assert_covariance, assert_mentions, to_digits
from support.tiny import D, frame

SCALED = ["weibull", "lognormal", "loglogistic"]
each_scaled = pytest.mark.parametrize("distribution", SCALED)
each_distribution = pytest.mark.parametrize("distribution", [*SCALED, "exponential"])
Y, INTERVAL = rs.Surv("t", "e"), rs.Surv.interval("lower", "upper")


def statuses(data, y, covariates=(), **options) -> list[str]:
    with pytest.warns(rs.ConvergenceWarning, match="unbounded"):
        table = rs.aft(data, y, covariates, **options).coefficients
    assert (table["std_error"].is_null() == (table["status"] != "ok")).all()
    return table["status"].to_list()


@pytest.mark.parametrize(("unit", "shift"), [(1, 0), (1e9, 1e4), (1e-200, 1e8), (1e200, -1e6)])
def test_units_and_origins_change_nothing(unit, shift):
    fit = rs.aft(D.with_columns(col("t") * unit, col("x") + shift), Y, "x")
    assert fit.coefficients["estimate"][1] == to_digits(-0.2706214)
    assert fit.sigma == to_digits(0.4974323)
    assert_covariance(fit.covariance[1:, 1:], rs.aft(D, Y, "x").covariance[1:, 1:])


@each_scaled
@pytest.mark.parametrize("power", [1e-7, 1e-3, 100])
def test_a_power_of_time_scales_the_fit(distribution, power):
    data = D.with_columns(col("t") ** power, col("x") * 1e-30)
    fit, plain = (rs.aft(d, Y, "x", distribution=distribution) for d in (data, D))
    assert_close(fit.sigma, power * plain.sigma, rtol=1e-7)
    assert_close(fit.coefficients["z"][:2], plain.coefficients["z"][:2], rtol=1e-7)


@each_scaled
def test_a_covariate_that_explains_nearly_everything(distribution):
    data = cohort(200, grid="continuous").rename({"time": "t", "event": "e"})
    plain = rs.aft(data, Y, "x1", distribution=distribution)
    sharp = data.with_columns(t=col("t") ** 1e-7 * col("x1").exp())
    fit = rs.aft(sharp, Y, "x1", distribution=distribution)
    assert_close(fit.sigma, 1e-7 * plain.sigma, rtol=1e-7)
    errors = plain.coefficients["std_error"] * pl.Series([1e-7, 1e-7, 1])
    assert_close(fit.coefficients["std_error"], errors, rtol=1e-7, atol=0)


@each_distribution
@pytest.mark.parametrize("x", [-5000.0, -1e9])
def test_an_outlier_that_the_model_explains_changes_nothing(distribution, x):
    data = pl.concat([D["t", "e", "x"], frame(t=[0.5], e=[0], x=[x])])
    fit, plain = (rs.aft(d, Y, "x", distribution=distribution) for d in (data, D))
    assert plain.coefficients["estimate"][1] < 0
    assert_close(fit.coefficients["estimate"], plain.coefficients["estimate"])


@each_distribution
@pytest.mark.parametrize("width", [1e-5, 1e-8, 1e-11])
def test_narrow_intervals_tend_to_exact_times(distribution, width):
    data = D.with_columns(
        lower=pl.when(e=1).then(col("t") * (1 - width)).otherwise("t"),
        upper=pl.when(e=1).then(col("t") * (1 + width)),
    )
    fit, exact = (rs.aft(data, y, "x", distribution=distribution) for y in (INTERVAL, Y))
    assert_close(fit.coefficients["estimate"], exact.coefficients["estimate"])
    assert_covariance(fit.covariance, exact.covariance)
    lengths = (data["upper"] - data["lower"]).log().sum()
    assert_close(fit.log_likelihood, exact.log_likelihood + lengths)


@pytest.mark.parametrize("distribution", ["lognormal", "loglogistic"])
def test_rows_beyond_the_underflow_of_either_tail_still_count(distribution):
    """These families are symmetric in log time, so mirrored rows give the mirrored fit."""
    data = frame(
        lower=[0.99, 1.01, 1e9, 1e8], upper=[0.99, 1.01, 1e10, None], count=[10**6, 10**6, 1, 1]
    )
    mirrored = data.with_columns(lower=1 / col("upper"), upper=1 / col("lower"))
    y = rs.Surv.interval("lower", "upper", counts="count")
    fit, other = (rs.aft(d, y, distribution=distribution) for d in (data, mirrored))
    assert np.log(1e8) / fit.sigma > 800
    assert_close(other.coefficients["estimate"], fit.coefficients["estimate"] * pl.Series([-1, 1]))


@each_scaled
@pytest.mark.parametrize(
    ("data", "covariates"),
    [
        (frame(t=[2, 3, 9], e=[0, 0, 1]), []),
        (frame(t=[4, 4, 4], e=[1, 1, 1]), []),
        (frame(t=[7], e=[1]), []),
        (frame(t=[2, 4, 8, 1], e=[1, 1, 1, 0], x=[1, 2, 3, 2]), ["x"]),
    ],
)
def test_a_perfect_fit_has_no_finite_estimate(distribution, data, covariates):
    assert set(statuses(data, Y, covariates, distribution=distribution)) == {"unbounded"}


@each_scaled
@pytest.mark.parametrize(
    "data",
    [
        frame(lower=[1, 2, 0, 2.5], upper=[4, 5, 3, None]),
        frame(lower=[0, 0, 0], upper=[1, 2, 3]),
        frame(lower=[0, 0, 1, 0, 5, 5], upper=[1, 1, None, 5, None, None]),
        frame(lower=[0, 0, 3], upper=[3, 3, None]),
    ],
    ids=["common point", "all left-censored", "falling prevalence", "one inspection"],
)
def test_intervals_that_fix_no_sigma_have_no_finite_estimate(distribution, data):
    assert statuses(data, INTERVAL, distribution=distribution) == ["unbounded"] * 2


@each_distribution
@pytest.mark.parametrize("share", [0.2, 0.8])
def test_a_level_without_events_is_unbounded(distribution, share):
    data = cohort(200).with_columns(t="time", x=col("id") < 200 * share)
    data = data.with_columns(e=col("event") & ~col("x"), other=~col("x"))
    options = {"distribution": distribution}
    assert statuses(data, Y, ["x", "x1"], **options)[:3] == ["ok", "unbounded", "ok"]
    assert statuses(data, Y, ["other", "x1"], **options)[:3] == ["unbounded", "unbounded", "ok"]
    with pytest.warns(rs.ConvergenceWarning):
        found = rs.aft(data, Y, ["x", "x1"], **options).coefficients.filter(status="ok")
    expected = rs.aft(data.filter("other"), Y, "x1", **options).coefficients
    for name in ("estimate", "std_error"):
        assert_close(found[name], expected[name], rtol=1e-7)


@each_distribution
def test_redundant_terms_are_aliased(distribution):
    data = D.with_columns(other=1 - col("x"), constant=3.0, a=col("t") / 4)
    y = rs.Surv("t", "e", entry="a")
    with pytest.warns(rs.DataWarning, match="aliased"):
        fit = rs.aft(data, y, ["x", "other", "constant"], distribution=distribution)
    plain = rs.aft(data, y, "x", distribution=distribution)
    assert fit.coefficients["status"][:4].to_list() == ["ok", "ok", "aliased", "aliased"]
    assert_close(fit.coefficients["std_error"].drop_nulls(), plain.coefficients["std_error"])
    assert_close([fit.aic, fit.wald.df], [plain.aic, 1])


@pytest.mark.parametrize("distribution", ["weibull", "exponential"])
def test_a_sure_event_after_an_unlikely_entry_changes_nothing(distribution):
    data = D.select("x", a=0.0, lower="t", upper=pl.when(e=1).then("t"))
    sure = frame(x=[300.0], a=[1.7], lower=[0.0], upper=[2.9])
    y = rs.Surv.interval("lower", "upper", entry="a")
    fit, plain = (
        rs.aft(d, y, "x", distribution=distribution) for d in (pl.concat([data, sure]), data)
    )
    assert_close(fit.coefficients["estimate"], plain.coefficients["estimate"])
    assert_close(fit.log_likelihood, plain.log_likelihood)


@each_distribution
def test_heavy_truncation_recovers_the_truth(distribution):
    """Far from the maximum, this likelihood is not concave."""
    truth = {
        "weibull": rs.distributions.Weibull(2, 1),
        "exponential": rs.distributions.Exponential(1),
        "lognormal": rs.distributions.LogNormal(0, 0.5),
        "loglogistic": rs.distributions.LogLogistic(2, 1),
    }[distribution]
    rng = np.random.default_rng(1)
    x, entry = rng.normal(size=20_000), rng.uniform(0.5, 4, 20_000)
    data = frame(x=x, a=entry, t=np.exp(0.7 * x) * truth.sample(20_000, rng))
    y = rs.Surv("t", entry="a")
    table = rs.aft(data.filter(col("t") > col("a")), y, "x", distribution=distribution).coefficients
    errors = (table["estimate"] - pl.Series([0.0, 0.7, np.log(0.5)][: table.height])).abs()
    assert (errors < 3.5 * table["std_error"]).all()


@pytest.mark.parametrize("y", [Y, rs.Surv.interval("t", pl.when(e=1).then("t"))])
def test_a_censoring_at_zero_says_nothing(y):
    fit = rs.aft(pl.concat([D["t", "e", "x"], frame(t=[0.0], e=[0], x=[9.0])]), y, "x", robust=True)
    assert_covariance(fit.covariance, rs.aft(D, Y, "x", robust=True).covariance)
    assert fit.n == 9


def test_too_few_steps_are_reported():
    with pytest.warns(rs.ConvergenceWarning, match="did not converge"):
        fit = rs.aft(D, Y, "z", max_iter=1)
    assert (fit.converged, fit.iterations) == (False, 1)


@pytest.mark.parametrize(
    ("data", "y", "options", "words"),
    [
        (frame(t=[2, 0, 0], e=[1, 0, 1]), Y, {}, ["'t'", "time 0", "row 2", "Surv.interval"]),
        (frame(lower=[1, None], upper=[2, 0]), INTERVAL, {}, ["'upper'", "time 0", "row 1"]),
        (frame(t=[2, 3], e=[0, 0]), Y, {}, ["no events"]),
        (D, rs.Surv.competing("t", "e"), {}, ["aft", "competing"]),
        (D, Y, {"distribution": "gamma"}, ["distribution", "'loglogistic'"]),
        (D, Y, {"cluster": "g", "robust": False}, ["cluster", "robust=False"]),
        (D.rename({"x": "log(sigma)"}), Y, {"covariates": "log(sigma)"}, ["clashes"]),
    ],
)
def test_refusals_name_the_cause(data, y, options, words):
    with pytest.raises(rs.DataError) as caught:
        rs.aft(data, y, **options)
    assert_mentions(caught, *words)
