"""Large fits set outliers apart and start from guesses. Neither may change a result."""

import numpy as np
import polars as pl
import pytest

import riskset as rs
from support.cohorts import COVARIATES, LARGE, cohort, with_value
from support.compare import assert_close, assert_covariance

# The most steps with which a search takes no guess.
UNGUESSED = 19
each_grid = pytest.mark.parametrize("grid", ["days", "continuous"])
each_entry = pytest.mark.parametrize("entry", [None, "entry"])


def with_row(data: pl.DataFrame, **values) -> pl.DataFrame:
    return pl.concat([data, data.head(1).with_columns(**values)], how="vertical_relaxed")


def assert_same_fit(fit, expected):
    assert fit.converged
    assert fit.coefficients["status"].equals(expected.coefficients["status"])
    assert_close(fit.coefficients["estimate"], expected.coefficients["estimate"], rtol=1e-10)
    assert_covariance(fit.covariance, expected.covariance, rtol=1e-9)
    assert_close(fit.log_likelihood, expected.log_likelihood, rtol=1e-13)


@each_grid
@each_entry
@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize(
    "row",
    [
        {"x1": 9999.0, "entry": 0.0, "time": 1e-5, "event": True},
        {"x1": -9999.0, "entry": 100.0, "time": 300.0, "event": False},
        {"x1": -9999.0, "entry": 100.0, "time": 2000.0, "event": True},
    ],
    ids=["dies first", "censored", "dies last"],
)
def test_an_outlier_that_the_model_foresees_changes_nothing(grid, entry, robust, row):
    data, y = cohort(LARGE, grid=grid), rs.Surv("time", "event", entry=entry)
    fit, expected = (rs.cox(d, y, COVARIATES, robust=robust) for d in (with_row(data, **row), data))
    assert_same_fit(fit, expected)
    assert fit.iterations <= expected.iterations


@each_grid
@pytest.mark.parametrize("x", [120.0, 9999.0])
def test_nor_does_one_that_enters_just_before_its_event(grid, x):
    data, y = cohort(LARGE, grid=grid), rs.Surv("time", "event", entry="entry")
    late = with_row(data, x1=x, entry=300.500001, time=300.500002, event=True)
    assert_same_fit(rs.cox(late, y, COVARIATES), rs.cox(data, y, COVARIATES))


@each_grid
@each_entry
@pytest.mark.parametrize("rows", [[5], list(range(0, LARGE, 301))], ids=["one", "hundreds"])
@pytest.mark.parametrize("code", [-999.0, 999.0])
def test_a_pilot_leads_to_the_same_maximum_in_few_steps(grid, entry, rows, code):
    data = with_value(cohort(LARGE, grid=grid), "x1", rows, code)
    y = rs.Surv("time", "event", entry=entry, counts="count")
    fit, expected = (
        rs.cox(data, y, [*COVARIATES, "group"], strata="stratum", offset="offset", max_iter=steps)
        for steps in (100, UNGUESSED)
    )
    assert_same_fit(fit, expected)
    assert fit.iterations <= 4


@each_grid
def test_a_pilot_serves_fine_gray(grid):
    data = with_value(cohort(LARGE, grid=grid), "x1", [5, 6, 7], -999.0)
    data = data.with_columns(cause=pl.col("event") * (1 + (pl.col("id") % 3 == 0)))
    y = rs.Surv.competing("time", "cause")
    fits = (rs.fine_gray(data, y, COVARIATES, cause=1, max_iter=k) for k in (100, UNGUESSED))
    assert_same_fit(*fits)


def wide(grid: str) -> tuple[pl.DataFrame, list[str]]:
    noise = pl.DataFrame(np.random.default_rng(1).normal(size=(9000, 33)))
    return cohort(9000, grid=grid).with_columns(noise), [*COVARIATES, *noise.columns]


@each_grid
@each_entry
def test_steps_without_information_lead_to_the_same_maximum(grid, entry):
    (data, names), y = wide(grid), rs.Surv("time", "event", entry=entry, weights="x3")
    fit, expected = (rs.cox(data, y, names, max_iter=steps) for steps in (100, UNGUESSED))
    assert_same_fit(fit, expected)
    assert fit.iterations < expected.iterations


@each_grid
def test_they_hide_no_term_that_lacks_an_estimate(grid):
    data, names = wide(grid)
    data = data.with_columns(
        twice=2 * pl.col("x1"), spared=~pl.col("event") & (pl.col("id") % 500 == 0)
    )
    with pytest.warns(rs.DataWarning), pytest.warns(rs.ConvergenceWarning):
        fit = rs.cox(data, rs.Surv("time", "event"), [*names, "twice", "spared"])
    assert fit.coefficients["status"].to_list() == ["ok"] * len(names) + ["aliased", "unbounded"]
