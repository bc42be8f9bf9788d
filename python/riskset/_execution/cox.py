"""A Cox fit to data read in pieces."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, get_args

import polars as pl

from riskset import _native
from riskset._base.progress import Reporter
from riskset._base.types import Ties
from riskset._data.frames import col
from riskset._data.rows import Keys, Rows, to_frame
from riskset._data.stream import Large
from riskset._execution.aggregate import SUMS
from riskset._execution.cox_ranges import ByRanges
from riskset._execution.cox_times import ByTimes
from riskset._execution.parts import Passes
from riskset._execution.ranges import TimeSample, check_tolerance
from riskset._execution.source import (
    COUNT,
    ENTRY,
    EVENT,
    TIME,
    WEIGHT,
    Reader,
    Source,
    add_up,
    stack,
)
from riskset._execution.summary import FirstLook, Summarised, open_and_look
from riskset._terms.design import Design, Request

# Sums by event time are used while they are small next to a piece.
_ROWS_A_TIME = 8


@dataclass(frozen=True)
class _Events:
    """What a first look at the design finds."""

    extent: _native.Extent
    sample: TimeSample
    # By stratum and time, the events' sums, and a row for the last time. None if too many.
    by_time: pl.DataFrame | None
    # Whether times may be tied without being equal: whole numbers never are.
    has_fractions: bool


def _first_look(source: Source, width: int) -> FirstLook[_Events]:
    check_tolerance(source.reader)
    return FirstLook(partial(_events, source.reader, source.rows_at_once(width)), _merge_events)


def _events(reader: Reader, rows: int, design: Design, frame: pl.DataFrame) -> _Events:
    table, few = reader.follow_up(frame, design.rows, "strata"), None
    # An estimate spares the grouping of times that are plainly too many.
    if (
        table.select(pl.col(TIME).filter(EVENT).approx_n_unique()).item()
        <= 2 * rows // _ROWS_A_TIME
    ):
        sums = to_frame(_native.row_sums(design.rows.sample, SUMS))
        keys = table.select(*map(col, reader.names("strata")), TIME)
        few = _add_up(
            keys.hstack([one * table[EVENT] for one in sums]), rows, whole=WEIGHT not in table
        )
    times = (table[name] for name in (TIME, ENTRY) if name in table)
    has_fractions = few is None or not all(time.floor().equals(time) for time in times)
    extent = _native.Extent.of(design.rows.sample, design.covariates)
    return _Events(extent, TimeSample.of(reader, table, rows), few, has_fractions)


def _add_up(table: pl.DataFrame, rows: int, whole: bool = False) -> pl.DataFrame | None:
    strata = table.columns[:-4]
    table, keys = add_up(table, [*strata, TIME], SUMS, whole=whole), [*map(col, strata)]
    last = pl.col(TIME).max().over(keys) if keys else pl.col(TIME).max()
    table = table.filter((pl.col(COUNT) > 0) | (pl.col(TIME) == last))
    return table if table.height <= rows // _ROWS_A_TIME else None


def _merge_events(pieces: Sequence[_Events]) -> _Events:
    tables = [piece.by_time for piece in pieces if piece.by_time is not None]
    return _Events(
        reduce(_native.Extent.merge, [piece.extent for piece in pieces]),
        TimeSample.merge([piece.sample for piece in pieces]),
        _add_up(stack(tables), pieces[0].sample.rows) if len(tables) == len(pieces) else None,
        any(piece.has_fractions for piece in pieces),
    )


class _Likelihood:
    """Uses sums by event time where they fit and keep their digits, and else ranges of time."""

    def __init__(
        self, summarised: Summarised, events: _Events, options: _native.CoxOptions
    ) -> None:
        self.summarised, self.events, self._ties = summarised, events, options["ties"]
        self._by_times: dict[Ties, ByTimes] = {}
        if events.by_time is None:
            return
        reader, table = (
            summarised.source.reader,
            events.by_time.with_columns((pl.col(COUNT) > 0).alias(EVENT)),
        )
        rows = Rows.read_piece(
            table, reader.plain([TIME, EVENT]), strata=reader.roles["strata"], number=SUMS
        )
        self._strata, delayed = rows.keys("strata"), reader.outcome.is_delayed
        for ties in get_args(Ties):
            plan = _native.CoxPlan.of(
                rows.sample, events.extent, {**options, "ties": ties}, delayed
            )
            self._by_times[ties] = ByTimes(summarised, plan, self._strata)
        if events.has_fractions and self._by_times[self._ties].is_ambiguous():
            self._by_times = {}

    @cached_property
    def _by_ranges(self) -> ByRanges:
        return ByRanges(self.summarised, self.events.sample, self._ties)

    def evaluate(self, beta: list[float], free: list[bool]) -> bytes:
        few = self._by_times.get(self._ties)
        return (few and few.evaluate(beta, free)) or self._by_ranges.evaluate(beta, free)

    def score_covariance(self, beta: list[float], free: list[bool]) -> tuple[bytes, float]:
        few = self._by_times.get(self._ties)
        return (few and few.score_covariance(beta, free)) or self._by_ranges.score_covariance(
            beta, free
        )

    def model(
        self, fit: _native.CoxFit, ties: Ties, times: list[float] | None, intervals: bool
    ) -> tuple[_native.Model, Keys]:
        estimates = fit.estimates()
        beta, free = estimates.beta(), [status != "aliased" for status in estimates.status()]
        few = self._by_times.get(ties)
        if few and (model := few.model(fit, beta, free)):
            return model, self._strata
        return self._by_ranges.model(fit, beta, ties, times, intervals)

    def has_room_for_model(self) -> bool:
        # The model is held in pieces, and up to twice more while they are joined.
        needed = 24 * (self.summarised.regression.width + 4) * self.summarised.event_rows
        return bool(self._by_times) or needed <= self.summarised.source.memory


@dataclass(frozen=True, eq=False)
class LargeRows:
    """The way back to the rows of a fit."""

    data: Large
    request: Request
    options: _native.CoxOptions
    passes: Passes

    @contextmanager
    def _open(self, request: Request, passes: Passes) -> Iterator[_Likelihood]:
        with open_and_look(self.data, request, passes, _first_look) as (summarised, events):
            yield _Likelihood(summarised, events, self.options)

    def fit(self, baseline_ties: Ties) -> tuple[_native.CoxFit, Summarised, dict[str, Any]]:
        """The fit, its data's description, and those parts of a `CoxFit` that have room."""
        with self._open(self.request, self.passes) as likelihood:
            summarised, extent = likelihood.summarised, likelihood.events.extent
            fit = _native.cox_of_sums(likelihood, self.options, extent, summarised.size["n_events"])
            built: dict[str, Any] = {"_means": extent.means()}
            if likelihood.has_room_for_model():
                built["_hazards"], built["_strata"] = likelihood.model(
                    fit, baseline_ties, None, True
                )
        return fit, summarised, built

    def model_at(
        self,
        fit: _native.CoxFit,
        ties: Ties,
        times: list[float],
        intervals: bool,
        reporter: Reporter,
    ) -> tuple[_native.Model, Keys]:
        request = replace(self.request, outcome=replace(self.request.outcome, is_checked=True))
        with self._open(request, self.passes.resume(reporter)) as likelihood:
            return likelihood.model(fit, ties, times, intervals)
