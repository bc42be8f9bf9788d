"""Risk tables, and the grouping that every table shares."""

from datetime import date

import polars as pl
import pytest

import riskset as rs
from support import oracles
from support.cohorts import GRIDS, LARGE, cohort
from support.compare import assert_columns
from support.oracles import Rows
from support.tiny import D, T, frame

Y = rs.Surv("t", "e")
COLUMNS = ["time", "n_risk", "n_event", "n_censor"]


def test_a_row_censored_at_an_event_time_is_at_risk():
    assert rs.risk_table(T, Y).rows() == [(1, 6, 2, 1), (2, 3, 2, 0), (3, 1, 1, 0)]


def test_times_and_counts_are_floats():
    table = rs.risk_table(T.cast(pl.Int32), Y)
    assert list(table.schema.items()) == [(name, pl.Float64) for name in COLUMNS]


@pytest.mark.parametrize("n", [1, 400, LARGE])
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("entry", [None, "entry"])
@pytest.mark.filterwarnings("ignore:there are no events")
def test_equals_the_definition(n, grid, entry):
    data = cohort(n, grid=grid)
    table = rs.risk_table(data, rs.Surv("time", "event", entry=entry), by="group")
    for (key,), rows in data.group_by("group"):
        expected = oracles.risk_table(Rows.of(rows, entry=entry))
        assert_columns(table.filter(group=key), expected, rtol=0, atol=0)


def test_a_rare_time_off_the_grid_of_days_is_kept():
    data = cohort(LARGE)
    for odd in (0.5, 1e12):
        data = pl.concat([data, data.head(1).with_columns(time=odd)])
        table = rs.risk_table(data, rs.Surv("time", "event"))
        assert_columns(table, oracles.risk_table(Rows.of(data)), rtol=0, atol=0)


@pytest.mark.parametrize("grid", ["days", "continuous"])
def test_thousands_of_groups(grid):
    data = cohort(LARGE, grid=grid).with_columns(site=pl.col("id") * 7919 % 9_000)
    expected = (
        data.group_by("site", "time")
        .agg(exits=pl.len(), n_event=pl.col("event").sum())
        .sort("site", "time")
        .with_columns(n_risk=pl.col("exits").cum_sum(reverse=True).over("site"))
        .drop("exits")
    )
    table = rs.risk_table(data, rs.Surv("time", "event"), by="site")
    assert_columns(table, expected.to_dict(), rtol=0, atol=0)


@pytest.mark.parametrize(
    ("dtype", "keys"),
    [
        (pl.String, ["", "B", "a"]),
        (pl.Categorical, ["x", "y", "z"]),
        (pl.Enum(["low", "unused", "mid", "high"]), ["low", "mid", "high"]),
        (pl.Int8, [-128, 2, 127]),
        (pl.Int64, [-(2**63), 10, 2**63 - 1]),
        (pl.UInt64, [9, 2**64 - 2, 2**64 - 1]),
        (pl.Float64, [-1.5, 0.25, 10.0]),
        (pl.Boolean, [False, True]),
        (pl.Date, [date(1960, 1, 1), date(2020, 1, 1)]),
    ],
    ids=str,
)
def test_keys_keep_their_type_and_come_sorted(dtype, keys):
    data = pl.DataFrame({"key": pl.Series(keys[::-1], dtype=dtype), "t": range(len(keys))})
    table = rs.risk_table(data, rs.Surv("t"), by="key")
    assert table.schema["key"] == data.schema["key"]
    assert table["key"].to_list() == keys
    assert table["time"].to_list() == data["t"].reverse().to_list()


def test_several_keys():
    table = rs.risk_table(D, Y, by=["s", "g"])
    assert table.columns == ["s", "g", *COLUMNS]
    assert table.select("s", "g", "time").rows() == sorted(D.select("s", "g", "t").rows())


def test_a_key_may_be_an_expression():
    table = rs.risk_table(D, Y, by=(pl.col("z") > 3).alias("high"))
    assert table["high"].to_list() == [False] * 5 + [True] * 3


def test_a_nan_key_is_missing():
    with pytest.raises(rs.DataError, match="'g'"):
        rs.risk_table(frame(t=[1, 2], g=[1.0, float("nan")]), rs.Surv("t"), by="g")


@pytest.mark.parametrize(
    ("function", "name"),
    [
        (rs.risk_table, "n_risk"),
        (rs.risk_table, "time"),
        (rs.kaplan_meier, "survival"),
        (rs.nelson_aalen, "cumulative_hazard"),
        (rs.logrank, "observed"),
    ],
)
def test_a_key_named_as_an_output_column_is_refused(function, name):
    with pytest.raises(rs.DataError, match=f"'{name}'"):
        function(D.rename({"s": name}), Y, by=name)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(("entry", "start"), [("entry", None), ("entry", 2), (None, 2)])
def test_the_number_at_risk_is_known_between_the_rows(grid, entry, start):
    data = cohort(LARGE, grid=grid)
    times = [time for time in [*data["time"][:30], *data["entry"][:30]] if time > 0]
    times += [time * 1.001 for time in times]
    curve = rs.kaplan_meier(data, rs.Surv("time", "event", entry=entry), start=start)
    entered = data["entry"] if entry else 0
    expected = [((entered < time) & (time <= data["time"])).sum() for time in times]
    assert curve.at(times)["n_risk"].to_list() == expected
