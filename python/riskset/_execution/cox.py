"""A Cox fit to data read in pieces, and what is computed later from the same rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import polars as pl

from riskset import _native
from riskset._base.progress import Reporter
from riskset._base.types import Ties
from riskset._data.rows import Keys
from riskset._data.stream import Large
from riskset._execution import transform as time_function
from riskset._execution.concordance import concordance
from riskset._execution.cox_ranges import ByRanges
from riskset._execution.cox_times import ByTimes, add_up_events, events_by_time
from riskset._execution.parts import Passes, T
from riskset._execution.prepare import (
    PILOT_STEPS,
    Look,
    Prepared,
    Regression,
    guess,
    merge_pilots,
    prepare,
)
from riskset._execution.ranges import check_tolerance
from riskset._execution.source import stack
from riskset._execution.summary import Summary
from riskset._terms.design import Request
from riskset._terms.frozen import Frozen


@dataclass(frozen=True)
class _Found:
    """What a first look at the design finds."""

    extent: _native.Extent
    # That of `events_by_time`, for pieces of so many `rows`.
    by_time: pl.DataFrame | None
    rows: int
    pilots: list[bytes]


def _look(
    pilot: _native.CoxOptions | None, regression: Regression, rows: int, table: pl.DataFrame
) -> _Found:
    extent, pilots = _native.Extent.of(regression.rows(table).sample, regression.covariates), []
    if pilot is not None:
        few = pilot | {
            "covariates": regression.covariates,
            "robust": False,
            "max_iter": PILOT_STEPS,
        }
        pilots = regression.pilot(lambda sample: _native.cox(sample, few, None), table)
    return _Found(extent, events_by_time(regression, rows, table), rows, pilots)


def _merge(pieces: Sequence[_Found]) -> _Found:
    tables, rows = [piece.by_time for piece in pieces if piece.by_time is not None], pieces[0].rows
    return _Found(
        reduce(_native.Extent.merge, [piece.extent for piece in pieces]),
        add_up_events(stack(tables), rows) if len(tables) == len(pieces) else None,
        rows,
        merge_pilots([piece.pilots for piece in pieces]),
    )


class _Likelihood:
    """Uses sums by event time while they fit and keep their digits, and then ranges of time."""

    def __init__(
        self, prepared: Prepared, found: _Found, options: _native.CoxOptions, start: list[float]
    ) -> None:
        self._prepared, self._ties, self.guess = prepared, options["ties"], guess(found.pilots)
        self._by_times: ByTimes | None = None
        if found.by_time is not None:
            starts = [start] if self.guess is None else [start, self.guess]
            few = ByTimes(prepared, found.by_time, found.extent, options, starts)
            self._by_times = None if few.is_ambiguous else few
        # A model is held in pieces, and up to twice more while they are joined.
        needed = 24 * (prepared.regression.width + 4) * prepared.summary.event_rows
        self.has_room_for_model = bool(self._by_times) or needed <= prepared.source.memory

    @cached_property
    def _by_ranges(self) -> ByRanges:
        self._by_times = None
        return ByRanges(self._prepared, self._ties)

    def _try(self, call: Callable[[ByTimes], T | None]) -> T | None:
        return None if self._by_times is None else call(self._by_times)

    def evaluate(self, beta: list[float], free: list[bool]) -> bytes:
        found = self._try(lambda few: few.evaluate(beta, free))
        if found is None and self._by_times and beta == self.guess:
            # A guess that has missed an outlier is not worth a shuffle.
            return np.full(2 + len(beta) * (len(beta) + 1), np.nan).tobytes()
        return found or self._by_ranges.evaluate(beta, free)

    def score_covariance(self, beta: list[float], free: list[bool]) -> tuple[bytes, float]:
        found = self._try(lambda few: few.score_covariance(beta, free))
        return found or self._by_ranges.score_covariance(beta, free)

    def model(
        self, fit: _native.CoxFit, ties: Ties, times: list[float] | None, intervals: bool
    ) -> tuple[_native.Model, Keys]:
        found = self._try(lambda few: few.model(fit, ties))
        return found or self._by_ranges.model(fit, ties, times, intervals)

    def trend(
        self, fit: _native.CoxFit, transform: _native._Transform, robust: bool
    ) -> _native.Trend:
        source = self._prepared.source
        g = self._try(lambda few: time_function.at_event_times(source, few, transform))
        if g and (found := self._try(lambda few: few.trend(fit, g, robust))):
            return found
        scale = time_function.add_to_rows(source, transform)
        return self._by_ranges.trend(fit, scale, robust)


def large_cox(
    data: Large, request: Request, options: _native.CoxOptions, ties: Ties, reporter: Reporter
) -> tuple[FittedRows, dict[str, Any]]:
    """The way back to the rows, and a `CoxFit`'s size with those of its parts that have room.

    `ties` are those of the baseline.
    """
    check_tolerance(request.outcome)
    passes, pilot = Passes(reporter), options if options["max_iter"] > PILOT_STEPS else None
    with prepare(data, request, passes, Look(partial(_look, pilot), _merge)) as (prepared, found):
        likelihood = _Likelihood(prepared, found, options, [0.0] * prepared.regression.width)
        n_events = prepared.size["n_events"]
        fit = _native.cox_of_sums(likelihood, options, found.extent, n_events, likelihood.guess)
        built: dict[str, Any] = {"_means": found.extent.means()}
        if likelihood.has_room_for_model:
            built["_hazards"], built["_strata"] = likelihood.model(fit, ties, None, True)
    assert passes.digest is not None
    request = replace(request, outcome=replace(request.outcome, is_checked=True))
    rows = FittedRows(data, request, prepared.regression.terms, options, fit, passes.digest)
    return rows, {**built, **prepared.summary.for_fit(), "size": prepared.size, "_pieces": data}


def refit_cox(
    data: Large, request: Request, options: _native.CoxOptions, passes: Passes, terms: list[Frozen]
) -> tuple[_native.CoxFit, Summary]:
    """A fit of only some `terms` of an earlier one, and the summary by which to check its rows."""
    look = Look(partial(_look, None), _merge)
    with prepare(data, request, passes, look, terms) as (prepared, found):
        likelihood = _Likelihood(prepared, found, options, [0.0] * prepared.regression.width)
        n_events = prepared.size["n_events"]
        fit = _native.cox_of_sums(likelihood, options, found.extent, n_events, None)
    return fit, prepared.summary


@dataclass(frozen=True, eq=False)
class FittedRows:
    """Each method reads the source again, which must still have the rows of `digest`."""

    # None once the fit has been pickled.
    data: Large | None
    request: Request
    terms: list[Frozen]
    options: _native.CoxOptions
    fit: _native.CoxFit
    digest: int

    @contextmanager
    def _open(self, needer: str) -> Iterator[tuple[Prepared, _Found]]:
        assert self.data is not None
        with Reporter(needer, None) as reporter:
            passes, look = Passes(reporter, self.digest), Look(partial(_look, None), _merge)
            with prepare(self.data, self.request, passes, look, self.terms) as both:
                yield both

    def model_at(
        self, ties: Ties, times: list[float], intervals: bool
    ) -> tuple[_native.Model, Keys]:
        with self._open("model_at") as both:
            likelihood = _Likelihood(*both, self.options, self.fit.estimates().beta())
            return likelihood.model(self.fit, ties, times, intervals)

    def trend(self, transform: _native._Transform, robust: bool) -> _native.Trend:
        with self._open("test_proportional_hazards") as both:
            likelihood = _Likelihood(*both, self.options, self.fit.estimates().beta())
            return likelihood.trend(self.fit, transform, robust)

    def concordance(self) -> _native._Concordance:
        with self._open("concordance") as (prepared, found):
            return concordance(prepared, found.extent, self.fit.estimates().beta())
