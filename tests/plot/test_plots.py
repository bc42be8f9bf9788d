"""What the plots draw, read back from the Axes."""

import io
import pickle
import subprocess
import sys
from itertools import combinations

import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import riskset as rs
from riskset import _native
from riskset._plot import p_values, style
from support.competing import competing_cohort
from support.plots import at_risk, read, texts

matplotlib.use("Agg")

TRIAL = rs.datasets.load("veteran")
Y = rs.Surv("time", "status")
SMALL = pl.DataFrame({"time": [1, 2, 3, 4], "status": [1, 0, 1, 1]})
CAUSES = rs.Surv.competing("time", "cause")
COMPETING = TRIAL.with_columns(cause=pl.col("status") * (1 + pl.col("age") % 2))


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_curve_has_steps_a_band_marks_and_counts(ax):
    curve = rs.kaplan_meier(SMALL, Y)
    assert curve.plot(ax=ax, at_risk=[0, 2, 4]) is ax
    assert ax.lines[0].get_drawstyle() == "steps-post"
    assert_allclose(read(ax.lines[0], [0, 0.9, 1, 2.9, 3, 4]), [1, 1, 0.75, 0.75, 0.375, 0])
    band, marks = ax.collections
    assert_allclose(marks.get_offsets(), [[2, 0.75]])
    # The limits at 3 hold until 4, where survival is 0 and has none.
    lower, outline = curve.at(3)["lower"][0], band.get_paths()[0]
    assert outline.contains_point((3.9, lower + 0.01))
    assert not outline.contains_point((3.9, lower - 0.01))
    assert at_risk(ax) == [{0: "4", 2: "3", 4: "1"}]


@pytest.mark.parametrize("estimator", [rs.kaplan_meier, rs.nelson_aalen])
@pytest.mark.parametrize(
    ("kind", "scale"),
    [
        ("survival", lambda s: s),
        ("failure", lambda s: 1 - s),
        ("cumulative_hazard", lambda s: -np.log(s)),
        ("loglog", lambda s: np.log(-np.log(s))),
    ],
)
def test_each_kind_is_a_scale_of_survival(ax, estimator, kind, scale):
    curves, times = estimator(TRIAL, Y, by="trt", start=5), [10, 100, 500]
    pickle.loads(pickle.dumps(curves)).plot(kind, ax=ax)
    drawn = np.concatenate([read(line, times) for line in ax.lines])
    assert_allclose(drawn, scale(curves.at(times)["survival"].to_numpy()))
    assert ax.lines[0].get_xdata()[0] == 5
    assert ax.get_xscale() == ("log" if kind == "loglog" else "linear")


def test_counts_follow_the_ticks_and_a_second_plot_adds_its_row(ax):
    for arm in (1, 2):
        rs.kaplan_meier(TRIAL.filter(trt=arm), Y).plot(ax=ax, labels=[f"arm {arm}"])
    ax.set(xticks=[0, 45, 90, 400], xlim=(0, 100))
    times = [TRIAL.filter(trt=arm)["time"] for arm in (1, 2)]
    assert at_risk(ax) == [{t: str((own >= t).sum()) for t in (0, 45, 90)} for own in times]
    assert ax.lines[0].get_color() != ax.lines[1].get_color()
    ax.clear()
    rs.kaplan_meier(SMALL, Y).plot(ax=ax, at_risk=[1])
    assert at_risk(ax) == [{1: "4"}]


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_nothing_is_clipped_or_overlaps_in_a_users_subplots(layout):
    arm = pl.format("A long name for treatment arm number {}", pl.col("age") % 8)
    data = TRIAL.with_columns(arm=arm)
    figure = Figure(figsize=(14, 12), layout=layout)
    axes = figure.subplots(2, 2).ravel()
    rs.kaplan_meier(data, Y, by="arm").plot(ax=axes[0])
    rs.cox(data, Y, ["arm"]).plot(ax=axes[1])
    rs.kaplan_meier(data, Y, by="arm").plot("loglog", ax=axes[2])
    rs.kaplan_meier(data, Y, by="trt").plot(ax=axes[3])
    figure.draw_without_rendering()
    boxes = [one.get_tightbbox() for one in axes]
    assert all(figure.bbox.padded(1).count_contains(box.corners()) == 4 for box in boxes)
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    cells = [text.get_window_extent() for text in [*axes[0].texts, axes[0].xaxis.label]]
    assert not any(a.overlaps(b) for a, b in combinations(cells, 2))


def test_a_new_figure_holds_its_table():
    figure = rs.kaplan_meier(TRIAL, Y, by=["celltype", "trt"]).plot().figure
    pyplot.close(figure)
    figure.draw_without_rendering()
    assert figure.bbox.count_contains(figure.axes[0].get_tightbbox().corners()) == 4


def test_labels_stay_text(ax):
    labels = ["$a^$", "<b>", "_hidden", r"\$1"]
    data = TRIAL.with_columns(g=pl.lit(pl.Series(labels)).gather(pl.col("age") % 4))
    rs.kaplan_meier(data, Y, by="g").plot(ax=ax)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    shown = svg.getvalue().replace("\u200b", "").replace("&lt;", "<").replace("&gt;", ">")
    assert [shown.count(f">{label}</text>") for label in labels] == [2] * 4


def test_no_two_curves_look_alike():
    assert len({tuple(style.look(index).values()) for index in range(32)}) == 32


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"counts": "n"},
        {"entry": "entry"},
        {"entry": "entry", "entry_inclusive": True, "counts": "n"},
        {"entry": "entry", "id": "id"},
    ],
)
@pytest.mark.parametrize("start", [None, 20.5])
def test_the_p_value_is_that_of_the_rows(options, start):
    nudge = 1 + 1e-14 * pl.col("trt")
    data = TRIAL.with_columns(
        n=pl.col("age") % 3,
        entry=pl.col("time") // 3,
        time=pl.col("time") * nudge,
        id=pl.int_range(pl.len()),
    )
    if "id" in options:
        later = data.with_columns(entry=pl.col("entry") + 500, time=pl.col("time") + 500)
        data = pl.concat(
            [
                data.filter(pl.col("time") < 400).with_columns(status=pl.col("status") * 0),
                later,
                data.with_columns(id=pl.col("id") + 999),
            ]
        )
    y = rs.Surv("time", "status", **options)
    curves = rs.nelson_aalen(data, y, by="celltype", start=start)
    found = curves._curve.logrank(curves._delayed)["test"]
    expected = rs.logrank(data.filter(pl.col("time") > (start or 0)), y, "celltype")
    assert found["statistic"] == pytest.approx(expected.statistic, rel=1e-10)


def test_the_p_value_without_ties():
    data = TRIAL.with_columns(pl.col("time").rank("ordinal"))
    curves = rs.kaplan_meier(data, Y, by="trt")
    found = curves._curve.logrank(False)["test"]
    assert found["statistic"] == pytest.approx(rs.logrank(data, Y, "trt").statistic, rel=1e-10)


def test_the_p_value_is_written_and_a_robust_one_must_be_given(ax):
    rs.kaplan_meier(TRIAL, Y, by="trt").plot(ax=ax, p_value=True)
    assert "Log-rank p = 0.93" in texts(ax)
    y = rs.Surv("time", "status", weights="karno")
    weighted, test = rs.kaplan_meier(TRIAL, y, by="trt"), rs.logrank(TRIAL, y, "trt")
    with pytest.raises(rs.DataError, match="weights or cluster"):
        weighted.plot(ax=ax, p_value=True)
    weighted.plot(ax=ax, p_value=test)
    assert f"Log-rank, robust variance, p = {test.p_value:.2f}" in texts(ax)
    written = [p_values.text(p) for p in (0.0496, 0.0504, 0.2, 1e-5)]
    assert written == ["0.0496", "0.0504", "0.20", "< 0.001"]


def test_a_thinned_curve_stays_within_a_cell_even_beside_an_outlier(ax):
    times = np.concatenate(
        [np.random.default_rng(0).exponential(size=100_000), [0.7] * 9000, [1e4]]
    )
    curve = rs.kaplan_meier({"t": times}, rs.Surv("t"))
    line, table = curve.plot(ax=ax).lines[0], curve.table
    assert len(line.get_xdata()) < 12_000
    assert abs(read(line, table["time"]) - table["survival"].to_numpy()).max() < 1 / 1999


def test_smoothed_hazard(ax):
    curves = rs.nelson_aalen(TRIAL, Y)
    x, y = curves.plot_hazard(bandwidth=50, ax=ax, until=300).lines[0].get_xydata().T
    assert (x[0], x[-1]) == (0, 300)
    assert_array_equal(y, curves.smoothed_hazard(x, bandwidth=50)["hazard"])


def test_life_table(ax):
    life = rs.life_table(TRIAL, Y, [10, 50, 200], by="trt")
    second = life.table.filter(trt=2)
    life.plot(ax=ax)
    life.plot("hazard", ax=ax)
    assert_array_equal(ax.lines[1].get_xydata().T, [[10, 50, 200], [1, *second["survival"]]])
    hazards = second["hazard"].to_numpy().repeat(2)
    assert_array_equal(ax.lines[3].get_xydata().T, [[10, 50, 50, 200], hazards])


def test_turnbull_crosses_each_interval_and_stops_at_an_endless_one(ax):
    visits = pl.DataFrame({"a": [1, 3, 5, 6], "b": [2, 3, 5.5, None]}, strict=False)
    x, y = rs.turnbull(visits, rs.Surv.interval("a", "b")).plot(ax=ax).lines[0].get_xydata().T
    assert_array_equal(x, [0, 1, 2, 3, 3, 5, 5.5, 6, np.nan])
    assert_allclose(y[:-1], [1, 1, 0.75, 0.75, 0.5, 0.5, 0.25, 0.25])
    assert len(ax.collections[0].get_paths()) == 2


def test_incidence(ax):
    curves, times = rs.cumulative_incidence(COMPETING, CAUSES, by="trt"), [0, 30, 300]
    test, expected = rs.gray_test(COMPETING, CAUSES, "trt", cause=2), curves.at(times)
    curves.plot(ax=ax)
    curves.plot(ax=ax, cause=2, p_value=test)
    drawn = np.concatenate([read(line, times) for line in ax.lines])
    assert_allclose(drawn, pl.concat([expected, expected.filter(cause=2)])["incidence"])
    assert texts(ax)[-1] == f"Gray's test p = {p_values.text(test.p_value)}"
    with pytest.raises(rs.DataError, match="cause=2"):
        curves.plot(cause=1, p_value=test)


def test_incidence_counts_have_a_row_for_each_group(ax):
    curves, ticks = rs.cumulative_incidence(COMPETING, CAUSES, by="trt"), [0, 45, 90]
    times = [TRIAL.filter(trt=arm)["time"] for arm in (1, 2)]
    expected = [{t: str((own >= t).sum()) for t in ticks} for own in times]
    assert at_risk(curves.plot(ax=ax, at_risk=ticks, until=100)) == expected
    assert texts(ax)[:3] == ["Number at risk", "trt = 1", "trt = 2"]
    ax.clear()
    curves.plot(ax=ax, cause=2, until=100, labels=["Standard", "Test"]).set_xticks(ticks)
    assert at_risk(ax) == expected
    assert texts(ax)[:3] == ["Number at risk", "Standard", "Test"]
    ax.clear()
    assert at_risk(curves.plot(ax=ax, at_risk=False)) == []
    ax.clear()
    assert at_risk(rs.cumulative_incidence(COMPETING, CAUSES).plot(ax=ax, at_risk=0)) == [
        {0: "137"}
    ]


@pytest.mark.parametrize("grid", ["days", "continuous"])
@pytest.mark.parametrize("entry", [None, "exclusive", "inclusive", "split"])
@pytest.mark.parametrize("masses", [{}, {"counts": "count"}, {"counts": "count", "weights": "w"}])
def test_incidence_counts_are_the_subjects_at_risk(ax, grid, entry, masses):
    data = competing_cohort(150, grid=grid).with_columns(
        w=pl.when(pl.col("id") % 2 == 0).then("weight").otherwise(1.0)
    )
    start, stop = data["entry"].to_numpy() if entry else -1.0, data["time"].to_numpy()
    edges = np.union1d(0.0, np.append(stop, start).clip(0))
    times = np.concatenate([edges, (edges[1:] + edges[:-1]) / 2, edges[-1:] + 1])[:, None]
    inside = (start <= times if entry == "inclusive" else start < times) & (times <= stop)
    if stop.min() > 0:
        inside |= (times == 0) & (start == 0)
    mass = data["count"].to_numpy() if masses else 1
    expected = [
        (inside * mass * (data["stratum"] == key).to_numpy()).sum(axis=1)
        for key in data["stratum"].unique().sort()
    ]
    options = {"entry": entry and "entry", "entry_inclusive": entry == "inclusive"}
    y = rs.Surv.competing("time", "cause", **options, **masses)
    if entry == "split":
        data = rs.split_at(data.drop("id", "event"), y, np.quantile(stop, [0.2, 0.5]))
        y = rs.Surv.competing("stop", "event", entry="start", id="id", **masses)
    for source in [data] if entry == "split" else [data, rs.stream(data.lazy())]:
        curves = pickle.loads(pickle.dumps(rs.cumulative_incidence(source, y, by="stratum")))
        ax.clear()
        rows = curves.plot(ax=ax, band=False).get_axes_locator().table.rows
        assert_allclose([row.n_risk(times.ravel().tolist()) for row in rows], expected, rtol=1e-12)


def test_incidence_counts_follow_the_tolerance(ax):
    data = pl.DataFrame({"a": [0.0, 0, 0.3], "t": [0.3, 1, 1], "c": [1, 2, 0]})
    curves = rs.cumulative_incidence(data, rs.Surv.competing("t", "c", entry="a"))
    assert at_risk(curves.plot(ax=ax, at_risk=[0.1 + 0.2, 1])) == [{0.1 + 0.2: "2", 1: "2"}]


def test_incidence_counts_of_untied_rows_take_no_room():
    data = competing_cohort(5000, grid="continuous")
    curves = rs.cumulative_incidence(data, CAUSES)
    # A time, an incidence and an error for each row of the table.
    assert len(pickle.dumps(curves)) < 1.02 * 24 * curves.table.height


@pytest.mark.parametrize("regression", [rs.cox, rs.aft])
def test_forest(ax, regression):
    fit = regression(TRIAL, Y, ["karno", "celltype"])
    fit.plot(ax=ax, labels={"karno": "Score"})
    table = fit.coefficients.filter(pl.col("term").str.contains("karno|celltype"))
    names = [tick.get_text() for tick in ax.get_yticklabels()]
    assert names == ["Score", "celltype", "adeno", "large", "smallcell", "squamous"]
    bars, points = ax.collections
    assert_allclose(
        points.get_offsets()[:, 0].compressed(), np.insert(np.exp(table["estimate"]), 1, 1)
    )
    limits = [bar[:, 0] for bar in bars.get_segments() if len(bar)]
    assert_allclose(limits, np.exp(table.select("lower", "upper").to_numpy()))
    assert ax.get_xlabel().startswith("Hazard" if regression is rs.cox else "Time")


def test_forest_draws_no_point_for_a_term_without_an_estimate(ax):
    with pytest.warns(rs.ConvergenceWarning):
        fit = rs.cox({"t": np.arange(6), "x": np.arange(6) < 3}, rs.Surv("t"), ["x"])
    fit.plot(ax=ax).figure.draw_without_rendering()
    assert "unbounded" in texts(ax)
    assert np.ma.masked_invalid(ax.collections[1].get_offsets()[:, 0]).count() == 0


@pytest.mark.parametrize("transform", ["km", "identity", "log"])
@pytest.mark.parametrize("entry", [None, "entry"])
def test_schoenfeld_points_have_the_correlation_of_the_test(ax, transform, entry):
    data = TRIAL.with_columns(pl.when(pl.col("age") != 60).then("karno"), entry=pl.col("time") // 9)
    y = rs.Surv("time", "status", entry=entry, missing="drop")
    fit = rs.cox(data, y, ["karno"], strata="trt")
    pickle.loads(pickle.dumps(fit)).plot_schoenfeld(transform=transform, ax=ax, data=data)
    x, residuals = np.asarray(ax.collections[0].get_offsets()).T
    assert_allclose(residuals, fit.residuals("scaled_schoenfeld")["karno"])
    rho = np.corrcoef(np.log(x) if transform == "log" else x, residuals)[0, 1]
    assert rho == pytest.approx(fit.test_proportional_hazards(transform).table["rho"][0])


def test_the_loess_line_of_counts_is_that_of_repeated_rows(ax):
    data = TRIAL.with_columns(n=pl.col("age") % 3)
    rs.cox(data, rs.Surv("time", "status", counts="n"), ["karno"]).plot_schoenfeld(ax=ax)
    rs.cox(data[np.arange(137).repeat(data["n"])], Y, ["karno"]).plot_schoenfeld(ax=ax)
    assert_allclose(ax.lines[0].get_xydata(), ax.lines[2].get_xydata(), atol=1e-8)


@pytest.mark.parametrize(("size", "tolerance"), [(200, 1e-7), (50_000, 1e-3)])
def test_loess_is_weighted_least_squares(size, tolerance):
    random = np.random.default_rng(1)
    x, at = random.uniform(0, 6, size), np.array([0, 2.5, 6])
    y, expected, margins = np.sin(x) + random.normal(size=size), [], []
    for offset in x - at[:, None]:
        kernel = (1 - (abs(offset) / np.sort(abs(offset))[size // 2 - 1]) ** 3).clip(0) ** 3
        expected.append(np.polyfit(offset, y, 1, w=np.sqrt(kernel))[1])
        design = np.vander(offset, 2)
        shares = np.linalg.solve(design.T * kernel @ design, design.T * kernel)[1]
        margins.append(1.959963984540054 * np.sqrt(shares @ shares))
    inputs = (values.tobytes() for values in (x, y, np.ones(size), at))
    found = pl.DataFrame(_native.loess(*inputs, 0.5, 1 / size, 0.95))
    assert_allclose(found["estimate"], expected, atol=tolerance)
    assert_allclose(found["upper"] - found["estimate"], margins, rtol=tolerance)
    assert_allclose(found["estimate"] - found["lower"], margins, rtol=tolerance)


def test_predicted_curves_are_the_models():
    rows, times = TRIAL[[0, 100]], [0, 7.5, 100, 250]
    cases = [
        (rs.cox(TRIAL, Y, ["karno"], strata="trt"), {}),
        (rs.fine_gray(COMPETING, CAUSES, ["karno"], cause=1), {}),
        (rs.cause_specific_cox(COMPETING, CAUSES, ["karno"]), {"cause": 2}),
    ]
    for fit, options in cases:
        ax = fit.plot_curves(rows, ax=Figure().subplots(), **options)
        drawn = np.concatenate([read(line, times) for line in ax.lines])
        assert_allclose(drawn, fit.model.curves(rows, times, **options)[:, -1])
    ax = rs.aft(TRIAL, Y, ["karno"]).plot_curves(rows, ax=Figure().subplots())
    assert max(line.get_ydata()[-1] for line in ax.lines) == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("entry", "start", "origin"), [(None, None, 0), (None, 30, 30), ("a", None, 50)]
)
def test_a_fit_over_curves_is_conditioned_as_they_are(ax, entry, start, origin):
    data = TRIAL.filter(pl.col("time") > 50).with_columns(a=50)
    y = rs.Surv("time", "status", entry=entry)
    fit = rs.aft(data, y)
    fit.plot_over(rs.kaplan_meier(data, y, start=start), ax=ax)
    x, drawn = ax.lines[1].get_xydata().T
    weibull = rs.distributions.Weibull(fit.weibull_shape, fit.weibull_scale)
    assert x[0] == pytest.approx(origin, abs=0.03)
    assert_allclose(drawn, weibull.survival(x) / weibull.survival(x[0]))


def test_calibration(ax):
    found = rs.calibration(TRIAL, Y, survival=rs.cox(TRIAL, Y, ["karno"]).model, at=60, bins=3)
    found.plot(ax=ax)
    assert_array_equal(ax.lines[0].get_xydata(), found.table.select("predicted", "observed"))
    bars = [bar[:, 1] for bar in ax.collections[0].get_segments()]
    assert_array_equal(bars, found.table.select("lower", "upper"))
    assert ax.get_xlim() == ax.get_ylim()


def test_refusals_name_the_fix_and_leave_no_figure():
    curves, fit = rs.kaplan_meier(TRIAL, Y, by="trt"), rs.cox(TRIAL, Y, ["karno", "age"])
    refusals = {
        "kind must": lambda: curves.plot("hazard"),
        "each of the 2": lambda: curves.plot(labels=["a"]),
        "until must": lambda: curves.plot(until=0),
        "one Matplotlib Axes": lambda: curves.plot(ax=Figure().subplots(2)),
        "not the curves' groups": lambda: curves.plot(p_value=rs.logrank(TRIAL, Y, "prior")),
        "need a by=": lambda: rs.kaplan_meier(TRIAL, Y).plot(p_value=True),
        "1 to 32 curves": lambda: fit.plot_curves(TRIAL),
        "row 1 has no curve": lambda: fit.plot_curves(pl.DataFrame({"karno": [1, None], "age": 1})),
        "Did you mean 'karno'": lambda: fit.plot_schoenfeld("karmo"),
        "no covariates": lambda: rs.aft(TRIAL, Y).plot(),
        "not grouped by": lambda: rs.aft(TRIAL, Y, ["age"]).plot_over(curves),
    }
    before = pyplot.get_fignums()
    for message, call in refusals.items():
        with pytest.raises(rs.DataError, match=message):
            call()
    assert pyplot.get_fignums() == before


def test_matplotlib_is_needed_only_for_a_plot():
    script = (
        "import sys; sys.modules['matplotlib'] = None; import riskset as rs\n"
        "curve = rs.kaplan_meier({'t': [1, 2]}, rs.Surv('t')); print(curve); curve.plot()"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "Kaplan-Meier" in run.stdout
    assert "pip install matplotlib" in run.stderr


def test_the_p_value_of_curves_with_a_few_ties_is_that_of_the_rows():
    ties = [(5, True), (5, True), (5, False), (9, False), (9, False), (12, True), (12, False)]
    rows = [(time + 0.5 * arm, time % 3 > 0, arm) for time in range(20, 70) for arm in (0, 1)]
    rows += [(time, event, 0) for time, event in ties] + [(5, True, 1), (5, True, 1)]
    data = pl.DataFrame(
        rows, {"time": pl.Float64, "event": pl.Boolean, "arm": pl.Int8}, orient="row"
    )
    y = rs.Surv("time", "event")
    curves = rs.kaplan_meier(data, y, by="arm")
    found = curves._curve.logrank(False)
    assert pl.DataFrame(found["table"])["n"].sum() == data.height
    assert found["test"]["statistic"] == pytest.approx(
        rs.logrank(data, y, "arm").statistic, rel=1e-12
    )


class TestLabelsByKey:
    DATA = rs.datasets.load("veteran").with_columns(
        cause=pl.col("status") * (1 + pl.col("age") % 2)
    )
    Y = rs.Surv("time", "status")

    def names(self, ax) -> list[str]:
        return [name for name in ax.get_legend_handles_labels()[1] if "fit" not in name]

    @pytest.mark.parametrize(
        "plot",
        [
            lambda d, y, **o: rs.kaplan_meier(d, y, by="trt").plot(**o),
            lambda d, y, **o: rs.nelson_aalen(d, y, by="trt").plot_hazard(bandwidth=50, **o),
            lambda d, y, **o: rs.life_table(d, y, [0, 50], by="trt").plot(**o),
            lambda d, y, **o: rs.turnbull(d, y, by="trt").plot(**o),
            lambda d, y, **o: rs.cox(d, y, "trt").plot_curves({"trt": [1, 2]}, **o),
            lambda d, y, **o: rs.aft(d, y, "trt").plot_over(rs.kaplan_meier(d, y, by="trt"), **o),
            lambda d, _, **o: rs.cumulative_incidence(
                d, rs.Surv.competing("time", "cause"), by="trt"
            ).plot(cause=1, **o),
        ],
    )
    def test_every_plot(self, ax, plot):
        plot(self.DATA, self.Y, ax=ax, labels={2: "Test", 1: "Standard"})
        assert self.names(ax) == ["Standard", "Test"]
        with pytest.raises(rs.DataError, match=r"3, which is no curve's key. The keys are: 1, 2"):
            plot(self.DATA, self.Y, ax=ax, labels={3: "None"})

    def test_a_series_of_pandas(self, ax):
        labels = pd.Series({2: "Test", 1: "Standard"})
        rs.kaplan_meier(self.DATA, self.Y, by="trt").plot(ax=ax, labels=labels)
        assert self.names(ax) == ["Standard", "Test"]

    def test_several_columns(self, ax):
        curves = rs.kaplan_meier(self.DATA, self.Y, by=["trt", "prior"])
        curves.plot(ax=ax, labels={(2, 10): "Both", 1: "Standard"})
        assert self.names(ax) == [
            "Standard, prior = 0",
            "Standard, prior = 10",
            "trt = 2, prior = 0",
            "Both",
        ]

    def test_groups_and_causes(self, ax):
        y = rs.Surv.competing("time", "cause")
        rs.cumulative_incidence(self.DATA, y, by="prior").plot(
            ax=ax, labels={10: "Yes", 0: "No", 2: "Late"}
        )
        assert self.names(ax) == ["No, cause = 1", "No, Late", "Yes, cause = 1", "Yes, Late"]
        assert [row.name for row in ax.get_axes_locator().table.rows] == ["No", "Yes"]
        with pytest.raises(rs.DataError, match="both trt and cause"):
            rs.cumulative_incidence(self.DATA, y, by="trt").plot(ax=ax, labels={1: "Which?"})
