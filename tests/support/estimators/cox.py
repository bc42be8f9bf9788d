"""Cox regression with sandwich variances, and its test of proportional hazards."""

from typing import Any

import riskset as rs
from support.cohorts import COVARIATES
from support.estimators.entry import Estimator, fields


def _weighted(data, y: rs.Surv) -> rs.CoxFit:
    weighted = rs.Surv._of(y._outcome.changed(weights="x3"))
    return rs.cox(data, weighted, ["x1", "x2"], strata="stratum")


def _clustered(data, y: rs.Surv) -> rs.CoxFit:
    return rs.cox(data, y, ["x1", "x2"], offset="offset", cluster=["group", "stratum"])


def _report(fit: rs.CoxFit) -> dict[str, Any]:
    return fields(fit, "n", "n_events", "coefficients", "covariance", "log_likelihood") | {
        "tests": [fit.wald.statistic, fit.score.statistic],
        "baseline": fit.baseline_hazard(),
    }


ESTIMATORS = [
    Estimator(
        "cox_weighted",
        _weighted,
        rs.CoxFit,
        keys=("stratum",),
        measures=tuple(COVARIATES),
        report=_report,
        prints=("cox", "robust"),
    ),
    Estimator(
        "cox_clustered",
        _clustered,
        rs.CoxFit,
        keys=("group", "stratum"),
        measures=("x1", "x2", "offset"),
        report=_report,
        prints=("cox", "robust"),
    ),
    Estimator(
        "cox_proportional_hazards",
        lambda data, y: _weighted(data, y).test_proportional_hazards(),
        rs.ProportionalHazardsTest,
        keys=("stratum",),
        measures=tuple(COVARIATES),
        report=lambda test: fields(test, "n", "table") | {"overall": test.overall.statistic},
        prints=("proportional", "rho", "overall"),
    ),
]
