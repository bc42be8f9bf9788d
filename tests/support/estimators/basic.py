"""Curves, the log-rank test, Cox regression and concordance."""

from typing import Any

import polars as pl

import riskset as rs
from support.cohorts import COVARIATES
from support.estimators.entry import Estimator, fields


def _cox_report(fit) -> dict[str, Any]:
    return fields(fit, "n", "n_events", "coefficients", "covariance", "aic", "bic") | {
        "log_likelihoods": [fit.null_log_likelihood, fit.log_likelihood],
        "tests": [test.statistic for test in (fit.likelihood_ratio, fit.wald, fit.score)],
        "baseline": fit.baseline_hazard(),
    }


_PAIRS = ("concordant", "discordant", "tied_risk", "tied_time")

ESTIMATORS = [
    Estimator(
        "risk_table",
        lambda data, y: rs.risk_table(data, y, by="group"),
        pl.DataFrame,
        keys=("group",),
    ),
    Estimator(
        "kaplan_meier",
        lambda data, y: rs.kaplan_meier(data, y, by="group"),
        rs.KaplanMeier,
        keys=("group",),
        report=lambda curve: fields(curve, "n", "table") | {"median": curve.median()},
        prints=("kaplan", "median"),
    ),
    Estimator(
        "nelson_aalen",
        lambda data, y: rs.nelson_aalen(data, y, by="group"),
        rs.NelsonAalen,
        keys=("group",),
        report=lambda curve: fields(curve, "n", "table"),
        prints=("nelson",),
    ),
    Estimator(
        "logrank",
        lambda data, y: rs.logrank(data, y, by="group", strata="stratum"),
        rs.LogRank,
        keys=("group", "stratum"),
        report=lambda test: fields(test, "n", "statistic", "df", "table", "covariance"),
        prints=("log-rank", "observed", "expected"),
    ),
    Estimator(
        "cox",
        lambda data, y: rs.cox(data, y, COVARIATES, strata="stratum", offset="offset"),
        rs.CoxFit,
        keys=("stratum",),
        measures=(*COVARIATES, "offset"),
        report=_cox_report,
        prints=("cox", *COVARIATES),
    ),
    Estimator(
        "concordance",
        lambda data, y: rs.concordance(data, y, risk="risk", strata="stratum"),
        rs.Concordance,
        keys=("stratum",),
        measures=("risk",),
        report=lambda result: fields(result, "n", "estimate", "std_error", *_PAIRS),
        prints=("concordan",),
    ),
]
