"""Restricted mean survival times, and their comparison."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import riskset as rs
from support.compare import assert_close, assert_columns, to_digits
from support.oracles import Rows, weighted
from support.references import each_reference
from support.studies import outcome_columns, study
from support.tiny import D, frame
from support.units import each_design, pieces

Y = rs.Surv("t", "e")
Z = stats.norm.ppf(0.975)


@each_reference("rmst")
def test_agrees_with_r(case):
    y = rs.Surv(**outcome_columns(case["study"]))
    curves = rs.kaplan_meier(study(case["study"]), y, by=case["by"])
    assert_columns(curves.rmst(case["tau"]), case["table"])


@pytest.mark.parametrize("tau", [4, 100])
def test_without_censoring_it_is_the_mean(tau):
    table = rs.kaplan_meier(frame(t=[1, 2, 3, 4]), rs.Surv("t"), level=0.9).rmst(tau)
    margin = stats.norm.ppf(0.95) * 0.559017
    assert table.columns == ["rmst", "std_error", "lower", "upper"]
    assert table.row(0) == to_digits((2.5, 0.559017, 2.5 - margin, 2.5 + margin))


def test_it_is_null_past_follow_up():
    curves = rs.kaplan_meier(frame(t=[0.1, 0.3], e=[1, 0]), Y)
    assert_close(curves.rmst(0.1 + 0.2)["rmst"], [0.2])
    assert curves.rmst(0.31).row(0) == (None,) * 4


def test_an_event_at_zero_counts():
    curves = rs.kaplan_meier(frame(t=[0, 2], e=[1, 0]), Y)
    assert_columns(curves.rmst(2), {"rmst": [1], "std_error": [0.5**0.5]})
    assert curves.rmst(0).row(0) == (0, 0, 0, 0)


def test_a_start_keeps_the_axis():
    curves = rs.kaplan_meier(frame(t=[1, 2, 3, 5]), rs.Surv("t"), start=2)
    assert (curves.rmst(5)["rmst"].item(), curves.rmst(1)["rmst"].item()) == (4, 1)


@each_design
@pytest.mark.parametrize("grid", ["days", "continuous"])
@pytest.mark.parametrize("start", [None, 2])
def test_robust_errors_are_the_derivative_by_each_unit(design, grid, start):
    # Some subjects change group, so that even subjects span groups.
    moved = (pl.col("id") % 3 == 0) & (pl.col("entry") > 2)
    data = pieces(grid).with_columns(group=pl.when(moved).then(pl.lit("a")).otherwise("group"))
    curves = rs.kaplan_meier(data, design.y, by="group", cluster=design.cluster, start=start)
    rows, mass, unit = Rows.of(data, entry=design.entry), design.mass(data), design.unit(data)
    members, first, second = [data["group"].to_numpy() == g for g in "abc"], [0, 0, 1], [1, 2, 2]

    def statistics(mass):
        means = np.array([weighted.rmst(rows[m], mass[m], 7.5, start or -1) for m in members])
        return np.array([means, means[first] - means[second], np.log(means[first] / means[second])])

    (means, difference, log_ratio), errors = (
        statistics(mass),
        weighted.jackknife(statistics, mass, unit),
    )
    assert_columns(curves.rmst(7.5), {"rmst": means, "std_error": errors[0]})
    expected = {
        "difference": difference,
        "std_error": errors[1],
        "ratio": np.exp(log_ratio),
        "ratio_lower": np.exp(log_ratio - Z * errors[2]),
    }
    assert_columns(curves.compare_rmst(7.5), expected)


def test_independent_groups_add_their_variances():
    curves = rs.kaplan_meier(study("veteran"), rs.Surv("time", "status"), by="trt")
    (a, b), errors = curves.rmst(200)["rmst"], curves.rmst(200)["std_error"].to_numpy()
    error, factor = np.hypot(*errors), np.exp(Z * np.hypot(*errors / [a, b]))
    expected = {
        "first": 1,
        "second": 2,
        "difference": a - b,
        "std_error": error,
        "lower": a - b - Z * error,
        "upper": a - b + Z * error,
        "p_value": 2 * stats.norm.sf(abs(a - b) / error),
        "ratio": a / b,
        "ratio_lower": a / b / factor,
        "ratio_upper": a / b * factor,
    }
    table = curves.compare_rmst(200)
    assert table.columns == list(expected)
    assert_close(table.row(0), list(expected.values()))


def test_a_group_that_ends_early_spoils_only_its_own_pairs():
    table = rs.kaplan_meier(D, Y, by="g").compare_rmst(5)
    assert table["p_value"].null_count() == 0
    short = D.with_columns(e=pl.col("e") * (pl.col("g") != "w"))
    for cluster in (None, "s"):
        table = rs.kaplan_meier(short, Y, by="g", cluster=cluster).compare_rmst(5)
        assert table["std_error"].is_null().to_list() == [False, True, True]


def test_no_variance_gives_no_p_value():
    table = rs.kaplan_meier(frame(t=[1, 2], g=[0, 1]), rs.Surv("t"), by="g").compare_rmst(2)
    assert table["difference", "std_error", "p_value"].row(0) == (-1, 0, None)


def test_several_keys_become_structs():
    table = rs.kaplan_meier(D, Y, by=["s", "x"]).compare_rmst(3)
    assert (table.height, table["second"][0]) == (6, {"s": "a", "x": 1.0})


@pytest.mark.parametrize("tau", [-1, float("inf"), None, "3"])
def test_a_bad_tau_is_refused(tau):
    curves = rs.kaplan_meier(D, Y, by="s")
    for method in (curves.rmst, curves.compare_rmst):
        with pytest.raises(rs.DataError, match="tau"):
            method(tau)


def test_a_comparison_needs_groups():
    with pytest.raises(rs.DataError, match="by="):
        rs.kaplan_meier(D, Y).compare_rmst(3)
