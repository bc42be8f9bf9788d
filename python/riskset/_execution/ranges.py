"""Deals rows into parts that each hold a range of the order by stratum, then time.

A row goes to the part of its exit. It *crosses* the earlier parts through which it is at risk, and
leaves a censored copy in the part within which it enters. Only the stratum that a cut falls in can
cross that cut, so each part has at most one set of rows crossing it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from riskset._base.errors import DataError
from riskset._execution.hashes import key_hash
from riskset._execution.parts import PART, ROW
from riskset._execution.source import ENTRY, EVENT, TIME, Reader, Source

# The first part that a row crosses; null if it crosses none.
FIRST = "_riskset_first"
# The hash by which strata are ordered.
ORDER = "_riskset_order"
# A tolerance above this lets chains of near-ties reach across pieces.
_MOST_TOLERANCE = 1e-9
# With this many marks in each part, the parts' sizes vary by about 6%.
_MARKS_A_PART = 256
_FEWEST_MARKS = 2048


def check_tolerance(reader: Reader) -> None:
    if reader.outcome.tolerance > _MOST_TOLERANCE:
        raise DataError(
            f"a tolerance above {_MOST_TOLERANCE} cannot be used on data read in pieces, which "
            "could merge times differently. Round the times in the query instead"
        )


@dataclass(frozen=True)
class Marks:
    """A uniform sample of the times at which rows enter and leave. Samples can be merged."""

    # `lot`, `order`, `time`: those of the lowest lots.
    table: pl.DataFrame
    population: int
    # How many rows a part should have.
    rows: int

    @classmethod
    def of(cls, reader: Reader, table: pl.DataFrame, rows: int) -> "Marks":
        times = [table[TIME], *([_entries(reader, table)] if ENTRY in table else [])]
        population = sum(int((time >= 0).sum()) for time in times)
        marks = []
        for seed, time in enumerate(times):
            lot = table[ROW].hash(seed)
            chosen = ((lot <= _highest_lot(population, rows)) & (time >= 0)).arg_true()
            order = key_hash(table[chosen], reader.names("strata"))
            marks.append(pl.DataFrame({"lot": lot[chosen], "order": order, "time": time[chosen]}))
        return cls(pl.concat(marks), population, rows)

    @classmethod
    def merge(cls, samples: Sequence["Marks"]) -> "Marks":
        population, rows = sum(sample.population for sample in samples), samples[0].rows
        table = pl.concat([sample.table for sample in samples], rechunk=True)
        return cls(table.filter(table["lot"] <= _highest_lot(population, rows)), population, rows)


def _highest_lot(population: int, rows: int) -> int:
    share = max(_FEWEST_MARKS / population, _MARKS_A_PART / rows)
    return min(int(share * 2**64), 2**64 - 1)


def _entries(reader: Reader, table: pl.DataFrame) -> pl.Series:
    """Entry times, which are negative for all who are at risk from the origin."""
    entry = table[ENTRY]
    return entry.set(entry == 0, -1.0) if reader.outcome.entry_inclusive else entry


@dataclass(frozen=True, eq=False)
class Cuts:
    """Part k ends with the time `times[k]` of the stratum whose hash is `orders[k]`."""

    orders: Any
    times: Any
    reader: Reader
    # The most rows that a part may have, and the refusal of more.
    most: int
    refusal: str

    @classmethod
    def of(cls, source: Source, marks: Marks) -> "Cuts":
        check_tolerance(source.reader)
        count = source.parts.enough(-(-marks.population // marks.rows))
        sample = marks.table.sort("order", "time")
        chosen = sample[np.arange(1, count) * sample.height // count]
        refusal = source.too_large(
            "the rows that share one time must be held together, and they",
            "Round the times, so that sums by time can serve; centre any covariate that is far "
            "from 0 in some strata",
        )
        orders, times = chosen["order"].to_numpy(), chosen["time"].to_numpy()
        return cls(orders, times, source.reader, 3 * marks.rows, str(refusal))

    @property
    def count(self) -> int:
        return len(self.times) + 1

    def split(self, table: pl.DataFrame) -> pl.DataFrame:
        """The rows of `Reader.follow_up`, and copies for their entries, with `PART` and `FIRST`."""
        strata = self.reader.names("strata")
        order = key_hash(table, strata)
        lowest = np.searchsorted(self.orders, order)
        is_cut = np.searchsorted(self.orders, order, side="right") > lowest
        ranks, own_ranks = lowest - 0.5 * ~is_cut, np.searchsorted(self.orders, self.orders)

        def place(ranks: Any, times: Any) -> Any:
            # Complex numbers sort by one part and then the other: here by stratum, then by time.
            return ranks + 1j * times if strata else times

        ends = self.times * (1 + self.reader.outcome.tolerance)
        ends = np.where(self.times % 1 == 0, np.minimum(ends, self.times + 0.5), ends)
        edges, exact = place(own_ranks, ends), place(own_ranks, self.times)
        # The last part has no end.
        closing = np.append(exact, np.inf)

        times = place(ranks, table[TIME].to_numpy())
        part = np.searchsorted(edges, times)
        # A time so common that several cuts fall on it leaves empty ranges, which share out the
        # rows that are censored then.
        shared = np.flatnonzero((times >= closing[part]) & ~table[EVENT].to_numpy())
        choices = np.searchsorted(exact, times[shared], side="right") - part[shared] + 1
        part[shared] += (table[ROW][shared].hash() // 2).cast(pl.Int64).to_numpy() % choices

        first, copied, entered = lowest, np.zeros(len(part), dtype=bool), lowest
        if ENTRY in table:
            entry = _entries(self.reader, table).to_numpy()
            entries = place(ranks, entry)
            entered = np.searchsorted(edges, entries)
            # Whoever enters at a cut's own time is not at risk before the next part.
            on_cut = (entries >= closing[entered]) & (not self.reader.outcome.entry_inclusive)
            copied = (entry >= 0) & (entered < part) & ~on_cut
            first = np.where(entry < 0, lowest, entered + 1)
        table = table.with_columns(
            pl.Series(ORDER, order),
            pl.Series(PART, part, dtype=pl.UInt32),
            pl.Series(FIRST, first, dtype=pl.UInt32).set(pl.Series(first >= part), None),
        )
        copies = table.filter(pl.Series(copied)).with_columns(
            pl.Series(PART, entered[copied], dtype=pl.UInt32),
            pl.lit(None, pl.UInt32).alias(FIRST),
            pl.lit(False).alias(EVENT),
        )
        return pl.concat([table, copies])

    def finish(self, table: pl.DataFrame) -> pl.DataFrame:
        """A part, with the rows that cross from each earlier one together."""
        if table.height > self.most:
            raise DataError(self.refusal)
        if (part := table[PART][0]) < len(self.times):
            self._check_cut(table, self.orders[part], self.times[part])
        return table.sort(FIRST, ROW, nulls_last=True)

    def _check_cut(self, table: pl.DataFrame, order: Any, cut: float) -> None:
        """Near-ties around a cut must all be one time, or some of them might belong to the next."""
        tolerance = self.reader.outcome.tolerance
        columns = [table[name].to_numpy() for name in (TIME, ENTRY) if name in table]
        is_cut = table[ORDER].to_numpy() == order
        near = np.concatenate([t[is_cut & (abs(t - cut) <= tolerance * cut)] for t in columns])
        if near.size and np.ptp(near) > tolerance * near.min() and (near % 1).any():
            raise DataError(
                f"the times near {cut:.15g} form a chain, each within the tolerance of the next, "
                "which data read in pieces cannot merge as they would be in memory. Round the "
                "times in the query, or keep them all apart with Surv(..., tolerance=0)"
            )
