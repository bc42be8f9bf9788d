"""Factors with many levels have sums of their own, which must equal those of plain indicators."""

import numpy as np
import polars as pl
import pytest

import riskset as rs
from support.cohorts import LARGE, cohort
from support.compare import assert_close, assert_covariance


@pytest.fixture(scope="module", params=["days", "continuous"])
def data(request):
    rng = np.random.default_rng(1)
    # The second factor's level 5 is most rows', so it stays among the dense columns.
    common = np.where(rng.random(LARGE) < 0.7, 5, rng.integers(0, 15, LARGE))
    return cohort(LARGE, grid=request.param).with_columns(a=rng.integers(0, 20, LARGE), b=common)


@pytest.mark.parametrize(
    ("outcome", "options", "numbers"),
    [
        ({}, {}, []),
        ({"entry": "entry", "counts": "count"}, {"strata": "stratum"}, ["x1"]),
        ({"weights": "x3"}, {"offset": "offset", "ties": "breslow"}, ["x1", "x2"]),
    ],
)
def test_large_factors_equal_their_indicators(data, outcome, options, numbers):
    y = rs.Surv("time", "event", **outcome)
    a, b = (
        {f"{name}{level}": pl.col(name) == level for level in range(1, levels)}
        for name, levels in (("a", 20), ("b", 15))
    )
    expected = rs.cox(data.with_columns(**a, **b), y, [*a, *numbers, *b], **options)
    fit = rs.cox(data, y, [rs.categorical("a"), *numbers, rs.categorical("b")], **options)
    assert_close(fit.coefficients["estimate"], expected.coefficients["estimate"], rtol=1e-10)
    assert_covariance(fit.covariance, expected.covariance, rtol=1e-10)
    assert_close(fit.score.statistic, expected.score.statistic, rtol=1e-10)
    assert_close(fit.baseline_hazard()["survival"], expected.baseline_hazard()["survival"])
    streamed = rs.cox(
        rs.stream(data.lazy(), memory="80MB"),
        y,
        [rs.categorical("a"), *numbers, rs.categorical("b")],
        **options,
    )
    assert_covariance(streamed.covariance, expected.covariance, rtol=1e-9)
