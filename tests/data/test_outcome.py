"""The rules of `Surv`: times, events, entry, subjects, counts and ties."""

import pickle
from datetime import date, timedelta

import polars as pl
import pytest

import riskset as rs
from support.cohorts import LARGE, cohort, with_value
from support.compare import assert_close, assert_columns, assert_mentions
from support.tiny import frame

Y = rs.Surv("t", "e")
INF = float("inf")


def survival(data, y, at):
    return rs.kaplan_meier(data, y).at(at)["survival"]


def refusal(data, *columns, **options):
    with pytest.raises(rs.DataError) as caught:
        rs.risk_table(data, rs.Surv(*columns, **options))
    return caught


class TestTime:
    @pytest.mark.parametrize(
        "dtype",
        [
            *(pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.Int128),
            *(pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64),
            *(pl.Float32, pl.Float64, pl.Decimal(10, 2)),
        ],
        ids=str,
    )
    def test_any_number_type(self, dtype):
        table = rs.risk_table(frame(t=[3, 1, 3]).cast(dtype), rs.Surv("t"))
        assert table.rows() == [(1, 3, 1, 0), (3, 2, 2, 0)]

    @pytest.mark.parametrize("resolution", ["ms", "us", "ns"])
    @pytest.mark.parametrize(
        ("options", "times"), [({}, [1.5, 3]), ({"unit": "hours"}, [36, 72])], ids=["days", "hours"]
    )
    def test_a_duration_is_counted_in_the_unit(self, resolution, options, times):
        data = frame(t=[timedelta(days=3), timedelta(hours=36)]).cast(pl.Duration(resolution))
        assert rs.risk_table(data, rs.Surv("t", **options))["time"].to_list() == times

    def test_entry_may_be_a_duration(self):
        data = frame(a=[timedelta(0), timedelta(2)], t=[timedelta(1), timedelta(3)])
        assert rs.risk_table(data, rs.Surv("t", entry="a"))["n_risk"].to_list() == [1, 1]

    def test_a_date_is_refused(self):
        assert_mentions(refusal(frame(t=[date(2020, 1, 1)]), "t"), "'t'", "Date")

    def test_an_event_at_zero_counts(self):
        assert_close(survival(frame(t=[0, 1, 2, 3]), rs.Surv("t"), 0), [0.75])

    def test_negative_zero_is_zero(self):
        table = rs.risk_table(frame(t=[0.0, -0.0, 0.5]), rs.Surv("t"))
        assert table.rows() == [(0, 3, 2, 0), (0.5, 1, 1, 0)]

    def test_a_negative_time_is_refused(self):
        assert_mentions(refusal(frame(t=[-4, 1, 2]), "t"), "'t'", "row 0", "-4")

    def test_the_first_of_many_bad_rows_is_named(self):
        data = with_value(cohort(LARGE), "time", [40_000, 40_001, 69_000], -1.0)
        assert_mentions(refusal(data, "time"), "row 40000")

    def test_a_bad_row_keeps_its_number_when_others_are_dropped(self):
        assert_mentions(refusal(frame(t=[None, 1, -2]), "t", missing="drop"), "row 2")

    def test_infinity_is_not_dropped_as_missing(self):
        assert_mentions(refusal(frame(t=[1.0, INF]), "t", missing="drop"), "'t'", "row 1")

    def test_extreme_times_keep_their_order(self):
        times = [0.0, 5e-324, 1e-300, 1.0, 1e19, 1e300]
        assert rs.risk_table(frame(t=times[::-1]), rs.Surv("t"))["time"].to_list() == times


class TestEvent:
    @pytest.mark.parametrize("dtype", [pl.Boolean, pl.UInt8, pl.Int64, pl.Float64], ids=str)
    def test_boolean_or_zero_and_one(self, dtype):
        data = frame(t=[1, 2, 3], e=[1, 0, 1]).cast({"e": dtype})
        assert rs.risk_table(data, Y)["n_event"].to_list() == [1, 0, 1]

    def test_without_a_column_all_rows_are_events(self):
        assert rs.risk_table(frame(t=[1, 2]), rs.Surv("t"))["n_event"].to_list() == [1, 1]

    def test_one_and_two_are_refused_with_the_fix(self):
        caught = refusal(frame(t=[1, 2, 3], e=[2, 1, 2]), "t", "e")
        assert_mentions(caught, "'e'", "row 0", 'pl.col("e") == 2')

    def test_text_is_refused_with_the_fix(self):
        caught = refusal(frame(t=[1, 2], e=["Yes", "No"]), "t", "e")
        assert_mentions(caught, "'e'", 'pl.col("e") ==')

    @pytest.mark.parametrize("value", [0.5, -1, 256, 257])
    def test_other_numbers_are_refused(self, value):
        assert_mentions(refusal(frame(t=[1, 2], e=[value, 1]), "t", "e"), "row 0", str(value))

    def test_expressions_on_one_column_do_not_collide(self):
        y = rs.Surv(pl.col("t").abs(), pl.col("t") > 0)
        assert rs.risk_table(frame(t=[2, -1]), y).rows() == [(1, 2, 0, 1), (2, 1, 1, 0)]


class TestEntry:
    def test_textbook_example(self):
        data = frame(a=[0.0, 0, 1, 1.5, 0], t=[3.0, 2.5, 4, 2, 2], e=[1, 0, 1, 1, 0])
        assert_close(survival(data, rs.Surv("t", "e", entry="a"), [2, 3]), [0.8, 0.4])

    @pytest.mark.parametrize(("inclusive", "expected"), [(False, 1 / 2), (True, 2 / 3)])
    def test_entering_at_an_event_time(self, inclusive, expected):
        data = frame(a=[0, 0, 2], t=[2, 5, 6], e=[1, 0, 1])
        y = rs.Surv("t", "e", entry="a", entry_inclusive=inclusive)
        assert_close(survival(data, y, 2), [expected])

    @pytest.mark.parametrize("entry", [3, 4])
    def test_an_empty_interval_is_refused(self, entry):
        caught = refusal(frame(a=[entry, 0, 0], t=[3, 5, 7]), "t", entry="a")
        assert_mentions(caught, "'a'", "row 0")

    def test_an_interval_within_the_tolerance_is_empty(self):
        caught = refusal(frame(a=[0.0, 0.3], t=[1.0, 0.1 + 0.2]), "t", entry="a")
        assert_mentions(caught, "row 1")

    def test_an_inclusive_interval_may_be_one_instant(self):
        y = rs.Surv("t", entry="a", entry_inclusive=True)
        assert rs.risk_table(frame(a=[3, 0], t=[3, 5]), y)["n_risk"].to_list() == [2, 1]

    @pytest.mark.parametrize("entry", [-INF, -1.0])
    def test_an_entry_before_the_origin_is_at_risk_at_zero(self, entry):
        data = frame(a=[entry, entry, 0.0], t=[0, 1, 1])
        assert rs.risk_table(data, rs.Surv("t", entry="a"))["n_risk"].to_list() == [2, 2]


class TestSubjects:
    DATA = frame(who=list("abab"), a=[2, 0, 0, 3], t=[5, 3, 2, 4], e=[1, 0, 0, 0])

    def test_only_a_last_row_is_a_censoring(self):
        curve = rs.kaplan_meier(self.DATA, rs.Surv("t", "e", entry="a", id="who"))
        assert_columns(curve.table, {"time": [4, 5], "n_risk": [2, 1], "n_censor": [1, 0]})
        assert curve.n == 2

    def test_without_an_id_every_row_is_a_subject(self):
        curve = rs.kaplan_meier(self.DATA, rs.Surv("t", "e", entry="a"))
        assert_columns(curve.table, {"time": [2, 3, 4, 5], "n_censor": [1, 1, 1, 0]})
        assert curve.n == 4

    def test_leaving_a_group_is_a_censoring_in_it(self):
        data = frame(who=[1, 1], a=[0, 2], t=[2, 5], e=[0, 1], treated=[0, 1])
        table = rs.risk_table(data, rs.Surv("t", "e", entry="a", id="who"), by="treated")
        assert table.rows() == [(0, 2, 1, 0, 1), (1, 5, 1, 1, 0)]

    def test_a_subject_is_not_at_risk_in_a_gap(self):
        data = frame(who=[1, 1, 2], a=[0, 4, 0], t=[2, 6, 3], e=[0, 1, 1])
        table = rs.risk_table(data, rs.Surv("t", "e", entry="a", id="who"))
        assert table.rows() == [(3, 1, 1, 0), (6, 1, 1, 0)]

    def test_overlapping_rows_are_refused(self):
        data = with_value(self.DATA, "a", 3, 2)
        assert_mentions(refusal(data, "t", "e", entry="a", id="who"), "'who'", "overlap")

    def test_two_rows_from_the_origin_overlap(self):
        assert_mentions(refusal(self.DATA, "t", "e", id="who"), "'who'")

    def test_rows_that_meet_within_the_tolerance_do_not_overlap(self):
        data = frame(who=[1, 1], a=[0.0, 0.3], t=[0.1 + 0.2, 1.0], e=[0, 1])
        assert rs.risk_table(data, rs.Surv("t", "e", entry="a", id="who")).rows() == [(1, 1, 1, 0)]

    def test_inclusive_entry_is_refused(self):
        caught = refusal(self.DATA, "t", "e", entry="a", id="who", entry_inclusive=True)
        assert_mentions(caught, "entry_inclusive")


class TestTiedTimes:
    DATA = frame(t=[0.3, 0.1 + 0.2, 1.0], e=[0, 1, 1])

    def test_rounding_error_does_not_break_a_tie(self):
        assert_close(survival(self.DATA, Y, 0.5), [2 / 3])
        assert rs.risk_table(self.DATA.reverse(), Y)["time"].to_list() == [0.3, 1.0]

    def test_no_tolerance(self):
        assert_close(survival(self.DATA, rs.Surv("t", "e", tolerance=0), 0.5), [1 / 2])

    def test_the_tolerance_is_relative(self):
        data = frame(t=[1e-20, 2e-20, 1000.25, 1000.5])
        table = rs.risk_table(data, rs.Surv("t", tolerance=1e-3))
        assert table["time"].to_list() == [1e-20, 2e-20, 1000.25]

    def test_large_times_stay_apart(self):
        curve = rs.kaplan_meier(frame(t=[1.7e9, 1.7e9 + 10, 1.7e9 + 20]), rs.Surv("t"))
        assert_close(curve.table["survival"], [2 / 3, 1 / 3, 0])

    @pytest.mark.parametrize("first", [10**15, 1e15])
    def test_whole_numbers_never_merge(self, first):
        times = [first, first + 1, first + 2]
        assert rs.risk_table(frame(t=times), rs.Surv("t"))["time"].to_list() == times

    def test_entry_follows_the_rule(self):
        data = frame(a=[0.0, 0.0, 0.3], t=[0.1 + 0.2, 1.0, 1.0])
        assert rs.risk_table(data, rs.Surv("t", entry="a"))["n_risk"].to_list() == [2, 2]

    def test_inclusive_entry_follows_the_rule(self):
        data = frame(a=[0.0, 0.0, 0.1 + 0.2], t=[0.3, 1.0, 1.0])
        y = rs.Surv("t", entry="a", entry_inclusive=True)
        assert rs.risk_table(data, y)["n_risk"].to_list() == [3, 2]

    @pytest.mark.parametrize(("time", "at"), [(0.1 + 0.2, 0.3), (0.3, 0.1 + 0.2)])
    def test_at_follows_the_rule(self, time, at):
        found = rs.kaplan_meier(frame(t=[time, 1.0]), rs.Surv("t")).at(at)
        assert_columns(found, {"survival": [0.5], "n_risk": [2]})

    @pytest.mark.parametrize("grid", ["years", "continuous"])
    def test_ties_are_found_among_many_rows(self, grid):
        data = cohort(LARGE // 2, grid=grid)
        nudged = data.with_columns(pl.col("time") * (1 + 1e-15))
        table = rs.risk_table(pl.concat([nudged, data]), rs.Surv("time"))
        times = data.group_by("time").len().sort("time")
        assert_columns(table, {"time": times["time"], "n_event": 2 * times["len"]}, rtol=0, atol=0)


class TestCounts:
    def test_large_counts_do_not_overflow(self):
        data = frame(t=[1, 2], e=[1, 0], k=[1, 2_999_999]).cast(pl.Int32)
        first = rs.kaplan_meier(data, rs.Surv("t", "e", counts="k")).table.row(0, named=True)
        greenwood = (first["std_error"] / first["survival"]) ** 2
        assert_close(greenwood, 1 / (3_000_000 * 2_999_999), atol=0)

    def test_counts_beyond_32_bits(self):
        curve = rs.kaplan_meier(frame(t=[1, 2], k=[2**33, 2**33]), rs.Surv("t", counts="k"))
        assert curve.n == 2**34
        assert_columns(curve.table, {"n_risk": [2**34, 2**33], "survival": [0.5, 0]})

    def test_a_count_of_zero_leaves_no_trace(self):
        data = frame(t=[1, 2, 3], k=[2, 0, 0], g=list("aab"))
        assert rs.risk_table(data, rs.Surv("t", counts="k"), by="g").rows() == [("a", 1, 2, 2, 0)]


@pytest.mark.parametrize(
    ("option", "value"),
    [("missing", "ignore"), ("unit", "fortnights"), ("tolerance", -1), ("tolerance", float("nan"))],
)
def test_a_bad_option_is_refused(option, value):
    assert_mentions(refusal(frame(t=[1]), "t", **{option: value}), option)


def test_an_outcome_survives_pickling():
    y = pickle.loads(pickle.dumps(rs.Surv("t", pl.col("e") == 2)))
    assert rs.risk_table(frame(t=[1, 2], e=[2, 1]), y)["n_event"].to_list() == [1, 0]


def test_an_outcome_is_frozen():
    with pytest.raises(AttributeError):
        Y.time = "other"
