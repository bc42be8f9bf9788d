"""Nelson-Aalen cumulative hazards."""

import math

import polars as pl
import pytest

import riskset as rs
from support import oracles
from support.cohorts import GRIDS, LARGE, cohort
from support.compare import assert_close, assert_columns
from support.oracles import Rows
from support.references import each_reference
from support.studies import outcome_columns, study
from support.tiny import D, T, frame

Y = rs.Surv("t", "e")
ESTIMATES = ["cumulative_hazard", "std_error", "lower", "upper", "survival"]
each_interval = pytest.mark.parametrize("interval", ["log", "plain"])


@each_reference("curves")
def test_agrees_with_r(case):
    y = rs.Surv(**outcome_columns(case["study"]), missing="drop")
    fit = rs.nelson_aalen(study(case["study"]), y, by=case["by"], start=case["start"])
    for curve in case["curves"]:
        in_group = pl.col(case["by"]) == curve["key"] if case["by"] else pl.lit(True)
        table, expected = fit.table.filter(in_group), curve["table"]
        assert table.height == curve["n_rows"]
        assert_close(table["cumulative_hazard"][curve["rows"]], expected["cumulative_hazard"])
        assert_close(table["std_error"][curve["rows"]], expected["hazard_std_error"])

        found = fit.at(curve["at"]["time"], beyond="last").filter(in_group)
        assert_columns(found, {name: curve["at"][name] for name in ("n_risk", "cumulative_hazard")})


@pytest.mark.parametrize("n", [400, LARGE])
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("entry", [None, "entry"])
def test_equals_the_definition(n, grid, entry):
    data = cohort(n, grid=grid)
    curve = rs.nelson_aalen(data, rs.Surv("time", "event", entry=entry))
    assert_columns(curve.table, oracles.nelson_aalen(Rows.of(data, entry=entry)), rtol=1e-10)


def test_tied_events_by_hand():
    hazard, variance = [1 / 3, 1, 2], [1 / 18, 5 / 18, 23 / 18]
    expected = {
        "cumulative_hazard": hazard,
        "std_error": [math.sqrt(v) for v in variance],
        "survival": [math.exp(-h) for h in hazard],
    }
    assert_columns(rs.nelson_aalen(T, Y).table, expected)


@each_interval
@pytest.mark.parametrize("level", [0.5, 0.99])
def test_intervals(interval, level):
    curve = rs.nelson_aalen(D, Y, interval=interval, level=level)
    assert_columns(curve.table, oracles.nelson_aalen(Rows.of(D, "t", "e"), interval, level))


@each_interval
def test_before_the_first_event(interval):
    curve = rs.nelson_aalen(frame(t=[1, 2], e=[0, 1]), Y, interval=interval)
    assert curve.at([0.5, 1]).select(ESTIMATES).rows() == [(0, 0, 0, 0, 1)] * 2


def test_past_follow_up():
    curve = rs.nelson_aalen(T, Y)
    assert curve.at(4).select(ESTIMATES).rows() == [(None,) * 5]
    assert_close(curve.at(4, beyond="last")["cumulative_hazard"], [2])


@pytest.mark.parametrize(("start", "hazard"), [(None, 1.5), (3, 0.5)])
def test_the_hazard_goes_on_after_an_empty_risk_set(start, hazard):
    data = frame(a=[0, 3, 3], t=[1, 5, 6], e=[1, 1, 0])
    curve = rs.nelson_aalen(data, rs.Surv("t", "e", entry="a"), start=start)
    assert_close(curve.at(5)["cumulative_hazard"], [hazard])


def test_the_columns_of_each_table():
    curve = rs.nelson_aalen(D, Y, by="s")
    assert curve.table.columns == ["s", "time", "n_risk", "n_event", "n_censor", *ESTIMATES]
    assert curve.at(1).columns == ["s", "time", "n_risk", *ESTIMATES]


@pytest.mark.parametrize(("option", "value"), [("level", 1.0), ("interval", "logit")])
def test_a_bad_option_is_refused(option, value):
    with pytest.raises(rs.DataError, match=option):
        rs.nelson_aalen(D, Y, **{option: value})
