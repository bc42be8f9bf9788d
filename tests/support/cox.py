"""Fitting Cox models with any mix of options, and holding their diagnostics to the definition."""

import numpy as np
import polars as pl
import pytest

import riskset as rs
from support.compare import assert_close, assert_covariance
from support.oracles import Rows, design_matrix
from support.oracles.cox_diagnostics import Problem

BY_ROW = ("martingale", "deviance", "score", "dfbeta")
BY_EVENT = ("schoenfeld", "scaled_schoenfeld")
KINDS = (*BY_ROW, *BY_EVENT)
TRANSFORMS = ("km", "identity", "log", "rank")

each_ties = pytest.mark.parametrize("ties", ["efron", "breslow"])

# The column that each option reads.
_OUTCOME = {"entry": "entry", "id": "id", "counts": "count", "weights": "weight"}
_MODEL = {"strata": "stratum", "offset": "offset", "cluster": "family"}


def with_design(data: pl.DataFrame) -> pl.DataFrame:
    """Adds made-up weights, counts and clusters, as tests/reference/cox_diagnostics.R does."""
    row = pl.int_range(pl.len())
    subject = pl.col("id") if "id" in data.columns else row
    return data.with_columns(
        id=subject, weight=0.5 + row % 7 / 4, count=1 + subject % 3, family=subject % 31
    )


def fit_with(data, covariates, *uses: str, missing="raise", **options) -> rs.CoxFit:
    """A fit of `time` and `event`. `uses` are the options of `Surv` and `cox` to turn on."""
    outcome = {use: _OUTCOME[use] for use in uses if use not in _MODEL}
    model = {use: _MODEL[use] for use in uses if use in _MODEL}
    y = rs.Surv("time", "event", missing=missing, **outcome)
    return rs.cox(data, y, covariates, **model, **options)


def problem_of(data: pl.DataFrame, covariates, *uses: str, ties: str = "efron") -> Problem:
    """The oracle's form of `fit_with`, which knows no counts."""

    def column(use: str, default):
        return data[(_OUTCOME | _MODEL)[use]].to_numpy() if use in uses else default

    n = data.height
    return Problem(
        Rows.of(data, entry="entry" if "entry" in uses else None),
        design_matrix(data, covariates),
        weights=column("weights", np.ones(n)),
        offset=column("offset", np.zeros(n)),
        strata=column("strata", None),
        units=np.unique(column("cluster", column("id", np.arange(n))), return_inverse=True)[1],
        ties=ties,
    )


def values(fit: rs.CoxFit, kind: str, **options) -> np.ndarray:
    """Residuals as a matrix, with NaN for null."""
    return fit.residuals(kind, **options).drop("row", "time", strict=False).to_numpy()


def statistics(test) -> list[float | None]:
    return [*test.table["statistic"], test.overall.statistic]


def assert_matrix(actual, expected, tolerance: float, name: str = ""):
    """Each column is held to a share of its largest value, since residuals are differences."""
    scale = np.abs(expected).max(axis=0)
    assert_close(actual / scale, expected / scale, rtol=0, atol=tolerance, name=name)


def assert_definition(data, covariates, *uses, ties="efron", tolerance=1e-9, transforms=("km",)):
    """A robust fit, its residuals and its tests of proportional hazards equal the oracle's."""
    fit = fit_with(data, covariates, *uses, ties=ties, robust=True)
    problem = problem_of(data, covariates, *uses, ties=ties)
    beta = fit.coefficients["estimate"].to_numpy()
    expected, close = problem.diagnostics(beta), {"rtol": tolerance, "atol": tolerance}

    assert np.abs(expected["step"] / expected["sandwich"].diagonal() ** 0.5).max() < tolerance
    assert_covariance(fit.covariance, expected["sandwich"], rtol=tolerance)
    assert_close(fit.wald.statistic, beta @ np.linalg.solve(expected["sandwich"], beta), **close)
    assert_close(fit.score.statistic, problem.robust_score(), name="score test", **close)
    for kind in KINDS:
        assert_matrix(values(fit, kind), expected[kind], tolerance, kind)
    assert fit.residuals("schoenfeld")["row"].to_list() == expected["events"].tolist()
    for transform in transforms:
        for robust in (False, True):
            test = fit.test_proportional_hazards(transform, robust=robust)
            trend = problem.trend(beta, transform, robust=robust)
            assert_close(statistics(test), trend["statistics"], name=transform, **close)
            assert_close(test.table["rho"], trend["rho"], name="rho", **close)
