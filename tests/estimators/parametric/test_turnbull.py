"""Turnbull's estimate against npsurv, the conditions for a maximum, and known answers."""

import pickle

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings, strategies as st
from polars import col
from polars.testing import assert_frame_equal

import riskset as rs
from support.cohorts import chunked, cohort, repeated, shuffled
from support.compare import assert_close, assert_columns, assert_mentions
from support.references import each_reference
from support.studies import study
from support.tiny import frame
from support.visits import staggered_visits

Y = rs.Surv.interval("lower", "upper")
WEIGHTED = rs.Surv.interval("lower", "upper", weights="weight")


def intervals(n: int, shape: str, seed: int = 0) -> pl.DataFrame:
    rng = np.random.default_rng(seed)
    time, visit = rng.weibull(1.5, n), rng.uniform(0, 2, n)
    if shape == "current status":
        lower, upper = np.where(time <= visit, 0, visit), np.where(time <= visit, visit, np.inf)
    else:
        width = (0.005 if shape == "narrow" else 0.5) * rng.exponential(size=(2, n))
        width *= rng.random(n) > (0.3 if shape == "partly exact" else 0)
        lower, upper = np.maximum(time - width[0], 0), time + width[1]
        upper[rng.random(n) < 0.2] = np.inf
    columns = {"weight": np.exp(rng.normal(size=n)), "count": rng.integers(0, 4, n)}
    return frame(lower=lower, upper=upper, group=rng.integers(0, 3, n), **columns)


def assert_is_maximum(estimate: rs.Turnbull, data: pl.DataFrame):
    """No time could gain by taking mass from the rest. By concavity, that is enough."""
    lower, upper, weight = data.select("lower", "upper", "weight").cast(pl.Float64).to_numpy().T
    right, mass = estimate.table.select(col("right").fill_null(np.inf), "mass").to_numpy().T
    closed = (lower == upper) | ((lower == 0) & np.isfinite(upper))
    first = np.where(closed, lower, np.nextafter(lower, np.inf))
    sums = np.concatenate([[0], np.cumsum(mass, dtype=np.longdouble)])
    chance = sums[right.searchsorted(upper, "right")] - sums[right.searchsorted(first)]
    times = np.unique(upper)
    changes = np.zeros(times.size + 1, np.longdouble)
    np.add.at(changes, times.searchsorted(first), weight / chance)
    np.add.at(changes, times.searchsorted(upper, "right"), -weight / chance)
    assert estimate.converged
    assert (mass > 0).all()
    assert_close(mass.sum(), 1, rtol=1e-12)
    assert changes.cumsum().max() <= weight.sum() * (1 + 1e-8)
    assert_close(estimate.log_likelihood, float(weight @ np.log(chance)), rtol=1e-10)
    assert_close(estimate.table["survival"], (1 - sums[1:]).astype(float), atol=1e-12)


@each_reference("turnbull")
def test_agrees_with_npsurv(case):
    data = staggered_visits(study(case["study"]), case["gap"], case["exact_every"])
    estimate = rs.turnbull(data, Y)
    assert_columns(estimate.table, case["table"], rtol=1e-6)
    assert_close(estimate.log_likelihood, case["log_likelihood"], rtol=1e-12)


@pytest.mark.parametrize("shape", ["current status", "wide", "narrow", "partly exact"])
@pytest.mark.parametrize("n", [30, 1000, 20_000])
def test_the_conditions_for_a_maximum_hold(shape, n):
    data = intervals(n, shape)
    assert_is_maximum(rs.turnbull(data, WEIGHTED), data)


def test_a_hundred_thousand_intervals():
    data = intervals(100_000, "partly exact")
    assert_is_maximum(rs.turnbull(data, WEIGHTED), data)


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(
    rows=st.lists(
        st.tuples(
            st.integers(0, 6), st.sampled_from([0, 1, 2, 4, np.inf]), st.sampled_from([1, 2, 1e4])
        ),
        min_size=1,
        max_size=12,
    )
)
@pytest.mark.filterwarnings("ignore:there are no events")
def test_any_small_table(rows):
    lower, width, weight = np.array(rows, dtype=float).T
    data = frame(lower=lower, upper=lower + width, weight=weight)
    assert_is_maximum(rs.turnbull(data, WEIGHTED), data)


def test_a_mass_that_self_consistency_only_approaches_is_zero():
    # The likelihood is p (p + q) (q + r) r, whose derivative by q at (1/2, 0, 1/2) is just level.
    estimate = rs.turnbull(frame(lower=[0, 0, 1, 2], upper=[1, 2, 3, 3]), Y)
    assert_columns(
        estimate.table, {"left": [0, 2], "right": [1, 3], "mass": [0.5, 0.5]}, rtol=1e-12
    )
    assert_close(
        estimate.at([0, 0.5, 1, 2, 2.5, 3, 9])["survival"], [1, None, 0.5, 0.5, None, 0, 0]
    )


def test_bounds_are_open_below_and_closed_above():
    data = frame(lower=[None, 0, 2, 2, 5], upper=[1, 0, 2, 3, None])
    expected = {"left": [0, 2, 2, 5], "right": [0, 2, 3, None], "survival": [0.6, 0.4, 0.2, 0]}
    estimate = rs.turnbull(data, Y)
    assert_columns(estimate.table, expected)
    assert_close(estimate.at([0, 2, 5, 6])["survival"], [0.6, 0.4, 0.2, None])


def test_nearly_equal_bounds_are_one_time():
    data = frame(lower=[0, 0.3], upper=[0.1 + 0.2, 1])
    assert rs.turnbull(data, Y).table["mass"].to_list() == [0.5, 0.5]
    exact = rs.Surv.interval("lower", "upper", tolerance=0)
    assert rs.turnbull(data, exact).table["mass"].to_list() == [1]


@pytest.mark.parametrize("grid", ["days", "continuous"])
def test_right_censored_rows_give_kaplan_meier(grid):
    data, y = cohort(2000, grid=grid), rs.Surv("time", "event", counts="count")
    table = rs.turnbull(data, y, by="group").table.drop_nulls("right")
    expected = rs.kaplan_meier(data, y, by="group").table.filter(col("n_event") > 0)
    assert_columns(table, {"right": expected["time"], "survival": expected["survival"]}, rtol=1e-10)


def test_a_tiny_mass_keeps_its_digits():
    data = frame(lower=[1, 2, 3, 0], upper=[1, 2, 3, 2.5], weight=[1, 1e-15, 1, 1])
    assert_close(rs.turnbull(data, WEIGHTED).table["mass"], [2 / 3, 2e-15 / 3, 1 / 3], atol=0)


def test_rewritings_change_nothing():
    data = intervals(500, "partly exact")
    expected = rs.turnbull(repeated(data), Y, by="group")
    counted = rs.Surv.interval("lower", "upper", counts="count", missing="drop")
    blank = pl.concat(
        [data, data.head(2).with_columns(lower=None, upper=None)], how="vertical_relaxed"
    )
    for rows in (data, shuffled(data), chunked(data), blank):
        found = pickle.loads(pickle.dumps(rs.turnbull(rows, counted, by="group")))
        assert_frame_equal(found.table, expected.table, rel_tol=1e-9, abs_tol=0)
        assert (found.n, found.n_dropped) == (expected.n, rows.height - 500)
    parts = [rs.turnbull(part, counted) for part in data.sort("group").partition_by("group")]
    assert_close(expected.log_likelihood, sum(part.log_likelihood for part in parts))
    assert "Turnbull" in repr(expected)


def test_too_few_rounds_are_reported():
    with pytest.warns(rs.ConvergenceWarning, match="max_iter"):
        assert not rs.turnbull(intervals(500, "wide"), Y, max_iter=1).converged


@pytest.mark.parametrize(
    ("y", "by", "word"),
    [
        (rs.Surv.interval("lower", "upper", entry="lower"), None, "entry="),
        (rs.Surv("lower", id="group"), None, "id="),
        (rs.Surv.competing("lower", "group"), None, "competing"),
        (rs.Surv.interval("weight", "lower"), None, "below its lower bound"),
        (Y, col("group").alias("mass"), "clashes"),
    ],
)
def test_refusals_name_the_cause(y, by, word):
    with pytest.raises(rs.DataError) as caught:
        rs.turnbull(intervals(20, "wide"), y, by=by)
    assert_mentions(caught, word)
