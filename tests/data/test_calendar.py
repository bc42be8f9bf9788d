"""Calendar months, fixed offsets and infinite dates."""

import datetime as dt
from zoneinfo import ZoneInfo

import duckdb
import pandas as pd
import polars as pl
import pytest

import riskset as rs
from support.compare import assert_close

MONTHS = rs.Surv.from_dates("start", "end", unit="months", calendar=True)


def time_of(start, end, y=MONTHS) -> float:
    return rs.risk_table({"start": [start], "end": [end]}, y)["time"].item()


@pytest.mark.parametrize(("unit", "anniversary"), [("months", 12), ("years", 1)])
def test_leaving_on_the_first_anniversary(unit, anniversary):
    starts = [dt.date(2019, 6, 1), dt.date(2020, 2, 29), dt.date(2020, 1, 31), dt.date(2020, 1, 1)]
    ends = [dt.date(2020, 6, 1), dt.date(2021, 2, 28), dt.date(2021, 1, 31), None]
    data = pl.DataFrame({"start": starts, "end": ends})
    y = rs.Surv.from_dates("start", "end", until=dt.date(2022, 1, 1), unit=unit, calendar=True)
    for source in (data, data.to_pandas(), rs.stream(data)):
        assert_close(rs.kaplan_meier(source, y).at(anniversary)["survival"], [0.25])
    assert_close(data.select(y.survival(anniversary)).item(), 0.25)


def test_whole_months_are_those_of_polars():
    starts = pl.date_range(dt.date(2019, 12, 1), dt.date(2021, 3, 31), eager=True)
    for months in (1, 2, 11, 12, 49):
        data = pl.DataFrame({"start": starts, "end": starts.dt.offset_by(f"{months}mo")})
        assert rs.risk_table(data, MONTHS)["time"].to_list() == [months]


def test_part_of_a_month_is_its_share_of_the_days():
    assert time_of(dt.date(2021, 1, 15), dt.date(2021, 3, 1)) == 1 + 14 / 28
    assert time_of(dt.date(2021, 1, 31), dt.date(2021, 3, 1)) == 1 + 1 / 31


def test_the_calendar_is_that_of_the_start():
    berlin = ZoneInfo("Europe/Berlin")
    end = dt.datetime(2021, 4, 1, tzinfo=berlin).astimezone(dt.UTC)
    assert time_of(dt.datetime(2021, 3, 1, tzinfo=berlin), end) == 1


def test_changes_and_entries_follow_the_calendar():
    days = [dt.date(2021, month, 15) for month in (1, 2, 3, 6)]
    subjects = pl.DataFrame({"id": [1], "from": days[0], "in": days[1], "to": days[3]})
    y = rs.Surv.from_dates("from", "to", entry="in", unit="months", calendar=True)
    table = rs.merge_changes(
        subjects, {"id": [1], "on": [days[2]], "x": [1]}, y, id="id", time="on"
    )
    assert table["start", "stop"].rows() == [(1, 2), (2, 5)]


def test_other_units_are_refused():
    with pytest.raises(rs.DataError, match="calendar=True needs"):
        rs.Surv.from_dates("start", "end", calendar=True)


@pytest.mark.parametrize("table", [dict, pd.DataFrame])
@pytest.mark.parametrize("minutes", [330, 345, 120, -210])
def test_until_is_midnight_at_a_fixed_offset(table, minutes):
    start = dt.datetime(2021, 1, 1, tzinfo=dt.timezone(dt.timedelta(minutes=minutes)))
    data = table({"start": [start], "end": [start + dt.timedelta(20)]})
    y = rs.Surv.from_dates("start", "end", until=dt.date(2021, 1, 11))
    assert rs.risk_table(data, rs.Surv.from_dates("start", "end"))["time"].item() == 20
    if minutes == -210:
        with pytest.raises(rs.DataError, match="no named time zone"):
            rs.risk_table(data, y)
    else:
        assert rs.risk_table(data, y)["time"].item() == 10


@pytest.mark.parametrize("kind", ["DATE", "TIMESTAMP", "TIMESTAMP_NS"])
@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_an_infinite_end_is_no_event(kind, missing):
    rows = duckdb.sql(
        f"SELECT '2021-01-01'::{kind} AS start, x::{kind} AS end "
        "FROM (VALUES ('2021-01-05'), ('infinity')) AS given(x)"
    )
    with pytest.raises(rs.DataError, match=r"'end' is infinity in row 1.*until="):
        rs.risk_table(rows, rs.Surv.from_dates("start", "end", missing=missing))
    y = rs.Surv.from_dates("start", "end", until=dt.date(2021, 1, 11), missing=missing)
    assert rs.risk_table(rows, y).rows() == [(4, 2, 1, 0), (10, 1, 0, 1)]
