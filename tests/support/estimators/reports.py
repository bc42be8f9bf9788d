"""Subgroups, and the unadjusted ratios."""

import polars as pl

import riskset as rs
from support.estimators.entry import Estimator, fields

ESTIMATORS = [
    Estimator(
        "subgroups",
        lambda data, y: rs.subgroups(data, y, "x2", "stratum", ["x1"], strata="group"),
        rs.Subgroups,
        keys=("group",),
        measures=("x1",),
        report=lambda found: fields(found, "n", "n_events", "table"),
        prints=("subgroup", "p_interaction", "overall"),
    ),
    Estimator(
        "univariable",
        lambda data, y: rs.univariable(data, y, ["group"], offset="offset"),
        pl.DataFrame,
        keys=("group",),
        measures=("offset",),
    ),
]
