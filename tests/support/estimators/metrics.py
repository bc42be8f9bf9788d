"""The metrics that refuse `entry`, which every shared test uses. They have a list of their own."""

import polars as pl

import riskset as rs
from support.estimators.entry import Estimator, fields
from support.predictions import predicted

# Within the follow-up of any cohort in days or continuous time.
AT = [5, 12.5, 20]
_SURVIVAL = [predicted(time, 50) for time in AT]

WITHOUT_ENTRY = [
    Estimator(
        "uno",
        lambda data, y: rs.concordance(data, y, risk="risk", method="uno", tau=AT[-1]),
        rs.Concordance,
        report=lambda c: fields(c, "n", "estimate", "std_error", "concordant", "tied_time"),
        prints=("uno", "time 20"),
    ),
    Estimator(
        "concordance",
        lambda data, y: rs.compare_concordance(data, y, "risk", "x2", method="uno", tau=AT[-1]),
        rs.ConcordanceDifference,
        report=lambda found: fields(found, "n", "difference", "std_error", "lower", "upper"),
        prints=("difference", "first - second", "95% limits"),
    ),
    Estimator(
        "brier_score",
        lambda data, y: rs.brier_score(data, y, survival=_SURVIVAL, at=AT, level=0.95),
        rs.BrierScore,
        report=lambda result: fields(result, "n", "table", "integrated"),
        prints=("brier", "integrated"),
    ),
    Estimator(
        "auc",
        lambda data, y: rs.auc(data, y, risk=pl.col("risk").round(2), at=AT, level=0.95),
        rs.Auc,
        report=lambda result: fields(result, "n", "table"),
        prints=("auc",),
    ),
    Estimator(
        "calibration",
        lambda data, y: rs.calibration(data, y, survival=_SURVIVAL[0].round(3), at=AT[0]),
        rs.Calibration,
        report=lambda result: fields(result, "n", "table"),
        prints=("calibration", "predicted", "observed"),
    ),
]
