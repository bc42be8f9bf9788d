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

from riskset._errors import DataError
from riskset._scale.parts import PART, ROW
from riskset._scale.source import ENTRY, EVENT, TIME, Reader, Source, key_hash

# The first part that a row crosses; null if it crosses none.
FIRST = "_riskset_first"
# The hash by which strata are ordered.
ORDER = "_riskset_order"
# A tolerance above this lets chains of near-ties reach across pieces.
_MOST_TOLERANCE = 1e-9
_MOST_SAMPLED = 100_000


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

    @classmethod
    def of(cls, reader: Reader, table: pl.DataFrame) -> "Marks":
        order = pl.Series("order", key_hash(table, reader.names("strata")))
        marks = [
            pl.DataFrame({"lot": table[ROW].hash(seed), "order": order, "time": table[name]})
            for seed, name in enumerate((TIME, ENTRY))
            if name in table
        ]
        # Entry at 0 is the usual way to write no delay, and needs no room of its own.
        both = pl.concat([marks[0], *(entries.filter(pl.col("time") > 0) for entries in marks[1:])])
        return cls.merge([cls(both, both.height)])

    @classmethod
    def merge(cls, samples: Sequence["Marks"]) -> "Marks":
        population = sum(sample.population for sample in samples)
        highest = min(_MOST_SAMPLED / population, 1.0) * 2.0**64
        table = pl.concat([sample.table for sample in samples])
        return cls(table.filter(pl.col("lot").cast(pl.Float64) <= highest), population)


@dataclass(frozen=True, eq=False)
class Cuts:
    """Part k ends with the time `times[k]` of the stratum whose hash is `orders[k]`."""

    orders: Any
    times: Any
    reader: Reader
    # The most rows that a part may have.
    most: int

    @classmethod
    def of(cls, source: Source, marks: Marks, width: int) -> "Cuts":
        check_tolerance(source.reader)
        rows = source.rows_at_once(width)
        count = source.parts.enough(-(-marks.population // rows))
        sample = marks.table.sort("order", "time")
        chosen = sample[np.arange(1, count) * sample.height // count]
        return cls(chosen["order"].to_numpy(), chosen["time"].to_numpy(), source.reader, 3 * rows)

    @property
    def count(self) -> int:
        return len(self.times) + 1

    def split(self, table: pl.DataFrame) -> pl.DataFrame:
        """The rows of `Reader.follow_up`, and copies for their entries, with `PART` and `FIRST`."""
        order = key_hash(table, self.reader.names("strata"))
        lowest = np.searchsorted(self.orders, order)
        is_cut = np.searchsorted(self.orders, order, side="right") > lowest
        # Complex numbers sort by one part and then the other: here by stratum, then by time.
        ranks, own_ranks = lowest - 0.5 * ~is_cut, np.searchsorted(self.orders, self.orders)
        ends = self.times * (1 + self.reader.outcome.tolerance)
        ends = np.where(self.times % 1 == 0, np.minimum(ends, self.times + 0.5), ends)
        edges, exact = own_ranks + 1j * ends, own_ranks + 1j * self.times

        times = ranks + 1j * table[TIME].to_numpy()
        part = np.searchsorted(edges, times)
        # A time so common that several cuts fall on it leaves empty ranges, which share out the
        # rows that are censored then.
        spare = (
            np.maximum(np.searchsorted(exact, times, side="right") - part, 0)
            * ~table[EVENT].to_numpy()
        )
        part += (table[ROW].hash().to_numpy() % (spare + 1).astype(np.uint64)).astype(part.dtype)

        first, copied, entered = lowest, np.zeros(len(part), dtype=bool), lowest
        if ENTRY in table:
            entry = table[ENTRY].to_numpy()
            entered = np.searchsorted(edges, ranks + 1j * entry)
            past = np.searchsorted(exact, ranks + 1j * entry, side="right")
            # Whoever enters at a cut's own time is not at risk before the next part.
            on_cut = (past > entered) & (not self.reader.outcome.entry_inclusive)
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
            raise DataError(
                f"{table.height:,} rows share one range of times that cannot be divided, too many "
                "for the memory budget, yet sums by time cannot serve this fit. Raise memory=, or "
                "round the times and centre any covariate that is far from 0 in some strata"
            )
        return table.sort(FIRST, ROW, nulls_last=True)
