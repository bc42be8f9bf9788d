"""Gray's test: against cmprsk, and its size under the null hypothesis."""

import numpy as np
import polars as pl
import pytest

import riskset as rs
from support.compare import assert_close, assert_fields
from support.competing import competing_study, outcome_of_study
from support.references import each_reference
from support.tiny import frame

Y = rs.Surv.competing("t", "c")


@each_reference("gray")
def test_agrees_with_cuminc(case):
    data, y = competing_study(case["study"]), outcome_of_study(case["study"])
    for cause, statistic in enumerate(case["statistic"], start=1):
        test = rs.gray_test(data, y, case["by"], cause=cause, strata=case["strata"])
        assert_fields(test, {"statistic": statistic, "df": case["df"]})
        assert_close(test.table["expected"].sum(), test.n_events)


def test_with_one_cause_the_scores_are_those_of_the_logrank_test():
    data = competing_study("mgus2")
    test = rs.gray_test(data, rs.Surv.competing("futime", "death"), "decade", cause=1)
    expected = rs.logrank(data, rs.Surv("futime", "death"), "decade").table
    assert_close(test.table.drop("decade").to_numpy(), expected.drop("decade").to_numpy())


def test_the_variance_is_right_under_delayed_entry():
    """Groups share cause 1's incidence, and differ in the other cause's timing and in entry."""
    rng, n, scores, variances = np.random.default_rng(0), 600, [], []
    for _ in range(500):
        group, first = np.arange(n) % 2, rng.random(n) < 0.5
        time = rng.exponential(np.where(first, 1, 0.5 + group))
        end, entry = rng.uniform(1, 4, n), rng.uniform(-0.5, 0.3 + group)
        data = pl.DataFrame(
            {"a": entry, "t": np.minimum(time, end), "c": (2 - first) * (time < end), "g": group}
        )
        y = rs.Surv.competing("t", "c", entry="a")
        test = rs.gray_test(data.filter(pl.col("a") < pl.col("t")), y, "g", cause=1)
        scores.append(test.table["observed"][0] - test.table["expected"][0])
        variances.append(test.covariance[0, 0])
    # The mean of 500 squared standard normals has a standard error of 0.063.
    assert np.mean(np.square(scores) / variances) == pytest.approx(1, abs=0.19)


def test_a_group_that_is_never_at_risk_adds_no_degree_of_freedom():
    data = frame(t=[2, 4, 3, 5, 6, 1], c=[1, 2, 1, 1, 0, 0], g=list("aabbbc"))
    test, without = (rs.gray_test(rows, Y, "g", cause=1) for rows in (data, data[:-1]))
    assert_fields(test, {"statistic": without.statistic, "df": 1})


def test_groups_of_one_that_end_together_give_no_statistic():
    test = rs.gray_test(frame(t=[1, 1], c=[1, 1], g=[1, 2]), Y, "g", cause=1)
    assert test.statistic is test.p_value is None


def test_weights_are_refused_by_name():
    with pytest.raises(rs.DataError, match="gray_test does not support weights="):
        rs.gray_test(frame(t=[1], c=[1]), rs.Surv.competing("t", "c", weights="t"), "t", cause=1)


def test_survival_that_ends_before_others_enter_is_refused():
    data = frame(a=[0, 3, 0], t=[1, 5, 6], c=[1, 1, 0], g=[1, 1, 2])
    with pytest.raises(rs.DataError, match="falls to 0"):
        rs.gray_test(data, rs.Surv.competing("t", "c", entry="a"), "g", cause=1)
