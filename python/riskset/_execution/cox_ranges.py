"""Cox's likelihood range by range, where event times are many.

An evaluation takes two passes over the shuffled parts. The first finds the moments of the rows that
cross each part. The second evaluates each part in memory, with one row standing in for those.
"""

from dataclasses import dataclass
from functools import partial
from itertools import accumulate

import polars as pl

from riskset import _native
from riskset._base.types import Ties
from riskset._data.rows import Keys
from riskset._execution import sandwich
from riskset._execution.parts import PART
from riskset._execution.ranges import FIRST, ORDER, Cuts, TimeSample
from riskset._execution.source import COUNT, ENTRY, EVENT, TIME, WEIGHT, Reader, stack
from riskset._execution.summary import Regression, Summarised, places, sorted_keys
from riskset._terms.design import Design

_ROLES = ("strata", "offset", "cluster", "id", "factor", "number")
_STAND_IN = {EVENT: False, ENTRY: -1.0, COUNT: 1.0, WEIGHT: 1.0}


@dataclass(frozen=True, eq=False)
class _Worker:
    """What a part needs; it travels to the workers."""

    regression: Regression
    cuts: Cuts

    def design(self, table: pl.DataFrame) -> Design:
        reader = self.regression.reader
        design = self.regression.design(table, Reader(reader.plain(table.columns), reader.roles))
        assert design is not None
        return design

    def crossings(self, beta: list[float], table: pl.DataFrame) -> list[bytes]:
        if not (runs := _runs(table)):
            return []
        design = self.design(table)
        return [
            _native.crossings(design.rows.sample, design.covariates, beta, table[PART][0], runs)
        ]


@dataclass(frozen=True, eq=False)
class _AtBeta:
    """What a part needs once the carried moments at some β are known."""

    worker: _Worker
    ties: Ties
    beta: list[float]
    free: list[bool]
    carried: list[bytes | None]

    def part(self, table: pl.DataFrame) -> tuple[_native.CoxPart, Design]:
        index = table[PART][0]
        moments, last = self.carried[index], None
        if moments:
            is_cut = pl.col(ORDER) == pl.lit(self.worker.cuts.orders[index], pl.UInt64)
            last = table.select(pl.when(is_cut).then(TIME).arg_max()).item()
        if last is not None:
            # The stratum's last row here has its keys, and is at risk through all its event times.
            changes = {name: value for name, value in _STAND_IN.items() if name in table}
            table = table.vstack(table[last].with_columns(**changes))
        design = self.worker.design(table)
        moments = None if last is None else moments
        return _native.CoxPart(design.rows.sample, design.covariates, self.ties, moments), design

    def evaluate(self, table: pl.DataFrame) -> bytes:
        return self.part(table)[0].evaluate(self.beta, self.free, 1 / self.worker.cuts.count)

    def exposure(self, table: pl.DataFrame) -> list[tuple[int, bytes]]:
        index = table[PART][0]
        exposure = self.carried[index] and self.part(table)[0].exposure(self.beta, self.free)
        return [(index, exposure)] if exposure else []

    def scores(self, exposures: dict[int, bytes], table: pl.DataFrame) -> _native.Table:
        runs = [
            (start, stop, [exposures[k] for k in range(first, table[PART][0]) if k in exposures])
            for first, start, stop in _runs(table)
        ]
        return self.part(table)[0].scores(self.beta, self.free, runs)

    def model(
        self, fit: _native.CoxFit, times: list[float] | None, intervals: bool, table: pl.DataFrame
    ) -> list[tuple[_native.Model, Keys]]:
        part, design = self.part(table)
        return [(part.model(fit, times, intervals), design.rows.keys("strata"))]


def _runs(table: pl.DataFrame) -> list[tuple[int, int, int]]:
    """For each run of rows that cross from one part: that part, and the run's start and stop."""
    runs = table[FIRST].drop_nulls().rle().struct.unnest()
    stops = accumulate(runs["len"])
    return [
        (first, stop - length, stop)
        for (length, first), stop in zip(runs.rows(), stops, strict=True)
    ]


class ByRanges:
    def __init__(self, summarised: Summarised, sample: TimeSample, ties: Ties) -> None:
        cuts = Cuts.of(summarised.source, sample)
        self._summarised, self._ties = summarised, ties
        self._worker = _Worker(summarised.regression, cuts)
        self._parts = summarised.source.parts.shuffle(
            partial(cuts.split, _ROLES), cuts.count, cuts.finish
        )
        # The moments at the latest β, which may be needed again.
        self._known: tuple[list[float], list[bytes | None]] | None = None

    def evaluate(self, beta: list[float], free: list[bool]) -> bytes:
        return self._parts.add(self._at(self._ties, beta, free).evaluate)

    def score_covariance(self, beta: list[float], free: list[bool]) -> tuple[bytes, float]:
        at = self._at(self._ties, beta, free)
        scores = partial(at.scores, dict(self._parts.gather(at.exposure)))
        reader = self._summarised.source.reader
        whole = not (reader.outcome.is_delayed or reader.outcome.has("id"))
        return sandwich.score_covariance(
            self._summarised, self._parts, scores, len(beta), whole_units=whole
        )

    def model(
        self,
        fit: _native.CoxFit,
        beta: list[float],
        ties: Ties,
        times: list[float] | None,
        intervals: bool,
    ) -> tuple[_native.Model, Keys]:
        """The model, in full or on a grid of `times`, and its strata."""
        pieces = self._parts.gather(partial(self._at(ties, beta, []).model, fit, times, intervals))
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

    def _at(self, ties: Ties, beta: list[float], free: list[bool]) -> _AtBeta:
        if self._known is None or self._known[0] != beta:
            crossings = self._parts.gather(partial(self._worker.crossings, beta))
            self._known = beta, _native.carried(crossings, self._worker.cuts.count, beta)
        return _AtBeta(self._worker, ties, beta, free, self._known[1])
