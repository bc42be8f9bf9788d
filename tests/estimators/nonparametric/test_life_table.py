"""The actuarial life table."""

import numpy as np
import polars as pl
import pytest

import riskset as rs
from support.cohorts import cohort
from support.compare import assert_close, assert_columns
from support.oracles import Rows, weighted
from support.tiny import D, frame
from support.units import each_design, pieces

Y = rs.Surv("t", "e")


def test_by_hand():
    data = frame(t=[0, 1, 1.5, 2, 2, 3, 5, 6, 7, 9], e=[1, 1, 0, 1, 0, 0, 1, 1, 0, 1])
    n, d, width = np.array([9.5, 6]), np.array([2, 2]), np.array([2, 4])
    survival = np.cumprod(1 - d / n)
    expected = {
        "start": [0, 2],
        "end": [2, 6],
        "n_enter": [10, 7],
        "n_event": d,
        "n_censor": [1, 2],
        "n_risk": n,
        "survival": survival,
        "std_error": survival * np.sqrt(np.cumsum(d / (n * (n - d)))),
        "hazard": d / (width * (n - d / 2)),
        "density": -np.diff([1, *survival]) / width,
    }
    table = rs.life_table(data, Y, [0, 2, 6]).table
    assert table.columns == list(expected)
    assert_columns(table, expected)


def test_without_censoring_it_is_the_share_left():
    data, breaks = cohort(2_000, grid="continuous"), [10, 50, 120, 300]
    time = data["time"].to_numpy()
    table = rs.life_table(data, rs.Surv("time"), breaks).table
    assert_close(
        table["survival"], [(time >= end).sum() / (time >= 10).sum() for end in breaks[1:]]
    )


@each_design
@pytest.mark.parametrize("grid", ["days", "continuous"])
@pytest.mark.parametrize("breaks", [[0, 2, 3, 5.5, 8, 12], [1.5, 4, 9]], ids=["from 0", "later"])
def test_equals_the_definition_and_its_derivative(design, grid, breaks):
    data = pieces(grid, 150).sort("stratum")
    result = rs.life_table(data, design.y, breaks, by="stratum", cluster=design.cluster)
    tables = result.table.partition_by("stratum")
    for part, table in zip(data.partition_by("stratum"), tables, strict=True):
        earlier = part.select(pl.col("time") < pl.col("time").max().over("id"))["time"].to_numpy()
        rows, continued = Rows.of(part, entry=design.entry), earlier & ("id" in design.options)

        def survival(mass, rows=rows, continued=continued):
            return weighted.life_table(rows, mass, breaks, continued)["survival"]

        mass = design.mass(part)
        assert_columns(table, weighted.life_table(rows, mass, breaks, continued))
        assert_close(table["std_error"], weighted.jackknife(survival, mass, design.unit(part)))


@pytest.mark.parametrize("weights", [None, "z"])
def test_splitting_on_the_breaks_changes_nothing(weights):
    breaks, y = [0, 2, 4, 7, 9], rs.Surv("t", "e", weights=weights)
    split = rs.Surv("stop", "event", entry="start", id="id", weights=weights)
    table = rs.life_table(rs.split_at(D, y, [*breaks, 2.5]), split, breaks).table
    assert_columns(table, rs.life_table(D, y, breaks).table.to_dict())


@pytest.mark.parametrize(("event", "survival"), [(0, [0.5, 0.5, None]), (1, [0.5, 0, 0])])
def test_past_follow_up(event, survival):
    table = rs.life_table(frame(t=[0.5, 1], e=[1, event]), Y, [0, 1, 2, 3]).table
    assert table["survival"].to_list() == survival
    assert table["n_enter", "n_risk", "hazard", "density"].row(2) == (0, 0, None, None)


def test_a_time_within_tolerance_of_a_break_is_on_it():
    table = rs.life_table(frame(t=[0.3, 1]), rs.Surv("t"), [0, 0.1 + 0.2, 2]).table
    assert table["n_event"].to_list() == [0, 2]


def test_more_events_than_exposure_warns():
    with pytest.warns(rs.DataWarning, match="from 0 has more events"):
        result = rs.life_table(frame(a=[1], t=[2]), rs.Surv("t", entry="a"), [0, 5])
    assert result.table["n_risk", "survival"].row(0) == (0.5, 0)


@pytest.mark.parametrize("breaks", [[], 3, [2, 1], [0, 1, 1], [-1, 2], [0, float("inf")], "ab"])
def test_bad_breaks_are_refused(breaks):
    with pytest.raises(rs.DataError, match="breaks"):
        rs.life_table(D, Y, breaks)


def test_a_key_that_clashes_is_refused():
    with pytest.raises(rs.DataError, match="'end' clashes"):
        rs.life_table(D.rename({"s": "end"}), Y, [0, 4], by="end")
