"""Kaplan-Meier curves, their intervals and their quantiles."""

import polars as pl
import pytest

import riskset as rs
from support import oracles
from support.cohorts import GRIDS, LARGE, cohort
from support.compare import assert_close, assert_columns, to_digits
from support.oracles import Rows
from support.references import each_reference, kaplan_meier_table, with_curve_ends
from support.studies import outcome_columns, study
from support.tiny import D, frame

Y = rs.Surv("t", "e")
INTERVALS = ["log", "log-log", "plain", "logit", "arcsin"]
ESTIMATES = ["survival", "std_error", "lower", "upper"]
each_interval = pytest.mark.parametrize("interval", INTERVALS)


@each_reference("curves")
class TestAgainstR:
    def fit(self, case, interval="log"):
        y = rs.Surv(**outcome_columns(case["study"]), missing="drop")
        options = {name: case[name] for name in ("by", "level", "start")}
        return rs.kaplan_meier(study(case["study"]), y, interval=interval, **options)

    def group(self, table, case, curve):
        return table.filter(pl.col(case["by"]) == curve["key"]) if case["by"] else table

    @each_interval
    def test_table_and_quantiles(self, case, interval):
        fit = self.fit(case, interval)
        for curve in case["curves"]:
            table = self.group(fit.table, case, curve)
            assert table.height == curve["n_rows"]
            assert_columns(table[curve["rows"]], kaplan_meier_table(curve, interval))

            expected = curve["quantiles"][interval]
            quantiles = fit.quantile(expected["q"], method="midpoint")
            assert_columns(self.group(quantiles, case, curve), expected)

    def test_at(self, case):
        fit = self.fit(case)
        for curve in case["curves"]:
            found = self.group(fit.at(curve["at"]["time"], beyond="last"), case, curve)
            expected = {name: curve["at"][name] for name in ["time", "n_risk", *ESTIMATES]}
            assert_columns(found, with_curve_ends(expected))


@pytest.mark.parametrize("n", [400, LARGE])
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("entry", [None, "entry"])
def test_equals_the_definition(n, grid, entry):
    data = cohort(n, grid=grid)
    curve = rs.kaplan_meier(data, rs.Surv("time", "event", entry=entry))
    expected = oracles.kaplan_meier(Rows.of(data, entry=entry))
    assert_columns(curve.table, expected, rtol=1e-10)
    for q in (0.01, 0.3, 0.5, 0.99):
        assert_columns(curve.quantile(q).row(0, named=True), oracles.quantile(expected, q))


def test_a_long_curve_lacks_limits_only_where_it_is_zero():
    table = rs.kaplan_meier(frame(t=range(LARGE), e=[1] * LARGE), Y).table
    nulls = {name: table[name].is_null().arg_true().to_list() for name in ESTIMATES}
    assert nulls == {"survival": [], "std_error": [], "lower": [LARGE - 1], "upper": [LARGE - 1]}


class TestTextbookExamples:
    def test_seven_subjects(self):
        curve = rs.kaplan_meier(frame(t=[1, 3, 4, 5, 7, 8, 10], e=[1, 1, 0, 1, 0, 1, 1]), Y)
        assert_close(curve.at(7)["survival"], [15 / 28])

    def test_greenwood_errors(self):
        data = frame(t=range(1, 11), e=[1, 1, 0, 1, 0, 1, 0, 1, 0, 1])
        found = rs.kaplan_meier(data, Y).at([1, 2, 4, 6, 8, 10])
        survival = [0.9, 0.8, 0.685714, 0.548571, 0.365714, 0]
        errors = [0.094868, 0.126491, 0.151494, 0.172438, 0.188432, 0]
        assert found["survival"].to_list() == to_digits(survival, 6)
        assert found["std_error"].to_list() == to_digits(errors, 6)

    def test_two_groups(self):
        data = frame(t=[2, 4, 7, 5, 9, 1, 4, 6, 3, 8], e=[1, 1, 1, 0, 0] * 2, g=list("AAAAABBBBB"))
        assert_close(rs.kaplan_meier(data, Y, by="g").at(6.5)["survival"], [3 / 5, 4 / 15])


def test_the_columns_of_each_table():
    curve = rs.kaplan_meier(D, Y, by="s")
    assert curve.table.columns == ["s", "time", "n_risk", "n_event", "n_censor", *ESTIMATES]
    assert curve.at(1).columns == ["s", "time", "n_risk", *ESTIMATES]
    assert curve.median().columns == ["s", "q", "time", "lower", "upper"]
    for table in (curve.table, curve.at(1), curve.median()):
        assert set(table.drop("s").dtypes) == {pl.Float64}


@each_interval
def test_the_two_ends_of_a_curve(interval):
    curve = rs.kaplan_meier(frame(t=[1, 2], e=[0, 1]), Y, interval=interval)
    assert curve.table.select(ESTIMATES).rows() == [(1, 0, 1, 1), (0, 0, None, None)]


@each_interval
def test_wide_intervals_stay_between_zero_and_one(interval):
    curve = rs.kaplan_meier(D, Y, interval=interval, level=0.9999)
    assert_columns(curve.table, oracles.kaplan_meier(Rows.of(D, "t", "e"), interval, 0.9999))


@pytest.mark.filterwarnings("ignore:there are no events")
def test_no_events():
    curve = rs.kaplan_meier(frame(t=[1, 2], e=[0, 0]), Y)
    assert curve.table["survival"].to_list() == [1, 1]
    assert curve.median().rows() == [(0.5, None, None, None)]


class TestAt:
    DATA = frame(t=[1, 2, 3, 4], e=[1, 1, 0, 0])

    def test_the_curve_is_right_continuous(self):
        found = rs.kaplan_meier(self.DATA, Y).at([0, 0.999, 1, 1.5, 2, 4])
        expected = {"survival": [1, 1, 0.75, 0.75, 0.5, 0.5], "n_risk": [4, 4, 4, 3, 3, 1]}
        assert_columns(found, expected)

    def test_before_the_first_time(self):
        assert rs.kaplan_meier(self.DATA, Y).at(0.5).rows() == [(0.5, 4, 1, 0, 1, 1)]

    def test_past_follow_up_the_curve_is_unknown(self):
        assert rs.kaplan_meier(self.DATA, Y).at(5).rows() == [(5, 0, None, None, None, None)]

    def test_the_last_value_can_be_carried_forward(self):
        found = rs.kaplan_meier(self.DATA, Y).at(5, beyond="last")
        assert_columns(found, {"n_risk": [0], "survival": [0.5], "std_error": [0.25]})

    def test_a_curve_that_has_ended_stays_at_zero(self):
        assert rs.kaplan_meier(D, Y).at(100).rows() == [(100, 0, 0, 0, None, None)]

    def test_times_keep_their_order_within_each_group(self):
        found = rs.kaplan_meier(D, Y, by="s").at([4, 1, 4])
        assert found.select("s", "time").rows() == [(s, t) for s in "ab" for t in (4, 1, 4)]
        assert_close(found["survival"], [0.5, 1, 0.5, 0.75, 0.75, 0.75])

    def test_the_risk_set_between_exits_honours_entry(self):
        data = frame(a=[0.0, 0, 2.5, 3.5, 7], t=[2, 5, 5, 6, 8], e=[1, 1, 0, 0, 0])
        found = rs.kaplan_meier(data, rs.Surv("t", "e", entry="a")).at([0, 1, 2.5, 3, 4, 6.5, 7.5])
        assert found["n_risk"].to_list() == [2, 2, 1, 2, 3, 0, 1]


class TestQuantiles:
    @pytest.mark.parametrize("n", [4, 6, 8, 10, 98, 1000, 50_000])
    def test_a_curve_that_touches_one_half(self, n):
        curve = rs.kaplan_meier(frame(t=range(1, n + 1)), rs.Surv("t"))
        assert curve.median()["time"].item() == n / 2
        assert curve.quantile(0.5, method="midpoint")["time"].item() == (n + 1) / 2

    def test_every_step_is_safe_against_rounding(self):
        curve = rs.kaplan_meier(frame(t=range(1, 101)), rs.Surv("t"))
        found = curve.quantile([k / 100 for k in range(100, 0, -1)])
        assert found["time"].to_list() == list(range(100, 0, -1))

    def test_a_median_not_reached(self):
        curve = rs.kaplan_meier(frame(t=[1, 2, 3], e=[1, 0, 0]), Y)
        assert curve.median()["time"].item() is None
        assert "> 3" in str(curve)


class TestStart:
    GAP = frame(a=[0, 3, 3], t=[1, 5, 6], e=[1, 1, 0])
    Y = rs.Surv("t", "e", entry="a")

    def test_a_curve_that_ends_before_others_enter_warns(self):
        with pytest.warns(rs.DataWarning, match="start"):
            curve = rs.kaplan_meier(self.GAP, self.Y)
        assert curve.table["survival"].to_list() == [0, 0, 0]

    def test_start_steps_over_the_gap(self):
        assert_close(rs.kaplan_meier(self.GAP, self.Y, start=3).at(5)["survival"], [1 / 2])

    def test_an_event_at_the_start_is_left_out(self):
        table = rs.kaplan_meier(D, Y, start=4).table
        assert_columns(table, {"time": [5, 6, 7, 8], "survival": [3 / 4, 3 / 4, 3 / 8, 0]})


@pytest.mark.parametrize(
    ("option", "value"),
    [("level", 0), ("level", 1), ("level", 95), ("interval", "loglog"), ("start", float("nan"))],
)
def test_a_bad_option_is_refused(option, value):
    with pytest.raises(rs.DataError, match=option):
        rs.kaplan_meier(D, Y, **{option: value})


@pytest.mark.parametrize("q", [0, -0.1, 1.5, float("nan"), [0.5, 50]])
def test_a_bad_probability_is_refused(q):
    with pytest.raises(rs.DataError, match="q"):
        rs.kaplan_meier(D, Y).quantile(q)


def test_bad_arguments_of_methods_are_refused():
    curve = rs.kaplan_meier(D, Y)
    with pytest.raises(rs.DataError, match="method"):
        curve.quantile(0.5, method="mean")
    with pytest.raises(rs.DataError, match="beyond"):
        curve.at(1, beyond="zero")
    with pytest.raises(rs.DataError, match="time"):
        curve.at([1, float("nan")])
