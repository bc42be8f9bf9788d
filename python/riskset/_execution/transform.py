"""The function g of time, for the test of proportional hazards on prepared rows.

The transforms `km` and `rank` depend on the rows of all strata together.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate
from typing import TypeAlias

import numpy as np
import polars as pl

from riskset import _native
from riskset._data.rows import to_frame
from riskset._execution.aggregate import TooManyCellsError, pooled
from riskset._execution.cox_ranges import G
from riskset._execution.cox_times import ByTimes
from riskset._execution.parts import PART, add_arrays
from riskset._execution.ranges import COPY, FIRST, ORDER, Cuts, floats
from riskset._execution.reader import COUNT, ENTRY, EVENT, FOLLOW_UP, LAST, TIME, Reader, count_of
from riskset._execution.source import Source

_WithG: TypeAlias = tuple[pl.DataFrame, Callable[[], _native.TimeScale | None]]


def _is_pooled(transform: "_native._Transform") -> bool:
    return transform in ("km", "rank")


def at_event_times(source: Source, few: ByTimes, transform: "_native._Transform") -> bytes | None:
    """g at each event time, unless the other times are too many to count by."""
    try:
        rows = pooled(source) if _is_pooled(transform) else few.events
    except TooManyCellsError:
        return None
    return _native.transform_times(rows.sample, transform, few.plan.times())


def add_to_rows(source: Source, transform: "_native._Transform") -> _native.TimeScale:
    """Give the rows the column `G`. Returns its scale."""
    reader = Reader(source.reader.outcome, {})
    if _is_pooled(transform):
        cuts = Cuts.of_prepared(source, reader, 0)
        source.shuffle(cuts.split, cuts.count, cuts.checked)
        outside = np.frombuffer(
            source.parts.fold(partial(_outside, cuts, transform), add_arrays) or b""
        )
        ranges = _Ranges(cuts, transform, outside.tolist())
        added = dict(source.parts.gather(ranges.added))
        before = list(accumulate((added.get(part, 0.0) for part in range(cuts.count)), initial=0.0))
        scale = source.keep(partial(ranges.with_g, before), _merge_scales)
    else:
        scale = source.keep(partial(_with_own_g, reader, transform), _merge_scales, beside=True)
    assert scale is not None
    return scale


def _merge_scales(scales: Sequence[_native.TimeScale]) -> _native.TimeScale:
    return reduce(_native.TimeScale.merge, scales)


def _events(table: pl.DataFrame) -> pl.DataFrame:
    return table.select(name for name in FOLLOW_UP if name in table).filter(EVENT)


def _column(reader: Reader, table: pl.DataFrame, at_events: bytes) -> _WithG:
    """The column `G`, and a function for its scale."""
    g, events = np.zeros(table.height), pl.Series(np.frombuffer(at_events))
    g[table[EVENT].to_numpy()] = events

    def scale() -> _native.TimeScale | None:
        if not len(events):
            return None
        return _native.TimeScale.of(reader.prepared(_events(table)).sample, events)

    return pl.DataFrame({G: g}), scale


def _with_own_g(reader: Reader, transform: "_native._Transform", table: pl.DataFrame) -> _WithG:
    sample, times = reader.prepared(table).sample, floats(_events(table)[TIME])
    return _column(reader, table, _native.transform_times(sample, transform, times))


def _homes(cuts: Cuts, table: pl.DataFrame) -> pl.Series:
    """The part that has each row's time. Rows that are censored at a cut may lie in a later one."""
    return to_frame(cuts.native.homes(floats(table[TIME]))).to_series()


def _outside(cuts: Cuts, transform: "_native._Transform", table: pl.DataFrame) -> bytes:
    """For each part, the count of those of this part's rows that matter to it: for `km` those that
    cross it, and for `rank` those that are censored at its end."""
    part, counts = table[PART][0], table.select(count_of(table)).to_series().to_numpy()
    if transform == "km":
        totals = np.bincount(table[FIRST].to_numpy(), counts, cuts.count).cumsum()
    else:
        is_last = table[LAST].to_numpy() if LAST in table else True
        totals = np.bincount(_homes(cuts, table).to_numpy(), counts * is_last, cuts.count)
    totals[part:] = 0
    return totals.tobytes()


@dataclass(frozen=True, eq=False)
class _Ranges:
    cuts: Cuts
    transform: "_native._Transform"
    # The total of `_outside`.
    outside: list[float]

    def added(self, table: pl.DataFrame) -> list[tuple[int, float]]:
        return [(table[PART][0], self._onward(table, b"", 0.0)[1])]

    def with_g(self, before: list[float], table: pl.DataFrame) -> _WithG:
        g, _ = self._onward(table, floats(_events(table)[TIME]), before[table[PART][0]])
        table = table.filter(~table[COPY]).drop(COPY, FIRST, ORDER, PART)
        column, scale = _column(self.cuts.reader, table, g)
        return table.hstack(column), scale

    def _onward(self, table: pl.DataFrame, times: bytes, before: float) -> tuple[bytes, float]:
        """`transform_onward` for one part, with a counted row for what lies outside."""
        part, is_rank = table[PART][0], self.transform == "rank"
        rows = table.select(
            pl.col(TIME).cast(pl.Float64),
            EVENT,
            (pl.col(ENTRY) if ENTRY in table else pl.lit(-1)).cast(pl.Float64).alias(ENTRY),
            (pl.col(LAST) if LAST in table else pl.lit(True)).alias(LAST),
            count_of(table).alias(COUNT),
        )
        if is_rank:
            rows = rows.filter((_homes(self.cuts, table) == part) & ~table[COPY])
        if count := self.outside[part]:
            outside = [(self.cuts.times[part], False, -1.0, True, count)]
            rows = rows.vstack(pl.DataFrame(outside, rows.schema, orient="row"))
        if rows.is_empty():
            return b"", 0.0
        sample = self.cuts.reader.prepared(rows).sample
        return _native.transform_onward(sample, self.transform, times, before)
