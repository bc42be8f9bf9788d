"""What every plot of curves shares: colours, order, title, and axes that fit the data."""

import datetime as dt
import pickle

import matplotlib
import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from polars import col

import riskset as rs
from riskset._plot.style import COLOURS
from support.plots import at_risk, texts

matplotlib.use("Agg")

TRIAL = rs.datasets.load("veteran").with_columns(
    g=(col("age") % 3).replace_strict({0: "a", 1: "b", 2: "c"}),
    cause=col("status") * (1 + col("age") % 2),
    w=col("karno") / 7,
)
BLUE, RED, GREEN = map(to_hex, COLOURS[:3])


def plain(**options):
    return rs.Surv("time", "status", **options)


def causes(**options):
    return rs.Surv.competing("time", "cause", **options)


def groups(data):
    """In falling order, on which no colour may depend."""
    return data.select("g").unique().sort("g", descending=True)


# Each takes the data and the outcome's options, and gives the method that draws.
PLOTS = {
    "kaplan_meier": lambda d, **y: rs.kaplan_meier(d, plain(**y), by="g").plot,
    "nelson_aalen": lambda d, **y: rs.nelson_aalen(d, plain(**y), by="g").plot,
    "hazard": lambda d, **y: (
        lambda **o: rs.nelson_aalen(d, plain(**y), by="g").plot_hazard(bandwidth=50, **o)
    ),
    "life_table": lambda d, **y: rs.life_table(d, plain(**y), [0, 50, 90], by="g").plot,
    "turnbull": lambda d, **y: rs.turnbull(d, plain(**y), by="g").plot,
    "incidence": lambda d, **y: (
        lambda **o: rs.cumulative_incidence(d, causes(**y), by="g").plot(cause=1, **o)
    ),
    "cox": lambda d, **y: lambda **o: rs.cox(d, plain(**y), "g").plot_curves(groups(d), **o),
    "aft": lambda d, **y: lambda **o: rs.aft(d, plain(**y), "g").plot_curves(groups(d), **o),
    "fine_gray": lambda d, **y: (
        lambda **o: rs.fine_gray(d, causes(**y), "g", cause=1).plot_curves(groups(d), **o)
    ),
    "causes": lambda d, **y: (
        lambda **o: rs.cause_specific_cox(d, causes(**y), "g").plot_curves(groups(d), cause=1, **o)
    ),
    "over": lambda d, **y: (
        lambda **o: rs.aft(d, plain(**y), "g").plot_over(
            rs.kaplan_meier(d, plain(**y), by="g"), **o
        )
    ),
}
each_plot = pytest.mark.parametrize("name", PLOTS)


def blank():
    return Figure().subplots()


def named(ax) -> dict:
    lines = (line for line in ax.lines if line.get_label()[0] != "_" and len(line.get_xdata()))
    return {line.get_label(): line for line in lines}


def colours(ax) -> dict[str, str]:
    return {name: to_hex(line.get_color()) for name, line in named(ax).items()}


@each_plot
def test_an_order_moves_the_legend_but_no_colour_or_curve(name):
    plot = PLOTS[name](TRIAL)
    usual, ax = plot(ax=blank()), plot(ax=blank(), order=["b", "c"], title="From $5 to $9")
    assert list(named(ax)) == ["b", "c", "a"]
    assert colours(ax) == colours(usual) == {"a": BLUE, "b": RED, "c": GREEN}
    for group, line in named(usual).items():
        assert_array_equal(named(ax)[group].get_xydata(), line.get_xydata())
    assert ax.get_title() == r"From \$5 to \$9"
    if rows := at_risk(usual):
        assert at_risk(ax) == [rows[1], rows[2], rows[0]]
        assert texts(ax)[1:4] == ["b", "c", "a"]


def test_a_fit_over_ordered_curves_has_the_colour_of_its_own_group():
    plot = PLOTS["over"](TRIAL)
    usual, ordered = (
        {line.get_color(): line.get_ydata().tolist() for line in ax.lines[3:6]}
        for ax in (plot(ax=blank()), plot(ax=blank(), order=["c", "a"]))
    )
    assert usual == ordered


@each_plot
def test_colours_by_key_in_order_or_for_all(name):
    plot, palette = PLOTS[name](TRIAL), {"c": "red", "a": (0, 0, 1), "b": "#00ff00", "z": "k"}
    expected = {"a": "#0000ff", "b": "#00ff00", "c": "#ff0000"}
    assert colours(plot(ax=blank(), colors=palette)) == expected
    assert colours(plot(ax=blank(), colors=["r", "b", "lime"], order=["c", "a", "b"])) == expected
    assert colours(plot(ax=blank(), colors={"b": BLUE}))["a"] != BLUE
    assert set(colours(plot(ax=blank(), colors=(0, 0, 1))).values()) == {"#0000ff"}
    black = plot(ax=blank(), colors="black")
    assert set(colours(black).values()) == {"#000000"}
    assert len({line.get_linestyle() for line in named(black).values()}) == 3


@each_plot
def test_a_group_keeps_its_colour_when_another_is_left_out(name):
    expected, some = {"b": RED, "c": GREEN}, TRIAL.filter(col("g") != "a")
    enum = some.cast({"g": pl.Enum(["a", "b", "c"])})
    assert colours(PLOTS[name](enum)(ax=blank())) == expected
    first, second = (part.subplots() for part in Figure().subfigures(2))
    PLOTS["kaplan_meier"](TRIAL)(ax=first)
    assert colours(PLOTS[name](some)(ax=second)) == expected


def test_a_predicted_curve_has_the_colour_of_its_level_or_stratum():
    rows = {"g": ["c", "b"], "age": [60, 60]}
    for fit in (rs.cox(TRIAL, plain(), ["g", "age"]), rs.cox(TRIAL, plain(), "age", strata="g")):
        assert colours(fit.plot_curves(rows, ax=blank())) == {"c": GREEN, "b": RED}


def test_a_group_drawn_twice_keeps_its_colour_and_changes_its_dashes():
    ax = PLOTS["cox"](TRIAL)(ax=PLOTS["kaplan_meier"](TRIAL)(ax=blank()))
    looks = [(to_hex(line.get_color()), line.get_linestyle()) for line in ax.lines]
    assert looks == [(c, "-") for c in (BLUE, RED, GREEN)] + [(c, "--") for c in (GREEN, RED, BLUE)]


def test_incidence_of_several_causes():
    grouped = rs.cumulative_incidence(TRIAL, causes(), by="trt")
    usual = at_risk(grouped.plot(ax=blank()))
    ax = grouped.plot(ax=blank(), order=[2], colors={2: "red"})
    looks = [
        (line.get_label(), to_hex(line.get_color()), line.get_linestyle()) for line in ax.lines
    ]
    assert looks == [
        ("trt = 2, cause = 1", "#ff0000", "-"),
        ("trt = 2, cause = 2", "#ff0000", "--"),
        ("trt = 1, cause = 1", BLUE, "-"),
        ("trt = 1, cause = 2", BLUE, "--"),
    ]
    assert at_risk(ax) == usual[::-1]
    pooled = rs.cumulative_incidence(TRIAL, causes())
    both = colours(pooled.plot(ax=blank(), order=[2, 1]))
    assert list(both.items()) == [("cause = 2", RED), ("cause = 1", BLUE)]
    assert to_hex(pooled.plot(ax=blank(), cause=2).lines[0].get_color()) == RED


@each_plot
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": ["x"]}, "order has 'x', which is no curve's key"),
        ({"order": "a"}, "order must be a list"),
        ({"order": ["b"], "labels": ["B", "A", "C"]}, "labels as a mapping"),
        ({"colors": {"A": "red", "b": "k", "c": "b"}}, "colors has 'A', which is no curve's key"),
        ({"colors": ["red"]}, "each of the 3 groups"),
        ({"colors": "blurple"}, "no colour"),
        ({"title": 3}, "title must be text"),
    ],
)
def test_a_slip_is_refused_and_leaves_no_figure(name, options, message):
    before = pyplot.get_fignums()
    with pytest.raises(rs.DataError, match=message):
        PLOTS[name](TRIAL)(**options)
    assert pyplot.get_fignums() == before


@each_plot
def test_the_time_axis_names_a_known_unit(name):
    timed = TRIAL.with_columns(time=pl.duration(days="time"))
    assert PLOTS[name](TRIAL)(ax=blank()).get_xlabel() == "Time"
    assert PLOTS[name](timed)(ax=blank()).get_xlabel() == "Time (days)"
    for unit in ("days", "weeks"):
        assert PLOTS[name](TRIAL, unit=unit)(ax=blank()).get_xlabel() == f"Time ({unit})"


def test_the_unit_of_dates_streams_and_rates():
    data = TRIAL.with_columns(a=dt.date(2020, 1, 1), time=pl.duration(days="time"))
    curves = rs.nelson_aalen(data, rs.Surv.from_dates("a", col("a") + col("time")))
    assert curves.plot("loglog", ax=blank()).get_xlabel() == "Time (days, log scale)"
    assert curves.plot_hazard(bandwidth=50, ax=blank()).get_ylabel() == "Hazard rate (per day)"
    streamed = pickle.loads(pickle.dumps(rs.kaplan_meier(rs.stream(data), plain())))
    assert streamed.plot(ax=blank()).get_xlabel() == "Time (days)"


@pytest.mark.parametrize("name", ["kaplan_meier", "hazard", "life_table", "turnbull", "incidence"])
@pytest.mark.parametrize("zone", [None, "Asia/Kolkata"])
def test_a_date_as_a_label_has_no_zero_time(name, zone):
    day = pl.datetime(2020, 1, 1 + col("age") % 2, 6 * (col("age") % 2), time_zone=zone)
    data = TRIAL.with_columns(g=day)
    ax = PLOTS[name](data)(ax=blank(), order=[dt.date(2020, 1, 1)])
    first, second = (" ".join(text.split()) for text in named(ax))
    assert first == "g = 2020-01-01"
    assert second.startswith("g = 2020-01-02 06:00:00")


def test_dates_that_are_categories_of_pandas_have_no_zero_time():
    data = TRIAL.with_columns(g=pl.datetime(2020, 1, "trt")).to_pandas().astype({"g": "category"})
    assert list(named(PLOTS["kaplan_meier"](data)(ax=blank()))) == ["2020-01-01", "2020-01-02"]


@pytest.mark.parametrize("name", [n for n in PLOTS if n not in ("hazard", "aft")])
def test_rare_events_fill_the_plot(name):
    healthy = pl.concat([TRIAL.with_columns(time=1000, status=0, cause=0)] * 300, rechunk=True)
    ax = PLOTS[name](pl.concat([TRIAL, healthy], how="vertical_relaxed"))(ax=blank())
    (low, high), drawn = ax.get_ylim(), ax.dataLim
    assert low <= drawn.y0 < drawn.y1 <= high
    assert high - low < 1.2 * drawn.height < 0.02
    ax.figure.draw_without_rendering()
    assert not ax.yaxis.get_offset_text().get_text()


def test_common_events_keep_the_whole_axis_also_beside_rare_ones():
    curves = rs.kaplan_meier(TRIAL, plain())
    assert curves.plot("failure", until=5, ax=blank()).get_ylim()[1] < 0.1
    common, rare = Figure().subplots(2, sharey=True)
    curves.plot(ax=common)
    assert curves.plot(until=5, ax=rare).get_ylim() == (-0.02, 1.02)


@pytest.mark.parametrize(
    "name", [n for n in PLOTS if n not in ("life_table", "turnbull", "fine_gray")]
)
@pytest.mark.parametrize("until", [None, 90])
def test_the_time_axis_starts_with_the_follow_up(name, until):
    aged = rs.datasets.load("mgus2").select(
        g="sex", entry="age", time=col("age") + col("futime") / 12, status="death", cause="death"
    )
    ax = PLOTS[name](aged.filter(col("entry") >= 60), entry="entry")(ax=blank(), until=until)
    left = ax.get_xlim()[0]
    if name == "aft":
        # A distribution says something before anyone enters, and none of that is cut off.
        assert left > 10
        assert min(line.get_ydata()[0] for line in ax.lines) > 0.995
    else:
        assert 57 < left < 60 if name in ("cox", "causes") else left == 60


def test_each_curve_starts_at_its_first_entry_with_those_who_enter_then():
    data = {"entry": [60, 60, 61, 65.1], "time": [70, 75, 80, 90], "g": [1, 1, 1, 2]}
    ax = rs.kaplan_meier(data, rs.Surv("time", entry="entry"), by="g").plot(ax=blank())
    assert [line.get_xdata()[0] for line in ax.lines] == [60, 65.1]
    ax.set_xticks([60, 65.1, 80])
    assert at_risk(ax) == [{60: "2", 65.1: "3", 80: "1"}, {60: "0", 65.1: "1", 80: "1"}]


def test_an_early_first_entry_keeps_zero_on_the_axis():
    data = TRIAL.with_columns(entry=80, time=col("time") + 80)
    assert rs.kaplan_meier(data, plain(entry="entry")).plot(ax=blank()).get_xlim()[0] == 0


@pytest.mark.parametrize("read", [pl.DataFrame, rs.stream, pl.DataFrame.to_pandas])
@pytest.mark.parametrize("estimator", [rs.kaplan_meier, rs.nelson_aalen, rs.cumulative_incidence])
def test_weighted_curves_count_subjects(read, estimator):
    data = TRIAL.with_columns(
        n=col("age") % 4,
        entry=col("time") // 10,
        w=pl.when(col("age") != 62).then(col("w") * (col("karno") > 20)),
    )
    outcome = causes if estimator is rs.cumulative_incidence else plain
    curves = estimator(
        read(data), outcome(weights="w", counts="n", entry="entry", missing="drop"), by="g"
    )
    ticks, used = [10, 45, 90], data.filter(col("w") > 0)
    expected = [
        {t: str(used.filter(col("entry") < t, col("time") >= t, g=g)["n"].sum()) for t in ticks}
        for g in "abc"
    ]
    for own in (pickle.loads(pickle.dumps(curves)), curves):
        assert at_risk(own.plot(ax=blank(), at_risk=ticks, until=100)) == expected


def test_weighted_curves_of_dates_and_clusters_count_subjects():
    data = TRIAL.with_columns(a=dt.date(2020, 1, 1)).with_columns(
        b=col("a") + pl.duration(days="time")
    )
    y = rs.Surv.from_dates("a", "b", until=dt.date(2021, 1, 1), weights="w", unit="weeks")
    ax = rs.kaplan_meier(data, y, cluster="age", start=1).plot(ax=blank(), at_risk=[2, 10])
    assert at_risk(ax) == [{t: str(np.sum(TRIAL["time"].to_numpy() >= 7 * t)) for t in (2, 10)}]


def test_a_fit_over_curves_in_another_unit_is_warned_of():
    trial = rs.datasets.load("veteran")
    days, months = (rs.Surv("time", "status", unit=unit) for unit in ("days", "months"))
    with pytest.warns(rs.DataWarning, match="curves are in days, but the fit is in months"):
        rs.aft(trial, months).plot_over(rs.kaplan_meier(trial, days))
