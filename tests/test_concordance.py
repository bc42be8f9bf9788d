"""Harrell's C."""

import polars as pl
import pytest
from scipy import stats

import riskset as rs
from support import oracles
from support.cohorts import GRIDS, LARGE, cohort, split
from support.compare import assert_close, assert_fields
from support.oracles import Rows
from support.references import each_reference
from support.studies import outcome_columns, study
from support.tiny import D, frame

Y = rs.Surv("t", "e")
PAIRS = ["concordant", "discordant", "tied_risk", "tied_time"]


@each_reference("concordance")
def test_agrees_with_r(case):
    y = rs.Surv(**outcome_columns(case["study"]), id=case["id"], missing="drop")
    result = rs.concordance(study(case["study"]), y, risk=case["risk"], strata=case["strata"])
    assert_fields(result, {name: case[name] for name in ["estimate", "std_error", *PAIRS]})


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("entry", [None, "entry"])
@pytest.mark.parametrize("strata", [None, "stratum"])
@pytest.mark.parametrize("risk", ["risk", "x2"])
def test_equals_the_definition(grid, entry, strata, risk):
    data = cohort(400, grid=grid)
    result = rs.concordance(data, rs.Surv("time", "event", entry=entry), risk=risk, strata=strata)
    rows = Rows.of(data, entry=entry)
    assert_fields(result, oracles.concordance(rows, data[risk], strata=strata and data[strata]))


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(("entry", "strata"), [(None, None), ("entry", "stratum")])
def test_equals_the_definition_on_many_rows(grid, entry, strata):
    # Few events, because the oracle's work is rows times events.
    data = cohort(LARGE, grid=grid, event_share=0.015).with_columns(pl.col("risk").round(4))
    result = rs.concordance(data, rs.Surv("time", "event", entry=entry), risk="risk", strata=strata)
    rows = Rows.of(data, entry=entry)
    expected = oracles.concordance(rows, data["risk"], strata=strata and data[strata])
    assert_fields(result, expected, rtol=1e-11)


def test_without_censoring_or_ties_it_is_kendalls_tau():
    n = 120_000
    data = cohort(n, grid="continuous").with_columns(pl.col("time").rank("ordinal"))
    result = rs.concordance(data, rs.Surv("time"), risk="risk")
    assert result.concordant + result.discordant == n * (n - 1) // 2 > 2**32
    assert_close(result.estimate, (1 - stats.kendalltau(data["time"], data["risk"]).statistic) / 2)


def test_a_risk_that_changes_over_a_subjects_rows():
    data = split(cohort(400), 20.0).with_columns(pl.col("risk") * (1 + pl.col("entry")))
    result = rs.concordance(data, rs.Surv("time", "event", entry="entry", id="id"), risk="risk")
    rows = Rows.of(data, entry="entry")
    assert_fields(result, oracles.concordance(rows, data["risk"], subjects=data["id"]))


def test_every_kind_of_pair():
    result = rs.concordance(frame(t=[2, 2, 2, 5], e=[1, 1, 0, 0], r=[3, 1, 2, 1]), Y, risk="r")
    assert result.estimate == 0.625
    assert [getattr(result, name) for name in PAIRS] == [2, 1, 1, 1]


@pytest.mark.parametrize(("strata", "expected"), [("s", 1), (None, 1 / 3)])
def test_pairs_stay_within_strata(strata, expected):
    data = frame(t=[1, 2, 3, 4], r=[2, 1, 4, 3], s=[1, 1, 2, 2])
    assert_close(rs.concordance(data, rs.Surv("t"), risk="r", strata=strata).estimate, expected)


@pytest.mark.parametrize(("risk", "expected"), [(-pl.col("t"), 1), (pl.col("t"), 0)])
def test_a_higher_risk_means_an_earlier_event(risk, expected):
    assert_fields(rs.concordance(D, Y, risk=risk), {"estimate": expected, "std_error": 0})


def test_zeros_of_either_sign_are_tied():
    result = rs.concordance(frame(t=[1, 2, 3], r=[0.0, -0.0, 0.0]), rs.Surv("t"), risk="r")
    assert_fields(result, {"estimate": 0.5, "tied_risk": 3})


def test_risks_that_differ_in_the_last_bit_are_not_tied():
    result = rs.concordance(frame(t=[1, 2], r=[0.1 + 0.2, 0.3]), rs.Surv("t"), risk="r")
    assert_fields(result, {"concordant": 1, "tied_risk": 0})


@pytest.mark.parametrize("events", [[0, 0], [1, 1]], ids=["no events", "dying together"])
def test_no_comparable_pairs(events):
    result = rs.concordance(frame(t=[1, 1], e=events, r=[1, 2]), Y, risk="r")
    assert (result.estimate, result.std_error) == (None, None)
    assert "nan" not in str(result).lower()
