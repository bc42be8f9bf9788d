"""Cumulative incidence: against R, its definition and known answers."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import riskset as rs
from support.cohorts import GRIDS, repeated
from support.compare import assert_close, assert_columns, assert_mentions
from support.competing import competing_cohort, competing_study, outcome_of_study
from support.oracles import competing as oracle
from support.references import each_reference
from support.tiny import frame

Y = rs.Surv.competing("t", "c")
VALUES = ("incidence", "std_error", "lower", "upper")


@each_reference("incidence")
def test_agrees_with_survfit_and_cuminc(case):
    y, by = outcome_of_study(case["study"], weights=case["weights"]), case["by"]
    data = competing_study(case["study"])
    result = rs.cumulative_incidence(data, y, by=by)
    keys = data[by].unique().sort() if by else [None]
    for key, curve in zip(keys, case["curves"], strict=True):
        found = result.at(curve["time"]).filter(pl.col(by) == key if by else True)
        assert_columns(found, {name: curve[name] for name in VALUES})
        if "cuminc" in curve:
            assert_close(found["incidence"], curve["cuminc"])


@pytest.mark.parametrize("grid", ["days", "continuous"])
@pytest.mark.parametrize("entry", [None, "entry"])
@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("cluster", [None, "family"])
def test_errors_are_the_derivatives_by_each_units_weight(grid, entry, weights, cluster):
    data = competing_cohort(90, grid=grid, seed=2)
    y = rs.Surv.competing("time", "cause", entry=entry, weights=weights)
    table = rs.cumulative_incidence(data, y, by="stratum", cluster=cluster).table
    for (stratum, code), found in table.group_by("stratum", "cause"):
        rows = data.filter(stratum=stratum)
        start = rows["entry"].to_numpy() if entry else -np.inf
        weight = rows["weight"].to_numpy() if weights else np.ones(rows.height)
        columns = (start, rows["time"].to_numpy(), rows["cause"].to_numpy(), weight)
        times, unit = np.unique(rows["time"]), rows[cluster or "id"].to_numpy()
        expected = {
            "time": times,
            "incidence": oracle.incidence(*columns, code, times),
            "std_error": oracle.jackknife_error(*columns, unit, code, times),
        }
        assert_columns(found, expected, rtol=1e-10)


def test_a_group_with_one_cluster_has_no_errors():
    data = frame(t=[1, 2, 3] * 2, c=[1, 2, 0] * 2, g=list("aaabbb"), site=[1, 1, 1, 2, 3, 4])
    result = rs.cumulative_incidence(data, Y, by="g", cluster="site")
    # Three clusters of one give the binomial error, √(p (1 − p) / 3) with p = 1/3.
    error = (2 / 27) ** 0.5
    assert_columns(result.at(1), {"std_error": [None, 0, error, 0]})
    assert_columns(
        result.at(3), {"incidence": [1 / 3] * 4, "std_error": [None, None, error, error]}
    )
    assert result.at(3)["lower"].is_null().to_list() == [True, True, False, False]


def test_a_heavy_row_leaves_no_trace_in_the_errors():
    data = competing_cohort(60, grid="continuous")
    heavy = data[:1].with_columns(id=-1, entry=0.0, time=1e-4, cause=0, weight=1e9)
    y = rs.Surv.competing("time", "cause", entry="entry", weights="weight")
    both = pl.concat([data, heavy], how="vertical_relaxed")
    found, expected = (rs.cumulative_incidence(rows, y).at([1, 3, 5]) for rows in (both, data))
    assert_frame_equal(found, expected, rel_tol=1e-10)


@pytest.mark.parametrize("cluster", [None, "family"])
def test_counts_with_weights_equal_repeated_rows(cluster):
    data, options = competing_cohort(300), {"entry": "entry", "weights": "weight"}
    counted = rs.Surv.competing("time", "cause", counts="count", **options)
    plain = rs.Surv.competing("time", "cause", **options)
    assert_frame_equal(
        rs.cumulative_incidence(data, counted, cluster=cluster).table,
        rs.cumulative_incidence(repeated(data), plain, cluster=cluster).table,
        rel_tol=1e-10,
    )


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("entry", [None, "entry"])
def test_incidences_and_survival_sum_to_one(grid, entry):
    data = competing_cohort(2000, grid=grid)
    table = rs.cumulative_incidence(data, rs.Surv.competing("time", "cause", entry=entry)).table
    total = table.group_by("time").agg(pl.col("incidence").sum()).sort("time")
    survival = rs.kaplan_meier(data, rs.Surv("time", "event", entry=entry)).table["survival"]
    assert_close(total["incidence"] + survival, np.ones(total.height), rtol=1e-13)


@pytest.mark.parametrize("everyone", [False, True])
def test_one_cause_gives_the_complement_of_kaplan_meier(everyone):
    data = competing_cohort(3000, grid="continuous").with_columns(pl.col("event") | everyone)
    found = rs.cumulative_incidence(data, rs.Surv.competing("time", "event", censored=False)).table
    expected = rs.kaplan_meier(data, rs.Surv("time", "event")).table
    assert_close(found["incidence"], 1 - expected["survival"], rtol=1e-11)
    assert_close(found["std_error"], expected["std_error"], rtol=1e-10)


@pytest.mark.parametrize("grid", [[0, 2], [0, 1, 2, 3], [2, 0.5, 0]])
def test_an_event_at_zero_counts_on_any_grid(grid):
    result = rs.cumulative_incidence(frame(t=[0, 2, 3, 4], c=[1, 1, 2, 0]), Y)
    found = result.at(grid).filter(cause=1)["incidence"]
    assert_close(found, [0.25 if t < 2 else 0.5 for t in grid])


def test_tied_causes_need_no_jitter():
    table = rs.cumulative_incidence(frame(t=[1, 1, 2, 3], c=[1, 2, 1, 0]), Y).table
    assert table.columns == ["cause", "time", *VALUES]
    assert table["cause"].to_list() == [1, 1, 1, 2, 2, 2]
    assert_close(table["incidence"], [0.25, 0.5, 0.5, 0.25, 0.25, 0.25])


def test_near_ties_are_one_time():
    result = rs.cumulative_incidence(frame(t=[0.3, 0.1 + 0.2, 1], c=[0, 1, 1]), Y)
    assert_close(result.at(0.3)["incidence"], [1 / 3])


def test_curves_start_at_zero_and_end_with_follow_up():
    data = frame(t=[1, 2, 3, 1, 2], c=[1, 2, 0, 1, 1], g=list("aaabb"))
    result = rs.cumulative_incidence(data, Y, by="g")
    assert_columns(result.at(0.5), dict.fromkeys(VALUES, [0] * 4))
    assert_columns(
        result.at(9), {"incidence": [None, None, 1, 0], "std_error": [None] * 2 + [0] * 2}
    )
    assert_close(result.at(9, beyond="last")["incidence"], [1 / 3, 1 / 3, 1, 0])


@pytest.mark.filterwarnings("ignore:there are no events")
def test_without_events_there_are_no_curves():
    result = rs.cumulative_incidence(frame(t=[1, 2], c=[0, 0], g=[1, 2]), Y, by="g")
    assert result.table.shape == result.at([1, 2]).shape == (0, 7)
    assert "events = 0" in str(result)


def test_survival_that_ends_before_others_enter_warns():
    data = frame(a=[0, 3, 3], t=[1, 5, 6], c=[1, 2, 0])
    with pytest.warns(rs.DataWarning, match="falls to 0 at time 1"):
        result = rs.cumulative_incidence(data, rs.Surv.competing("t", "c", entry="a"))
    assert_close(result.at(6)["incidence"], [1, 0])


def test_rows_after_a_subjects_event_are_refused():
    data = frame(a=[0, 2, 0], t=[2, 5, 6], c=[1, 2, 0], id=[7, 7, 8])
    with pytest.raises(rs.DataError) as caught:
        rs.cumulative_incidence(data, rs.Surv.competing("t", "c", entry="a", id="id"))
    assert_mentions(caught, "row 0", "'id'", "first event")


def test_a_key_may_not_clash_with_the_result():
    with pytest.raises(rs.DataError, match="'cause' clashes"):
        rs.cumulative_incidence(frame(t=[1], c=[1], cause=[1]), Y, by="cause")
