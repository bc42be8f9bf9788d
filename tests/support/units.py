"""Data with weights and clusters, and every way of making independent units from them."""

import numpy as np
import polars as pl
import pytest

import riskset as rs
from support.cohorts import cohort, shuffled, split
from support.studies import outcome_columns, study


def reference_input(case: dict) -> tuple[pl.DataFrame, rs.Surv]:
    """A study with the columns of tests/reference/units.R, and the case's outcome."""
    row = pl.int_range(pl.len())
    data = study(case["study"]).with_columns(weight=0.5 + (row % 7) / 4, family=row % 23)
    weights = "weight" if case["weighted"] else None
    return data, rs.Surv(**outcome_columns(case["study"]), weights=weights)


def pieces(grid: str = "days", n: int = 90) -> pl.DataFrame:
    """Start/stop rows whose `weight` changes within subjects, and whose `family` spans groups."""
    data = cohort(n, seed=7, grid=grid)
    for share in (0.3, 0.6):
        data = split(data, data["time"].quantile(share, "nearest"))
    weight = np.random.default_rng(0).lognormal(size=data.height)
    return shuffled(data.with_columns(weight=weight, family=pl.col("id") % 11))


class Design:
    """Options of the outcome and a cluster, and the masses and units that they stand for."""

    def __init__(self, cluster: str | None = None, **options: str):
        self.cluster, self.options = cluster, options
        self.y = rs.Surv("time", "event", **options)
        self.entry = options.get("entry")

    def __str__(self) -> str:
        return "-".join([*self.options, *["cluster"] * bool(self.cluster)])

    def mass(self, data: pl.DataFrame) -> np.ndarray:
        return data["weight"].to_numpy() if "weights" in self.options else np.ones(data.height)

    def unit(self, data: pl.DataFrame) -> np.ndarray:
        key = self.cluster or self.options.get("id")
        return data[key].to_numpy() if key else np.arange(data.height)


each_design = pytest.mark.parametrize(
    "design",
    [
        Design(weights="weight"),
        Design("family"),
        Design(weights="weight", entry="entry"),
        Design(weights="weight", entry="entry", id="id"),
        Design("family", weights="weight", entry="entry", id="id"),
    ],
    ids=str,
)
