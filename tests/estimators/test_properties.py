"""Rewritings of the data that change no result, and arbitrary small tables against the oracles."""

import warnings

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings, strategies as st

import riskset as rs
from support import oracles
from support.cohorts import COVARIATES, GRIDS, LARGE, chunked, cohort, repeated, shuffled, split
from support.compare import assert_close, assert_columns, assert_fields, assert_same_numbers
from support.estimators import each_estimator
from support.oracles import Rows

Y = rs.Surv("time", "event")
each_grid = pytest.mark.parametrize("grid", GRIDS)
each_entry = pytest.mark.parametrize("entry", [None, "entry"])
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)


@each_estimator
@each_grid
@each_entry
class TestRewritings:
    def test_row_order_changes_nothing(self, estimator, grid, entry):
        data, y = cohort(500, seed=1, grid=grid), rs.Surv("time", "event", entry=entry)
        expected = estimator(data, y)
        for other in (shuffled(data), data.sort("time"), data.sort("time", descending=True)):
            assert_same_numbers(estimator(other, y), expected, rtol=1e-10)

    def test_chunking_changes_nothing(self, estimator, grid, entry):
        data, y = cohort(500, seed=2, grid=grid), rs.Surv("time", "event", entry=entry)
        assert_same_numbers(estimator(chunked(data), y), estimator(data, y), rtol=1e-12)

    def test_counts_equal_repeated_rows(self, estimator, grid, entry):
        data = cohort(500, seed=3, grid=grid)
        assert_same_numbers(
            estimator(data, rs.Surv("time", "event", entry=entry, counts="count")),
            estimator(repeated(data), rs.Surv("time", "event", entry=entry)),
            rtol=1e-10,
        )

    def test_splitting_rows_changes_nothing(self, estimator, grid, entry):
        data = cohort(500, seed=4, grid=grid)
        if entry is None:
            data = data.with_columns(entry=-np.inf)
        an_event_time = data.filter("event")["time"].quantile(0.3, "nearest")
        pieces = split(split(data, an_event_time), an_event_time * 2.123)
        assert_same_numbers(
            estimator(shuffled(pieces), rs.Surv("time", "event", entry="entry", id="id")),
            estimator(data, rs.Surv("time", "event", entry=entry)),
            rtol=1e-10,
        )


@each_estimator
@pytest.mark.parametrize("grid", ["days", "continuous"])
def test_chunks_that_cut_across_blocks_of_rows_change_nothing(estimator, grid):
    data, y = cohort(LARGE, grid=grid), rs.Surv("time", "event", entry="entry", counts="count")
    assert_same_numbers(estimator(chunked(data), y), estimator(data, y), rtol=1e-12)


@each_estimator
def test_an_entry_before_the_origin_changes_nothing(estimator):
    data = cohort(500).with_columns(pl.col("time") - 1, entry=-np.inf)
    found = estimator(data, rs.Surv("time", "event", entry="entry"))
    assert_same_numbers(found, estimator(data, Y), rtol=1e-10)


@each_grid
@each_entry
@pytest.mark.parametrize(
    "transform",
    [pl.Expr.sqrt, pl.Expr.log1p, lambda t: t**3, lambda t: t * 1e-9, lambda t: t * 1e12 + 5],
    ids=["sqrt", "log1p", "cube", "tiny", "huge"],
)
def test_cox_sees_only_the_order_of_times(grid, entry, transform):
    data, y = cohort(500, seed=5, grid=grid), rs.Surv("time", "event", entry=entry)
    expected = rs.cox(data, y, COVARIATES)
    fit = rs.cox(data.with_columns(transform(pl.col("time", "entry"))), y, COVARIATES)
    assert_columns(fit.coefficients, expected.coefficients["estimate", "std_error"].to_dict())


@each_entry
@pytest.mark.parametrize("strata", [None, "stratum"])
@pytest.mark.parametrize("seed", range(3))
def test_logrank_is_the_score_test_when_no_events_tie(entry, strata, seed):
    data, y = cohort(300, seed=seed, grid="continuous"), rs.Surv("time", "event", entry=entry)
    test = rs.logrank(data, y, by="group", strata=strata)
    score = rs.cox(data, y, ["group"], strata=strata).score
    assert_fields(test, {"statistic": score.statistic, "df": 2, "p_value": score.p_value})


@st.composite
def small_tables(draw) -> pl.DataFrame:
    """Few rows on few times, so that every kind of tie and empty risk set turns up."""
    row = st.tuples(
        st.integers(0, 5), st.integers(1, 7), st.booleans(), st.integers(0, 2), st.integers(0, 1)
    )
    names = ["time", "length", "event", "group", "stratum"]
    data = pl.DataFrame(draw(st.lists(row, min_size=1, max_size=12)), names, orient="row")
    unit = draw(st.sampled_from([1.0, 0.1, 1e9]))
    return data.with_columns(
        pl.col("time") * unit, entry=(pl.col("time") - pl.col("length")) * unit
    )


@each_entry
@seeded
@given(data=small_tables())
def test_curves_of_any_small_table(entry, data):
    y, rows = rs.Surv("time", "event", entry=entry), Rows.of(data, entry=entry)
    with warnings.catch_warnings(action="ignore", category=rs.DataWarning):
        assert_columns(rs.kaplan_meier(data, y).table, oracles.kaplan_meier(rows))
        assert_columns(rs.nelson_aalen(data, y).table, oracles.nelson_aalen(rows))


@each_entry
@seeded
@given(data=small_tables().filter(lambda data: data["group"].n_unique() > 1))
@pytest.mark.filterwarnings("ignore:there are no events")
def test_logrank_of_any_small_table(entry, data):
    test = rs.logrank(data, rs.Surv("time", "event", entry=entry), by="group", strata="stratum")
    expected = oracles.logrank(Rows.of(data, entry=entry), data["group"], data["stratum"])
    assert test.df == expected["df"]
    assert_close(test.statistic, expected["statistic"])
    assert_close(test.table["expected"], expected["expected"])


@each_entry
@seeded
@given(data=small_tables())
@pytest.mark.filterwarnings("ignore:there are no events")
def test_concordance_of_any_small_table(entry, data):
    y, rows = rs.Surv("time", "event", entry=entry), Rows.of(data, entry=entry)
    result = rs.concordance(data, y, risk="group", strata="stratum")
    assert_fields(result, oracles.concordance(rows, data["group"], strata=data["stratum"]))
