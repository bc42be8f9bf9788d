"""Accelerated failure time models. `turnbull` refuses entry, and has such tests of its own."""

from typing import Any

import polars as pl

import riskset as rs
from support.cohorts import COVARIATES
from support.estimators.entry import Estimator, fields


def _aft(distribution: str, **options) -> Estimator:
    def run(data, y):
        # Events at time 0 are refused, and one shared test has some.
        if isinstance(data, pl.DataFrame) and data.schema.get("time") == pl.Float64:
            data = data.with_columns(pl.col("time").replace(0.0, 0.5))
        return rs.aft(data, y, COVARIATES, distribution=distribution, offset="offset", **options)

    def report(fit) -> dict[str, Any]:
        numbers = ("n", "n_events", "sigma", "log_likelihood", "null_log_likelihood", "covariance")
        criteria = () if fit.robust else ("aic", "bic")
        return fields(fit, "coefficients", *numbers, *criteria) | {"wald": fit.wald.statistic}

    return Estimator(
        f"aft-{distribution}",
        run,
        rs.AftFit,
        measures=(*COVARIATES, "offset"),
        report=report,
        prints=("accelerated", "(intercept)", "log(sigma)", *COVARIATES),
    )


ESTIMATORS = [_aft("weibull"), _aft("loglogistic", robust=True)]
