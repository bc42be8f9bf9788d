"""A Cox fit to data read in pieces."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import polars as pl

from riskset import _native
from riskset._base.progress import Reporter
from riskset._data.frames import col
from riskset._data.rows import Keys, Rows
from riskset._data.stream import Large
from riskset._execution.cox_ranges import ByRanges
from riskset._execution.cox_steps import BySteps
from riskset._execution.parts import Passes
from riskset._execution.ranges import Marks, check_tolerance
from riskset._execution.source import (
    COUNT,
    ENTRY,
    EVENT,
    TIME,
    WEIGHT,
    Reader,
    Source,
    add_up,
    count_of,
    stack,
)
from riskset._execution.survey import FirstLook, Profile, Surveyed, open_and_look
from riskset._terms.design import Design, Request

_MASS, _VARIANCE = "_riskset_mass", "_riskset_variance"
# Sums by step are used while they are small next to a piece.
_ROWS_A_STEP = 8


@dataclass(frozen=True)
class _Outline:
    """What a first look at the design finds."""

    profile: Profile
    marks: Marks
    event_mass: float
    # By stratum and time, the events' sums, and a row for the last time. None if too many.
    steps: pl.DataFrame | None
    # Whether times may be tied without being equal: whole numbers never are.
    has_fractions: bool


def _first_look(robust: bool, source: Source, width: int) -> FirstLook[_Outline]:
    check_tolerance(source.reader)
    rows = source.rows_at_once(width)
    return FirstLook(partial(_outline, source.reader, robust, rows), _merge_outlines)


def _outline(
    reader: Reader, robust: bool, rows: int, design: Design, frame: pl.DataFrame
) -> _Outline:
    table = reader.follow_up(frame, design.rows, "strata")
    count, weight = count_of(table) * pl.col(EVENT), pl.col(WEIGHT) if WEIGHT in table else 1.0
    sums = {
        COUNT: count,
        _MASS: count * weight,
        _VARIANCE: count * weight * (weight if robust else 1.0),
    }
    steps = table.select(*map(col, reader.names("strata")), TIME, **sums)
    mass = float(steps[_MASS].to_numpy().sum())
    # An estimate spares the grouping of times that are plainly too many.
    distinct = table.select(pl.col(TIME).filter(EVENT).approx_n_unique()).item()
    few = (
        _add_up(steps, rows, whole=WEIGHT not in table)
        if distinct <= 2 * rows // _ROWS_A_STEP
        else None
    )
    times = (table[name] for name in (TIME, ENTRY) if name in table)
    has_fractions = few is None or not all(time.floor().equals(time) for time in times)
    return _Outline(Profile.of(design), Marks.of(reader, table, rows), mass, few, has_fractions)


def _add_up(steps: pl.DataFrame, rows: int, whole: bool = False) -> pl.DataFrame | None:
    strata = steps.columns[:-4]
    steps, keys = (
        add_up(steps, [*strata, TIME], [COUNT, _MASS, _VARIANCE], whole=whole),
        [*map(col, strata)],
    )
    last = pl.col(TIME).max().over(keys) if keys else pl.col(TIME).max()
    steps = steps.filter((pl.col(COUNT) > 0) | (pl.col(TIME) == last))
    return steps if steps.height <= rows // _ROWS_A_STEP else None


def _merge_outlines(outlines: Sequence[_Outline]) -> _Outline:
    steps = [outline.steps for outline in outlines if outline.steps is not None]
    return _Outline(
        reduce(Profile.merge, [outline.profile for outline in outlines]),
        Marks.merge([outline.marks for outline in outlines]),
        sum(outline.event_mass for outline in outlines),
        _add_up(stack(steps), outlines[0].marks.rows) if len(steps) == len(outlines) else None,
        any(outline.has_fractions for outline in outlines),
    )


class _Likelihood:
    """Uses sums by step where they fit and keep their digits, and else deals the rows by range."""

    def __init__(self, surveyed: Surveyed, outline: _Outline, ties: str) -> None:
        self.surveyed, self.outline, self._ties = surveyed, outline, ties
        self._by_steps = (
            {ties: self._plan(ties) for ties in ("efron", "breslow")}
            if outline.steps is not None
            else {}
        )
        if self._by_steps and outline.has_fractions and self._by_steps[ties].is_ambiguous():
            self._by_steps = {}

    @cached_property
    def _by_ranges(self) -> ByRanges:
        return ByRanges(self.surveyed, self.outline.marks, self._ties)

    @cached_property
    def _steps(self) -> Rows:
        assert self.outline.steps is not None
        count, reader = pl.col(COUNT), self.surveyed.source.reader
        table = self.outline.steps.with_columns(
            (count > 0).alias(EVENT),
            count.clip(1.0),
            (pl.col(_MASS) / count).fill_nan(1.0).alias(WEIGHT),
        )
        return Rows.read_piece(
            table, reader.plain(table.columns), strata=reader.roles["strata"], number=[_VARIANCE]
        )

    def _plan(self, ties: str) -> BySteps:
        delayed = self.surveyed.source.reader.outcome.is_delayed
        plan = _native.CoxPlan.of(
            self._steps.sample, self.outline.profile.centre, json.dumps(ties), delayed
        )
        return BySteps(self.surveyed, plan, self._steps.keys("strata"))

    def evaluate(self, beta: list[float], free: list[bool]) -> bytes:
        steps = self._by_steps.get(self._ties)
        return (steps and steps.evaluate(beta, free)) or self._by_ranges.evaluate(beta, free)

    def meat(self, beta: list[float], free: list[bool]) -> bytes:
        steps = self._by_steps.get(self._ties)
        return (steps and steps.meat(beta, free)) or self._by_ranges.meat(beta, free)

    def model(
        self, fit: _native.CoxFit, ties: str, times: list[float] | None, intervals: bool
    ) -> tuple[_native.Model, Keys]:
        estimates = fit.estimates()
        beta, free = estimates.beta(), [status != "aliased" for status in estimates.status()]
        steps = self._by_steps.get(ties)
        if steps and (model := steps.model(fit, beta, free)):
            return model, self._steps.keys("strata")
        return self._by_ranges.model(fit, beta, ties, times, intervals)

    def has_room_for_model(self) -> bool:
        # The model is held in pieces, and up to twice more while they are joined.
        needed = 24 * (self.surveyed.regression.width + 4) * self.surveyed.event_rows
        return bool(self._by_steps) or needed <= self.surveyed.source.memory


@dataclass(frozen=True, eq=False)
class LargeRows:
    """The way back to the rows of a fit."""

    data: Large
    request: Request
    options: dict[str, Any]
    passes: Passes

    @contextmanager
    def _open(self, request: Request, passes: Passes) -> Iterator[_Likelihood]:
        look = partial(_first_look, self.options["robust"])
        with open_and_look(self.data, request, passes, look) as (surveyed, outline):
            yield _Likelihood(surveyed, outline, self.options["ties"])

    def fit(self, baseline_ties: str) -> tuple[_native.CoxFit, Surveyed, dict[str, Any]]:
        """The fit, its data's description, and those parts of a `CoxFit` that have room."""
        with self._open(self.request, self.passes) as likelihood:
            surveyed, outline = likelihood.surveyed, likelihood.outline
            size = {
                "ranges": outline.profile.ranges,
                "event_mass": outline.event_mass,
                "n_events": surveyed.size["n_events"],
            }
            fit = _native.cox_of_sums(
                json.dumps(self.options), json.dumps(size), likelihood.evaluate, likelihood.meat
            )
            built: dict[str, Any] = {"_means": outline.profile.mean.tolist()}
            if likelihood.has_room_for_model():
                built["_hazards"], built["_strata"] = likelihood.model(
                    fit, baseline_ties, None, True
                )
        return fit, surveyed, built

    def model_at(
        self,
        fit: _native.CoxFit,
        ties: str,
        times: list[float],
        intervals: bool,
        reporter: Reporter,
    ) -> tuple[_native.Model, Keys]:
        request = replace(self.request, outcome=replace(self.request.outcome, is_checked=True))
        with self._open(request, self.passes.resume(reporter)) as likelihood:
            return likelihood.model(fit, ties, times, intervals)
