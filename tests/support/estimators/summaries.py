"""Summaries of curves, life tables, and weighted and pairwise tests."""

import polars as pl

import riskset as rs
from support.estimators.entry import Estimator, fields

# Cohorts are timed in days or in years, so these suit both.
_TIMES = [0, 0.02, 0.1, 5, 12.5, 30]


def _curves(data, y):
    return rs.kaplan_meier(data, y, by="group", cluster="stratum")


def _means(curves) -> dict:
    return {"table": curves.table, "rmst": curves.rmst(20), "pairs": curves.compare_rmst(0.1)}


ESTIMATORS = [
    Estimator(
        "clustered_kaplan_meier",
        _curves,
        rs.KaplanMeier,
        keys=("group", "stratum"),
        report=_means,
        prints=("kaplan", "robust"),
    ),
    Estimator(
        "smoothed_hazard",
        lambda data, y: rs.nelson_aalen(data, y, by="group").smoothed_hazard(_TIMES, bandwidth=4),
        pl.DataFrame,
        keys=("group",),
    ),
    Estimator(
        "life_table",
        lambda data, y: rs.life_table(data, y, _TIMES, by="group"),
        rs.LifeTable,
        keys=("group",),
        report=lambda result: fields(result, "n", "table"),
        prints=("life table", "n_enter"),
    ),
    Estimator(
        "pairwise_logrank",
        lambda data, y: rs.pairwise_logrank(data, y, "group", strata="stratum", weighting="peto"),
        rs.PairwiseLogRank,
        keys=("group", "stratum"),
        report=lambda result: fields(result, "n", "table"),
        prints=("pairwise", "peto", "holm"),
    ),
]
