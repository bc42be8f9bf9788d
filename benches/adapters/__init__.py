"""One module for each library.

An adapter has a function for each estimator that the library offers. It takes a cohort, converts
it to the library's preferred input, and returns the `Call` to time. Adapters are imported only in
the measuring process, so that no library runs beside another's threads.
"""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version

import polars as pl

from benches.adapters import r_survival
from benches.jobs import MIN_ROWS, Estimator, Job
from benches.measurement import Call, Measurement, measure


@dataclass(frozen=True)
class Library:
    name: str
    module: str
    distribution: str
    estimators: tuple[Estimator, ...] = tuple(Estimator)
    delayed_entry: bool = True
    threads: int | None = None
    """The limit for Polars, which riskset follows. Nothing limits a peer."""

    def offers(self, job: Job) -> bool:
        return job.estimator in self.estimators and (self.delayed_entry or not job.entry)

    def version(self) -> str:
        if self == R:
            return r_survival.version()
        if self in OURS:  # A build in the source tree has no package metadata.
            package = importlib.import_module(self.distribution)
            return f"{self.distribution} {getattr(package, '__version__', '(source tree)')}"
        return f"{self.distribution} {version(self.distribution)}"

    def adapter(self, estimator: Estimator) -> Callable[[pl.DataFrame], Call]:
        return getattr(importlib.import_module(f"{__name__}.{self.module}"), estimator)

    def measure(self, job: Job) -> Measurement:
        if self == R:
            return r_survival.measure(job)
        prepare = self.adapter(job.estimator)
        # A small call loads code and starts threads, which belong to no one job.
        prepare(job.with_rows(MIN_ROWS).cohort()).run()
        return measure(prepare(job.cohort()), job.runs)


RISKSET = Library("riskset", "riskset", "riskset")
ONE_THREAD = Library("riskset, 1 thread", "riskset", "riskset", threads=1)
OURS = (RISKSET, ONE_THREAD)
R = Library("R", "r_survival", "survival")
PEERS = (
    R,
    Library("survival", "pypi_survival", "survival"),
    Library(
        "survival (raw)",
        "pypi_survival_raw",
        "survival",
        (Estimator.COX, Estimator.CONCORDANCE, Estimator.WEIBULL),
    ),
    Library(
        "lifelines",
        "lifelines",
        "lifelines",
        tuple(estimator for estimator in Estimator if estimator is not Estimator.CONCORDANCE),
    ),
    Library(
        "scikit-survival",
        "scikit_survival",
        "scikit-survival",
        (Estimator.COX, Estimator.KAPLAN_MEIER, Estimator.LOGRANK),
        delayed_entry=False,
    ),
    Library("coxstream", "coxstream", "coxstream", (Estimator.COX,), delayed_entry=False),
)
