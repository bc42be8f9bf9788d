"""Follow-up from dates and instants."""

import pickle
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl
import pytest

import riskset as rs
from support.cohorts import cohort
from support.compare import assert_close, assert_mentions, assert_same_numbers
from support.estimators import each_estimator

BERLIN = "Europe/Berlin"
BOTH = pl.col("start", "end")

# The second row spans a leap day, and the third is open.
ACCOUNTS = pl.DataFrame(
    {
        "start": [date(2024, 1, 1), date(2024, 2, 1), date(2024, 2, 20), date(2023, 12, 31)],
        "end": [date(2024, 1, 11), date(2024, 3, 1), None, date(2024, 3, 2)],
        "left": [False, True, None, True],
    }
)
CLOSED = ACCOUNTS.drop_nulls()
UNTIL = date(2024, 3, 1)
AT_UNTIL = [(10, 1), (29, 1), (10, 0), (61, 0)]


def outcome(**options) -> rs.Surv:
    return rs.Surv.from_dates("start", "end", **options)


def assert_follow_up(data: pl.DataFrame, expected, **options):
    """`expected` holds each row's time and event."""
    table = rs.risk_table(data.with_row_index(), outcome(**options), by="index")
    assert_close(table["time", "n_event"].rows(), expected, rtol=1e-15, atol=0)


def zoned(zone: str, start: datetime, end: datetime | None) -> pl.DataFrame:
    data = pl.DataFrame({"start": [start], "end": [end]}).cast(pl.Datetime("us"))
    return data.with_columns(BOTH.dt.replace_time_zone(zone))


def refusal(data, **options):
    with pytest.raises(rs.DataError) as caught:
        rs.risk_table(data, outcome(**options))
    return caught


TYPES = [pl.Date, pl.Datetime("ms"), pl.Datetime("us"), pl.Datetime("ns")]


@pytest.mark.parametrize("start", TYPES, ids=str)
@pytest.mark.parametrize("end", TYPES, ids=str)
def test_any_mix_of_dates_and_instants(start, end):
    assert_follow_up(ACCOUNTS.cast({"start": start, "end": end}), AT_UNTIL, until=UNTIL)


@pytest.mark.parametrize(
    ("unit", "per_day"),
    {
        "milliseconds": 86_400_000,
        "seconds": 86_400,
        "minutes": 1440,
        "hours": 24,
        "days": 1,
        "weeks": 1 / 7,
        "months": 12 / 365.25,
        "years": 1 / 365.25,
    }.items(),
)
def test_units(unit, per_day):
    assert_follow_up(CLOSED, [(days * per_day, 1) for days in (10, 29, 62)], unit=unit)


def test_a_nanosecond_is_not_lost_beside_the_epoch():
    ticks = pl.DataFrame({"start": [1_700_000_000 * 10**9], "end": [1_700_000_000 * 10**9 + 1]})
    assert_follow_up(ticks.cast(pl.Datetime("ns")), [(1e-9, 1)], unit="seconds")


def test_dates_beyond_the_range_of_nanoseconds():
    start, until = date(1, 1, 1), date(9999, 12, 31)
    data = pl.DataFrame({"start": [start], "end": [None]})
    assert_follow_up(data, [((until - start).days, 0)], until=until)


def test_an_end_on_the_first_day_is_an_event_at_zero():
    assert_follow_up(CLOSED.head(1).with_columns(end="start"), [(0, 1)])


class TestUntil:
    @pytest.mark.parametrize("until", [UNTIL, datetime(2024, 3, 1), "seen", pl.lit(UNTIL)], ids=str)
    def test_open_and_later_rows_are_censored_but_not_one_that_ends_then(self, until):
        assert_follow_up(ACCOUNTS.with_columns(seen=UNTIL), AT_UNTIL, until=until)

    def test_an_open_row_needs_no_event(self):
        assert_follow_up(ACCOUNTS, [(10, 0), *AT_UNTIL[1:]], until=UNTIL, event="left")

    def test_a_closed_row_needs_no_until(self):
        data = ACCOUNTS.with_columns(seen=pl.when(pl.col("end").is_null()).then(UNTIL))
        assert_follow_up(data, [*AT_UNTIL[:3], (62, 1)], until="seen")

    def test_a_date_means_the_start_of_its_day(self):
        data = pl.DataFrame(
            {"start": [datetime(2024, 2, 29, 18)], "end": [datetime(2024, 3, 1, 9)]}
        )
        assert_follow_up(data, [(6, 0)], until=UNTIL, unit="hours")

    def test_a_datetime_keeps_its_time_of_day(self):
        assert_follow_up(ACCOUNTS[2], [(10.5, 0)], until=datetime(2024, 3, 1, 12))

    def test_an_expression(self):
        until = pl.col("start") + timedelta(days=20)
        assert_follow_up(ACCOUNTS, [(10, 1), (20, 0), (20, 0), (20, 0)], until=until)

    def test_an_expression_that_fails_is_not_ignored(self):
        data = CLOSED.with_columns(seen=pl.lit("March"))
        assert_mentions(refusal(data, until=pl.col("seen").str.to_date("%Y-%m-%d")), "seen")


class TestZones:
    @pytest.mark.parametrize(
        ("day", "hours"), [(datetime(2024, 3, 31), 23), (datetime(2024, 10, 27), 25)]
    )
    def test_time_is_what_elapsed_when_the_clocks_change(self, day, hours):
        after = day + timedelta(days=1)
        assert_follow_up(zoned(BERLIN, day, after), [(hours / 24, 1)])
        assert_follow_up(zoned(BERLIN, day, None), [(hours / 24, 0)], until=after.date())

    def test_columns_may_be_in_different_zones(self):
        data = zoned(BERLIN, datetime(2024, 1, 1), datetime(2024, 1, 2))
        assert_follow_up(
            data.with_columns(pl.col("end").dt.convert_time_zone("Asia/Tokyo")), [(1, 1)]
        )

    @pytest.mark.parametrize(("zone", "hours"), [(UTC, 25), (ZoneInfo("America/New_York"), 30)])
    def test_until_may_be_in_another_zone(self, zone, hours):
        data, until = zoned(BERLIN, datetime(2024, 1, 1), None), datetime(2024, 1, 2, tzinfo=zone)
        assert_follow_up(data, [(hours, 0)], until=until, unit="hours")

    @pytest.mark.parametrize(
        ("start", "until", "hours"),
        [
            (datetime(2018, 11, 4, 12), date(2018, 11, 6), 36),
            (datetime(2018, 11, 3, 12), date(2018, 11, 4), 12),
        ],
        ids=["at the start", "at until"],
    )
    def test_a_day_without_a_midnight(self, start, until, hours):
        data = zoned("America/Sao_Paulo", start, start + timedelta(days=9))
        assert_follow_up(data, [(hours, 0)], until=until, unit="hours")

    @pytest.mark.parametrize("column", ["start", "end"])
    def test_a_zone_on_one_side_is_refused(self, column):
        data = CLOSED.with_columns(pl.col(column).cast(pl.Datetime).dt.replace_time_zone(BERLIN))
        assert_mentions(refusal(data), f"'{column}' has a time zone", "replace_time_zone")

    def test_a_datetime_without_a_zone_is_refused_beside_one(self):
        data = zoned(BERLIN, datetime(2024, 1, 1), None)
        assert_mentions(refusal(data, until=datetime(2024, 3, 1)), "'until'", "zone")


class TestRefusals:
    def test_an_open_row_without_until(self):
        assert_mentions(refusal(ACCOUNTS), "'end'", "row 2", "until")

    def test_open_rows_are_missing_only_without_until(self):
        curves = (
            rs.kaplan_meier(ACCOUNTS, outcome(missing="drop", until=u)) for u in (None, UNTIL)
        )
        assert [curve.n_dropped for curve in curves] == [1, 0]

    def test_an_open_row_whose_until_is_missing(self):
        data = ACCOUNTS.with_columns(seen=pl.lit(None, pl.Date))
        assert_mentions(refusal(data, until="seen"), "row 2")

    def test_a_missing_start_is_refused_or_dropped(self):
        data = ACCOUNTS.with_columns(pl.col("start").shift(-1).clip(upper_bound=date(2024, 1, 1)))
        assert_mentions(refusal(data, until=UNTIL), "'start'", "row 3")
        assert rs.kaplan_meier(data, outcome(until=UNTIL, missing="drop")).n_dropped == 1

    def test_a_closed_row_without_an_event(self):
        data = ACCOUNTS.with_columns(left=pl.lit(None, pl.Boolean))
        assert_mentions(refusal(data, until=UNTIL, event="left"), "'left'", "row 0")

    def test_an_event_that_is_not_0_or_1(self):
        assert_mentions(
            refusal(ACCOUNTS.with_columns(left=2), until=UNTIL, event="left"), "'left'", "2"
        )

    def test_an_end_before_the_start(self):
        data = CLOSED.with_columns(end=date(2024, 1, 20))
        assert_mentions(refusal(data), "'end'", "before", "'start'", "row 1")

    def test_a_start_after_until(self):
        caught = refusal(ACCOUNTS, until=date(2024, 2, 10))
        assert_mentions(caught, "'until'", "before", "'start'", "row 2")

    @pytest.mark.parametrize("column", ["start", "end", "seen", "joined"])
    @pytest.mark.parametrize("dtype", [pl.String, pl.Int64], ids=str)
    def test_a_column_that_holds_no_dates(self, column, dtype):
        data = CLOSED.with_columns(seen=UNTIL, joined="start").cast({column: dtype})
        until = "seen" if column == "seen" else UNTIL
        assert_mentions(refusal(data, until=until, entry="joined"), f"'{column}'", "Date")

    @pytest.mark.parametrize(("until", "word"), [(20240301, "until"), ("2024-03-01", "2024-03-01")])
    def test_an_until_that_is_no_date(self, until, word):
        assert_mentions(refusal(ACCOUNTS, until=until), word)

    def test_an_entry_after_the_end(self):
        assert_mentions(
            refusal(CLOSED.with_columns(joined=UNTIL), entry="joined"), "'joined'", "row 0"
        )

    def test_dates_given_as_times(self):
        with pytest.raises(rs.DataError, match="from_dates"):
            rs.risk_table(CLOSED, rs.Surv("end"))


def test_an_entry_before_the_start_means_from_the_origin():
    data = CLOSED.with_columns(joined=date(2024, 1, 15)).slice(1)
    table = rs.risk_table(data, outcome(entry="joined"))
    assert table["time", "n_risk"].rows() == [(29, 2), (62, 1)]


@each_estimator
def test_dates_equal_the_days_between_them(estimator):
    data = cohort(300).with_columns(start=date(2020, 1, 1) + pl.duration(days="id"))
    dated = data.with_columns(
        end=pl.col("start") + pl.duration(days=pl.col("time").cast(int)),
        joined=pl.col("start") + pl.duration(days=pl.col("entry").cast(int)),
    )
    y = pickle.loads(pickle.dumps(outcome(event="event", entry="joined", until=date(2030, 1, 1))))
    expected = estimator(data, rs.Surv("time", "event", entry="entry"))
    assert_same_numbers(estimator(dated.lazy(), y), expected, rtol=1e-12)


def test_dates_in_a_query():
    y = outcome(until=UNTIL)
    result = ACCOUNTS.lazy().group_by(all=pl.lit(1)).agg(y.survival(at=30)).collect()
    assert_close(result["survival"], [3 / 4 * 1 / 2])
