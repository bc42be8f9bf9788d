"""The log-rank test."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import riskset as rs
from support import oracles
from support.cohorts import GRIDS, LARGE, cohort
from support.compare import assert_close, assert_columns, assert_fields, to_digits
from support.oracles import Rows
from support.references import each_reference
from support.studies import outcome_columns, study
from support.tiny import D, frame

Y = rs.Surv("t", "e")
TABLE = ["n", "observed", "expected"]


def assert_test(test, expected):
    assert_columns(test.table, {name: expected[name] for name in TABLE})
    assert_fields(
        test, {n: expected[n] for n in ("statistic", "df", "covariance") if n in expected}
    )


@each_reference("logrank")
def test_agrees_with_r(case):
    y = rs.Surv(**outcome_columns(case["study"]), missing="drop")
    test = rs.logrank(study(case["study"]), y, by=case["by"], strata=case["strata"])
    assert test.table[case["by"]].to_list() == case["keys"]
    assert_test(test, case)
    assert_close(test.p_value, case["p_value"], atol=0)


@pytest.mark.parametrize("n", [400, LARGE])
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("entry", [None, "entry"])
@pytest.mark.parametrize("strata", [None, "stratum"])
def test_equals_the_definition(n, grid, entry, strata):
    data = cohort(n, grid=grid)
    test = rs.logrank(data, rs.Surv("time", "event", entry=entry), by="group", strata=strata)
    rows, groups = Rows.of(data, entry=entry), data["group"].rank("dense")
    assert_test(test, oracles.logrank(rows, groups, strata and data[strata]))


@pytest.mark.parametrize(("groups", "strata"), [(40, 1), (2, 499)])
def test_many_groups_or_many_strata(groups, strata):
    data = cohort(3_000).with_columns(group=pl.col("id") % groups, stratum=pl.col("id") % strata)
    test = rs.logrank(data, rs.Surv("time", "event"), by="group", strata="stratum")
    assert_test(test, oracles.logrank(Rows.of(data), data["group"], data["stratum"]))


def test_textbook_example():
    data = frame(t=[2, 4, 7, 5, 9, 1, 4, 6, 3, 8], e=[1, 1, 1, 0, 0] * 2, g=list("AAAAABBBBB"))
    test = rs.logrank(data, Y, by="g")
    assert (test.statistic, test.df) == (to_digits(0.0967712), 1)
    assert test.table["expected"].to_list() == to_digits([3.365079, 2.634921], 6)


def test_veteran_by_cell_type():
    test = rs.logrank(rs.datasets.load("veteran"), rs.Surv("time", "status"), by="celltype")
    assert (test.statistic, test.df) == (to_digits(25.4037, 4), 3)


@pytest.mark.parametrize("groups", ["aabbc", "bbcca"])
def test_a_group_never_at_risk_takes_no_degree_of_freedom(groups):
    test = rs.logrank(frame(t=[2, 4, 3, 5, 1], e=[1, 1, 1, 1, 0], g=list(groups)), Y, by="g")
    assert (test.statistic, test.df) == (to_digits(0.6153846), 1)


def test_groups_that_never_meet_are_not_compared():
    data = D.with_columns(arm=pl.format("{}{}", "s", "x"))
    test = rs.logrank(data, Y, by="arm", strata="s")
    within = [oracles.logrank(Rows.of(part, "t", "e"), part["x"]) for part in D.partition_by("s")]
    assert_fields(test, {"df": 2, "statistic": sum(one["statistic"] for one in within)})


@pytest.mark.parametrize("events", [[1, 1], [0, 0]], ids=["dying together", "no events"])
@pytest.mark.filterwarnings("ignore:there are no events")
def test_no_information(events):
    test = rs.logrank(frame(t=[1, 1], e=events, g=["a", "b"]), Y, by="g")
    assert (test.statistic, test.df, test.p_value) == (None, 0, None)
    assert "nan" not in str(test).lower()


def test_a_tiny_p_value_keeps_its_digits():
    data = frame(t=range(800), e=[1] * 800, g=[0] * 400 + [1] * 400)
    statistic = oracles.logrank(Rows.of(data, "t", "e"), data["g"])["statistic"]
    expected = stats.chi2.sf(statistic, 1)
    assert 0 < expected < 1e-200
    assert_close(rs.logrank(data, Y, by="g").p_value, expected, atol=0)


def test_groups_from_several_columns():
    test = rs.logrank(D, Y, by=["s", "x"])
    assert test.table.columns == ["s", "x", *TABLE]
    assert isinstance(test.covariance, np.ndarray)
    groups = D.select(pl.format("{}{}", "s", "x")).to_series()
    assert_test(test, oracles.logrank(Rows.of(D, "t", "e"), groups))
