"""The jobs: their cohorts, the peers that could win them, and the bars riskset must clear."""

from dataclasses import dataclass, replace
from enum import StrEnum

import polars as pl

from benches.tables import count
from benches.workloads import cohort

MIN_ROWS = 1_000


class Estimator(StrEnum):
    """Each value is the name of a function in the adapters."""

    COX = "cox"
    KAPLAN_MEIER = "kaplan_meier"
    LOGRANK = "logrank"
    CONCORDANCE = "concordance"
    WEIBULL = "weibull"
    MEDIANS = "medians"


@dataclass(frozen=True)
class Job:
    name: str
    title_format: str
    estimator: Estimator
    rows: int
    bar: int
    """How many times as fast as the fastest peer riskset is to be."""
    peers: tuple[str, ...]
    """Those that could be fastest, the likeliest first. `--all-peers` adds the others."""
    beside: tuple[str, ...] = ()
    """Libraries whose times are shown, but do not count towards the ratio."""
    runs: int = 5
    """Every library is timed this many times."""
    p: int = 10
    tied: bool = True
    entry: bool = False
    groups: int = 4

    @property
    def title(self) -> str:
        return self.title_format.format(n=count(self.rows), p=self.p, groups=f"{self.groups:,}")

    @property
    def is_regression(self) -> bool:
        return self.estimator in (Estimator.COX, Estimator.WEIBULL)

    @property
    def tolerance(self) -> float:
        """Each library stops Newton's method by its own rule; the rest is closed-form."""
        return 1e-6 if self.is_regression else 1e-8

    def cohort(self) -> pl.DataFrame:
        return cohort(self.rows, self.p, tied=self.tied, entry=self.entry, groups=self.groups)

    def with_rows(self, rows: int) -> "Job":
        """The same job at another size. For medians, the groups keep their size."""
        rows = max(rows, MIN_ROWS)
        if self.estimator is Estimator.MEDIANS:
            return replace(self, rows=rows, groups=self.groups * rows // self.rows)
        return replace(self, rows=rows)


JOBS = (
    Job(
        "cox-days",
        "Cox, {n} × {p}, whole days",
        Estimator.COX,
        rows=1_000_000,
        bar=18,
        peers=("R", "coxstream"),
    ),
    Job(
        "cox-continuous",
        "Cox, {n} × {p}, continuous",
        Estimator.COX,
        rows=1_000_000,
        tied=False,
        bar=8,
        peers=("R", "coxstream", "survival (raw)"),
    ),
    Job(
        "cox-wide",
        "Cox, {n} × {p}, whole days",
        Estimator.COX,
        rows=200_000,
        p=100,
        bar=45,
        peers=("coxstream", "survival"),
        runs=2,
    ),
    Job(
        "cox-entry",
        "Cox, {n} × {p}, delayed entry",
        Estimator.COX,
        rows=1_000_000,
        entry=True,
        bar=30,
        peers=("survival (raw)",),
    ),
    Job(
        "km-days",
        "Kaplan-Meier, {n}, whole days",
        Estimator.KAPLAN_MEIER,
        rows=10_000_000,
        bar=40,
        peers=("lifelines", "survival"),
    ),
    Job(
        "km-continuous",
        "Kaplan-Meier, {n}, continuous",
        Estimator.KAPLAN_MEIER,
        rows=10_000_000,
        tied=False,
        bar=25,
        peers=("survival",),
    ),
    Job(
        "logrank-days",
        "Log-rank, {n}, {groups} groups, whole days",
        Estimator.LOGRANK,
        rows=10_000_000,
        bar=70,
        peers=("survival",),
    ),
    Job(
        "logrank-continuous",
        "Log-rank, {n}, {groups} groups, continuous",
        Estimator.LOGRANK,
        rows=10_000_000,
        tied=False,
        bar=25,
        peers=("survival",),
    ),
    Job(
        "concordance",
        "Concordance with its error, {n}",
        Estimator.CONCORDANCE,
        rows=1_000_000,
        bar=30,
        peers=("survival (raw)", "survival"),
    ),
    Job(
        "weibull",
        "Weibull regression, {n} × {p}",
        Estimator.WEIBULL,
        rows=1_000_000,
        bar=30,
        peers=("survival (raw)",),
    ),
    Job(
        "medians",
        "Medians of {groups} groups, {n} rows",
        Estimator.MEDIANS,
        rows=1_000_000,
        groups=10_000,
        bar=7,
        peers=("survival",),
    ),
    Job(
        "cox-small",
        "Cox, {n} × {p}, whole days",
        Estimator.COX,
        rows=1_000,
        bar=1,
        peers=("survival",),
        beside=("survival (raw)",),
        runs=1_000,
    ),
    Job(
        "km-small",
        "Kaplan-Meier, {n}, whole days",
        Estimator.KAPLAN_MEIER,
        rows=1_000,
        bar=1,
        peers=("survival",),
        runs=1_000,
    ),
    Job(
        "logrank-small",
        "Log-rank, {n}, {groups} groups, whole days",
        Estimator.LOGRANK,
        rows=1_000,
        bar=1,
        peers=("survival",),
        runs=1_000,
    ),
)
