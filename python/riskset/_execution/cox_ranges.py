"""Cox's likelihood range by range, where event times are many.

An evaluation takes two passes over the shuffled parts. The first finds the moments of the rows that
cross each part. The second evaluates each part in memory, with one row standing in for those.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import polars as pl

from riskset import _native
from riskset._base.types import Ties
from riskset._data.frames import rows_of
from riskset._data.rows import Keys, to_frame
from riskset._execution import sandwich
from riskset._execution.cox_times import PLACES, at_maximum, named_places, places_in
from riskset._execution.keys import places, sorted_keys
from riskset._execution.parts import PART
from riskset._execution.prepare import KEYS, Prepared, Regression
from riskset._execution.ranges import COPY, FIRST, ORDER, Cuts
from riskset._execution.reader import COUNT, ENTRY, EVENT, LAST, TIME, WEIGHT
from riskset._execution.source import stack

# For the test of proportional hazards: g at the time of a row's event.
G = "_riskset_g"
_STANDS_IN = "_riskset_stands_in"
_STAND_IN = {EVENT: False, ENTRY: -1, COUNT: 1, WEIGHT: 1, _STANDS_IN: True}
# That of each part which has one.
_Exposures: TypeAlias = dict[int, bytes]


def _split(cuts: Cuts, table: pl.DataFrame) -> pl.DataFrame:
    reader = cuts.reader
    unneeded = {LAST, *PLACES.values(), *reader.names("factor")} - {*reader.names(*KEYS)}
    return cuts.split(pl.DataFrame([series for series in table if series.name not in unneeded]))


def _finish(cuts: Cuts, table: pl.DataFrame) -> pl.DataFrame:
    """A part whose rows have their places. Those that cross from each earlier part are together, in
    order of exit. If rows may cross this one, a stand-in for them comes last."""
    # The stratum's last row here has its keys, and is at risk through all its event times.
    last = table.select(pl.when(cuts.is_cut(cuts.checked(table))).then(TIME).arg_max()).item()
    table = table.drop(ORDER, COPY).with_columns(**{_STANDS_IN: False})
    stand_in = table.clear()
    if last is not None:
        values = _STAND_IN | {FIRST: table[PART][0]}
        changes = {
            name: pl.lit(values[name], table[name].dtype) for name in values if name in table
        }
        stand_in = table[last].with_columns(**changes)
    sample = cuts.reader.prepared(table.vstack(stand_in), strata=True).sample
    found, by_exit = _native.place_rows(sample)
    placed, order = named_places(found), np.frombuffer(by_exit, np.uint32)
    order = order[order < table.height]
    order = order[np.argsort(table[FIRST].to_numpy()[order], kind="stable")]
    rows = rows_of([*table, *placed.head(table.height)], pl.Series(order))
    return rows.vstack(stand_in.hstack(placed.tail(stand_in.height)))


def _crossings(regression: Regression, beta: list[float], table: pl.DataFrame) -> list[bytes]:
    if not (runs := _runs(table)):
        return []
    sample = regression.rows(table).sample
    return [_native.crossings(sample, regression.covariates, beta, table[PART][0], runs)]


def _runs(table: pl.DataFrame) -> list[tuple[int, int, int]]:
    """For each run of rows that cross from one part: that part, and the run's start and stop."""
    firsts, part = table[FIRST].to_numpy(), table[PART][0]
    starts = np.searchsorted(firsts, np.arange(part + 1, dtype=firsts.dtype)).tolist()
    return [(first, *own) for first, own in enumerate(pairwise(starts)) if own[0] < own[1]]


def _crossed(exposures: _Exposures, table: pl.DataFrame) -> list[_native._Run]:
    return [
        (start, stop, [exposures[k] for k in range(first, table[PART][0]) if k in exposures])
        for first, start, stop in _runs(table)
    ]


def _of_real_rows(scores: _native.Table, table: pl.DataFrame) -> pl.DataFrame:
    return to_frame(scores).head(table.height - table[_STANDS_IN][-1])


@dataclass(frozen=True, eq=False)
class _AtBeta:
    """What a part needs once the carried moments at some β are known. It travels to the workers."""

    regression: Regression
    ties: Ties
    beta: list[float]
    free: list[bool]
    carried: list[bytes | None]

    def part(self, table: pl.DataFrame, *, strata: bool = False) -> _native.CoxPart:
        moments = self.carried[table[PART][0]] if table[_STANDS_IN][-1] else None
        if moments is None and table[_STANDS_IN][-1]:
            table = table.head(-1)
        sample, covariates = (
            self.regression.rows(table, strata=strata).sample,
            self.regression.covariates,
        )
        return _native.CoxPart(
            sample, covariates, places_in(table), self.ties, moments, self.beta, self.free
        )

    def evaluate(self, table: pl.DataFrame) -> bytes:
        return self.part(table).evaluate(1 / len(self.carried))

    def exposure(
        self, scale: _native.TimeScale | None, table: pl.DataFrame
    ) -> list[tuple[int, bytes]]:
        exposure = self.part(table).exposure(scale and (table[G], scale))
        return [(table[PART][0], exposure)] if exposure else []

    def scores(self, exposures: _Exposures, table: pl.DataFrame) -> pl.DataFrame:
        return _of_real_rows(self.part(table).scores(_crossed(exposures, table)), table)

    def trend_sums(self, scale: _native.TimeScale, table: pl.DataFrame) -> bytes | None:
        return self.part(table).trend_sums(table[G], scale)

    def trend_scores(
        self,
        exposures: tuple[_Exposures, _Exposures],
        scale: _native.TimeScale,
        trend: _native.Trend,
        table: pl.DataFrame,
    ) -> pl.DataFrame:
        runs = _crossed(exposures[0], table), _crossed(exposures[1], table)
        return _of_real_rows(self.part(table).trend_scores(runs, table[G], scale, trend), table)

    def model(
        self, fit: _native.CoxFit, times: list[float] | None, intervals: bool, table: pl.DataFrame
    ) -> list[tuple[_native.Model, Keys]]:
        strata = self.regression.reader.prepared(table, strata=True).keys("strata")
        return [(self.part(table, strata=True).model(fit, times, intervals), strata)]


class ByRanges:
    def __init__(self, prepared: Prepared, ties: Ties) -> None:
        """Shuffles the prepared rows, which can then serve nothing else."""
        source = prepared.source
        cuts = Cuts.of_prepared(source, source.reader, prepared.regression.width)
        source.shuffle(partial(_split, cuts), cuts.count, partial(_finish, cuts))
        self._prepared, self._ties, self._count = prepared, ties, cuts.count
        self._parts = prepared.numbers
        # The moments at the latest β, which may be needed again.
        self._known: tuple[list[float], list[bytes | None]] | None = None

    def evaluate(self, beta: list[float], free: list[bool]) -> bytes:
        return self._parts.add(self._at(self._ties, beta, free).evaluate)

    def score_covariance(self, beta: list[float], free: list[bool]) -> tuple[bytes, float]:
        at = self._at(self._ties, beta, free)
        return self._covariance(partial(at.scores, self._exposures(at, None)))

    def trend(self, fit: _native.CoxFit, scale: _native.TimeScale, robust: bool) -> _native.Trend:
        """The test of proportional hazards, for rows that have the column `G`."""
        at = self._at(self._ties, *at_maximum(fit))
        trend = scale.trend(fit, self._parts.add(partial(at.trend_sums, scale)))
        if not robust:
            return trend
        exposures = self._exposures(at, None), self._exposures(at, scale)
        scores = partial(at.trend_scores, exposures, scale, trend)
        return trend.with_sandwich(*self._covariance(scores))

    def model(
        self, fit: _native.CoxFit, ties: Ties, times: list[float] | None, intervals: bool
    ) -> tuple[_native.Model, Keys]:
        """The model, in full or on a grid of `times`, and its strata."""
        at = self._at(ties, *at_maximum(fit))
        pieces = self._prepared.source.parts.gather(partial(at.model, fit, times, intervals))
        keys = stack(own.frame for _, own in pieces)
        strata = sorted_keys(keys, keys.columns)
        numbers = iter(places(Keys(keys), strata) if strata.names else [0] * len(pieces))
        parts = [
            (model, [next(numbers) for _ in range(max(own.frame.height, 1))])
            for model, own in pieces
        ]
        joined = _native.join_models(parts)
        assert joined is not None
        return (joined if times is None else joined.compact(times, intervals)), strata

    def _exposures(self, at: _AtBeta, scale: _native.TimeScale | None) -> _Exposures:
        return dict(self._parts.gather(partial(at.exposure, scale)))

    def _covariance(self, scores: sandwich.Influences) -> tuple[bytes, float]:
        outcome, width = self._prepared.source.reader.outcome, self._prepared.regression.width
        whole = not (outcome.is_delayed or outcome.has("id"))
        return sandwich.score_covariance(self._prepared, scores, width, whole_units=whole)

    def _at(self, ties: Ties, beta: list[float], free: list[bool]) -> _AtBeta:
        regression = self._prepared.regression
        if self._known is None or self._known[0] != beta:
            crossings = self._parts.gather(partial(_crossings, regression, beta))
            self._known = beta, _native.carried(crossings, self._count, beta)
        return _AtBeta(regression, ties, beta, free, self._known[1])
