"""Cox's likelihood range by range, where event times are many.

An evaluation takes two passes over the dealt parts. The first pools the rows that cross each part.
The second evaluates each part in memory, with one row standing in for that pool.
"""

import json
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import polars as pl

from riskset import _native
from riskset._rows import Keys
from riskset._scale import sandwich
from riskset._scale.parts import PART, add_arrays, join_lists
from riskset._scale.ranges import FIRST, ORDER, Cuts, Marks
from riskset._scale.source import COUNT, ENTRY, EVENT, LAST, TIME, WEIGHT, Reader
from riskset._scale.survey import Regression, Surveyed, places, sorted_keys
from riskset._terms.design import Design

_ROLES = ("strata", "offset", "cluster", "id", "factor", "number")
_STAND_IN = {EVENT: False, ENTRY: -1.0, COUNT: 1.0, WEIGHT: 1.0}


@dataclass(frozen=True, eq=False)
class _Worker:
    """What a part needs; it travels to the workers."""

    regression: Regression
    cuts: Cuts

    def split(self, frame: pl.DataFrame) -> pl.DataFrame | None:
        reader = self.regression.reader
        if (rows := reader.rows(frame)) is None:
            return None
        return self.cuts.split(reader.follow_up(frame, rows, *_ROLES).drop(LAST, strict=False))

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
            _native.crossings(
                design.rows.sample, json.dumps(design.covariates), beta, table[PART][0], runs
            )
        ]

    def part(
        self, ties: str, pools: list[bytes | None], table: pl.DataFrame
    ) -> tuple[_native.CoxPart, Design]:
        index = table[PART][0]
        pool = pools[index]
        own = table.filter(pl.col(ORDER) == self.cuts.orders[index]) if pool else table.clear()
        if own.height:
            # The stratum's last row here has its keys, and is at risk through all its steps.
            changes = {name: value for name, value in _STAND_IN.items() if name in table}
            table = table.vstack(own[own[TIME].arg_max() or 0].with_columns(**changes))
        design = self.design(table)
        options = json.dumps({"covariates": design.covariates, "ties": ties})
        return _native.CoxPart(design.rows.sample, options, pool if own.height else None), design

    def evaluate(
        self,
        ties: str,
        pools: list[bytes | None],
        beta: list[float],
        free: list[bool],
        table: pl.DataFrame,
    ) -> bytes:
        return self.part(ties, pools, table)[0].evaluate(beta, free, 1 / self.cuts.count)

    def exposure(
        self,
        ties: str,
        pools: list[bytes | None],
        beta: list[float],
        free: list[bool],
        table: pl.DataFrame,
    ) -> list[tuple[int, bytes]]:
        exposure = pools[table[PART][0]] and self.part(ties, pools, table)[0].exposure(beta, free)
        return [(table[PART][0], exposure)] if exposure else []

    def scores(
        self,
        ties: str,
        pools: list[bytes | None],
        beta: list[float],
        free: list[bool],
        exposures: dict[int, bytes],
        table: pl.DataFrame,
    ) -> _native.Table:
        runs = [
            (start, stop, [exposures[k] for k in range(first, table[PART][0]) if k in exposures])
            for first, start, stop in _runs(table)
        ]
        return self.part(ties, pools, table)[0].scores(beta, free, runs)

    def model(
        self,
        ties: str,
        pools: list[bytes | None],
        fit: _native.CoxFit,
        times: list[float] | None,
        intervals: bool,
        table: pl.DataFrame,
    ) -> list[tuple[_native.Model, Keys]]:
        part, design = self.part(ties, pools, table)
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
    def __init__(self, surveyed: Surveyed, marks: Marks, width: int, ties: str) -> None:
        cuts = Cuts.of(surveyed.source, marks, width)
        self._surveyed, self._ties = surveyed, ties
        self._worker = _Worker(surveyed.regression, cuts)
        self._parts = surveyed.source.parts.deal(self._worker.split, cuts.count, cuts.finish)

    def evaluate(self, beta: list[float], free: list[bool]) -> bytes:
        work = partial(self._worker.evaluate, self._ties, self._pools(beta), beta, free)
        return self._parts.fold(work, add_arrays) or b""

    def meat(self, beta: list[float], free: list[bool]) -> bytes:
        shared: Any = (self._ties, self._pools(beta), beta, free)
        exposures = dict(
            self._parts.fold(partial(self._worker.exposure, *shared), join_lists) or []
        )
        scores = partial(self._worker.scores, *shared, exposures)
        source, n = self._surveyed.source, self._surveyed.size["n"]
        whole = not (source.reader.is_delayed or source.reader.outcome.has("id"))
        return sandwich.meat(source, self._parts, scores, len(beta), n, whole_units=whole)

    def model(
        self,
        fit: _native.CoxFit,
        beta: list[float],
        ties: str,
        times: list[float] | None,
        intervals: bool,
    ) -> tuple[_native.Model, Keys]:
        """The model, in full or on a grid of `times`, and its strata."""
        work = partial(self._worker.model, ties, self._pools(beta), fit, times, intervals)
        pieces = self._parts.fold(work, join_lists) or []
        keys = pl.concat([own.frame for _, own in pieces], how="vertical_relaxed")
        strata = sorted_keys(keys, keys.columns)
        numbers = iter(places(Keys(keys), strata) if strata.names else [0] * len(pieces))
        parts = [
            (model, [next(numbers) for _ in range(max(own.frame.height, 1))])
            for model, own in pieces
        ]
        joined = _native.join_models(parts)
        assert joined is not None
        return (joined if times is None else joined.compact(times, intervals)), strata

    def _pools(self, beta: list[float]) -> list[bytes | None]:
        crossings = self._parts.fold(partial(self._worker.crossings, beta), join_lists) or []
        return _native.carried(crossings, self._worker.cuts.count, beta)
