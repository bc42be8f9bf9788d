"""Data with competing causes, in which `cause` is 0 for censoring."""

from functools import cache

import numpy as np
import polars as pl
from polars import col

import riskset as rs
from support.cohorts import cohort
from support.studies import study


@cache
def competing_study(name: str) -> pl.DataFrame:
    """The public studies as tests/reference/competing.R defines them."""
    if name == "pbc":
        return study("pbc").with_columns(cause="status", weight=col("albumin") / 4)
    progressed = col("pstat") == 1
    data = study("mgus2").with_columns(
        exit=pl.when(progressed).then("ptime").otherwise("futime"),
        cause=pl.when(progressed).then(1).otherwise(2 * col("death")),
        weight=0.5 + (col("id") % 7) / 4,
        decade=col("dxyr") // 10,
    )
    if name == "mgus2_by_age":
        older = data.filter(col("age") >= 50)
        return older.with_columns(entry=12 * col("age"), exit=12 * col("age") + col("exit"))
    return data if name == "mgus2" else data.with_columns((col("exit") / 12).ceil())


def outcome_of_study(name: str, **options) -> rs.Surv:
    entry = "entry" if name == "mgus2_by_age" else None
    return rs.Surv.competing("exit", "cause", entry=entry, missing="drop", **options)


def competing_cohort(n: int, *, seed: int = 0, grid: str = "days") -> pl.DataFrame:
    """A cohort with three causes, a `weight` and a `family`."""
    rng = np.random.default_rng(seed + 1000)
    return cohort(n, seed=seed, grid=grid).with_columns(
        cause=col("event") * pl.Series(rng.choice([1, 2, 5], n, p=[0.5, 0.3, 0.2])),
        weight=rng.uniform(0.2, 3, n),
        family=rng.integers(0, n // 4, n),
    )
