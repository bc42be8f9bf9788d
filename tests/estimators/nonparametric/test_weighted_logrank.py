"""Weightings of the log-rank test, its robust form, and pairwise tests."""

import itertools

import polars as pl
import pytest

import riskset as rs
from support.cohorts import GRIDS, LARGE, cohort, repeated
from support.compare import assert_close, assert_columns, assert_covariance, assert_fields
from support.oracles import Rows, weighted
from support.references import each_reference
from support.studies import outcome_columns, study
from support.tiny import D, frame
from support.units import each_design, pieces, reference_input

Y = rs.Surv("t", "e")
each_weighting = pytest.mark.parametrize(
    "weighting", [None, "gehan", "tarone-ware", "peto", (1, 0), (0, 1), (0.5, 2)], ids=str
)


def assert_test(test, expected):
    assert_columns(test.table, expected["table"])
    assert_covariance(test.covariance, expected["covariance"])
    assert_close(test.statistic, expected["statistic"])


@each_reference("weighted_logrank")
def test_weightings_and_pairs_agree_with_r(case):
    given = study(case["study"]), rs.Surv(**outcome_columns(case["study"])), case["by"]
    options = {"strata": case["strata"], "weighting": (case["rho"], 0)}
    assert_test(rs.logrank(*given, **options), case)
    for adjust, expected in case["adjusted"].items():
        table = rs.pairwise_logrank(*given, **options, adjust=adjust).table
        assert_columns(table, case["pairs"] | {"p_adjusted": expected}, atol=0)


@each_reference("robust_logrank")
def test_the_robust_test_agrees_with_r(case):
    data, y = reference_input(case)
    test = rs.logrank(data, y, case["by"], strata=case["strata"], cluster=case["cluster"])
    assert_close(test.statistic, case["statistic"])


@each_weighting
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("entry", [None, "entry"])
def test_equals_the_definition_on_repeated_rows(weighting, grid, entry):
    data, y = cohort(200, grid=grid), rs.Surv("time", "event", entry=entry, counts="count")
    test = rs.logrank(data, y, "group", strata="stratum", weighting=weighting)
    each = repeated(data)
    rows = Rows.of(each, entry=entry)
    assert_test(test, weighted.logrank(rows, each["group"], each["stratum"], weighting))


@each_design
@pytest.mark.parametrize("weighting", [None, "gehan", "peto", (1, 1)], ids=str)
@pytest.mark.parametrize("grid", ["days", "continuous"])
def test_the_robust_covariance_is_the_derivative_by_each_unit(design, weighting, grid):
    data, options = pieces(grid), {"strata": "stratum", "cluster": design.cluster}
    test = rs.logrank(data, design.y, "group", weighting=weighting, **options)
    rows, units = Rows.of(data, entry=design.entry), (design.mass(data), design.unit(data))
    assert_test(test, weighted.logrank(rows, data["group"], data["stratum"], weighting, *units))
    assert test.table["n"].sum() == test.n


@pytest.mark.parametrize("cluster", [None, "family"])
def test_robust_counts_equal_repeated_rows(cluster):
    data = cohort(LARGE).with_columns(family=pl.col("id") // 3)
    counted = rs.Surv("time", "event", weights="x3", counts="count")
    test = rs.logrank(data, counted, "group", cluster=cluster)
    expected = rs.logrank(
        repeated(data), rs.Surv("time", "event", weights="x3"), "group", cluster=cluster
    )
    assert_fields(test, {"statistic": expected.statistic, "covariance": expected.covariance})


def test_counts_in_a_weighted_test():
    data = frame(t=[1, 2, 4, 3, 5, 6], c=[3, 1, 1, 1, 2, 1], g=list("AAABBB"))
    assert_close(rs.logrank(data, rs.Surv("t", counts="c"), "g", weighting=(1, 0)).statistic, 5.4)


def test_weighted_rows_that_die_together_hold_no_information():
    data = frame(t=[1] * 4, w=[0.1, 0.7, 0.2, 0.3], g=list("abab"))
    test = rs.logrank(data, rs.Surv("t", weights="w"), "g")
    assert (test.statistic, test.df) == (None, 0)


def test_too_few_clusters_give_no_statistic():
    assert rs.logrank(D, Y, "g", cluster="s").statistic is None


@pytest.mark.parametrize("test", [rs.logrank, rs.pairwise_logrank])
def test_weights_that_die_out_before_rows_enter_warn(test):
    data = frame(a=[0, 3, 3], t=[1, 5, 6], g=list("aab"))
    with pytest.warns(rs.DataWarning, match="no weight"):
        test(data, rs.Surv("t", entry="a"), "g", weighting=(1, 0))


@each_design
def test_each_pair_is_tested_on_its_own_rows(design):
    data, options = pieces(), {"strata": "stratum", "cluster": design.cluster, "weighting": (1, 0)}
    table = rs.pairwise_logrank(data, design.y, "group", **options).table
    pairs = list(itertools.combinations("abc", 2))
    tests = [
        rs.logrank(data.filter(pl.col("group").is_in(pair)), design.y, "group", **options)
        for pair in pairs
    ]
    assert table["first", "second"].rows() == pairs
    assert_close(table["statistic"], [test.statistic for test in tests])


def test_a_pair_without_information_is_no_test():
    data = frame(t=[2, 4, 3, 5, 1], e=[1, 1, 1, 1, 0], g=list("aabbc"))
    table = rs.pairwise_logrank(data, Y, "g", adjust="bonferroni").table
    assert table["p_adjusted"].to_list() == [table["p_value"][0], None, None]


def test_one_group_has_no_pairs():
    assert rs.pairwise_logrank(D.with_columns(g=1), Y, "g").table.shape == (0, 5)


@pytest.mark.parametrize("weighting", ["wilcoxon", 1, (1,), (-1, 0), (0, float("nan")), ("a", 1)])
def test_a_bad_weighting_is_refused(weighting):
    with pytest.raises(rs.DataError, match="weighting"):
        rs.logrank(D, Y, "g", weighting=weighting)


def test_a_bad_adjustment_is_refused():
    with pytest.raises(rs.DataError, match="adjust"):
        rs.pairwise_logrank(D, Y, "g", adjust="sidak")
