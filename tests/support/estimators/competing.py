"""Cumulative incidence and Gray's test. Fine-Gray takes no entry, so it has tests of its own."""

from dataclasses import replace

import polars as pl

import riskset as rs
from support.estimators.entry import Estimator, fields


def _competing(data, y: rs.Surv) -> rs.Surv:
    """The same outcome, with its events split between two causes.

    The event column stays, so that a fault in it is reported as for any other estimator.
    """
    cause = pl.col("event")
    if not isinstance(data, pl.DataFrame) or data.schema.get("event") not in (pl.String, pl.List):
        cause = cause.cast(pl.Float64) * (1 + (pl.col("risk") > 0))
    return rs.Surv._of(replace(y._outcome.changed(cause=cause), kind="competing", censored=0))


ESTIMATORS = [
    Estimator(
        "cumulative_incidence",
        lambda data, y: rs.cumulative_incidence(data, _competing(data, y), by="group"),
        rs.CumulativeIncidence,
        keys=("group",),
        report=lambda curves: fields(curves, "n", "table"),
        prints=("incidence", "cause"),
    ),
    Estimator(
        "gray_test",
        lambda data, y: rs.gray_test(data, _competing(data, y), "group", cause=1, strata="stratum"),
        rs.GrayTest,
        keys=("group", "stratum"),
        report=lambda test: fields(test, "n", "statistic", "df", "table", "covariance"),
        prints=("gray", "observed", "expected"),
    ),
]
