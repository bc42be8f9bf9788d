"""Shuffles rows into parts that each hold a range of the order by stratum, then time.

The native `Cuts` say which part a row goes to, and which earlier parts it crosses.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from riskset import _native
from riskset._base.errors import DataError
from riskset._data.rows import to_frame
from riskset._execution.hashes import key_hash
from riskset._execution.parts import PART, ROW
from riskset._execution.source import COUNT, ENTRY, EVENT, LAST, TIME, Reader, Source, count_of

# The first part that a row crosses; null if it crosses none.
FIRST = "_riskset_first"
# The hash by which strata are ordered.
ORDER = "_riskset_order"
# A tolerance above this lets chains of near-ties reach across pieces.
_MOST_TOLERANCE = 1e-9
# With this many sampled times in each part, the parts' sizes vary by about 6%.
_TIMES_A_PART = 256
_FEWEST_TIMES = 2048


def check_tolerance(reader: Reader) -> None:
    if reader.outcome.tolerance > _MOST_TOLERANCE:
        raise DataError(
            f"a tolerance above {_MOST_TOLERANCE} cannot be used on data read in pieces, which "
            "could merge times differently. Round the times in the query instead"
        )


@dataclass(frozen=True)
class TimeSample:
    """A uniform sample of the times at which rows enter and leave. Samples can be merged."""

    # `lot`, `order`, `time`: those of the lowest lots.
    table: pl.DataFrame
    population: int
    # How many rows a part should have.
    rows: int

    @classmethod
    def of(cls, reader: Reader, table: pl.DataFrame, rows: int) -> "TimeSample":
        times = [table[name] for name in (TIME, ENTRY) if name in table]
        population = sum(int((time >= 0).sum()) for time in times)
        sample = []
        for seed, time in enumerate(times):
            lot = table[ROW].hash(seed)
            chosen = ((lot <= _highest_lot(population, rows)) & (time >= 0)).arg_true()
            order = key_hash(table[chosen], reader.names("strata"))
            sample.append(pl.DataFrame({"lot": lot[chosen], "order": order, "time": time[chosen]}))
        return cls(pl.concat(sample), population, rows)

    @classmethod
    def merge(cls, samples: Sequence["TimeSample"]) -> "TimeSample":
        population, rows = sum(sample.population for sample in samples), samples[0].rows
        table = pl.concat([sample.table for sample in samples], rechunk=True)
        return cls(table.filter(table["lot"] <= _highest_lot(population, rows)), population, rows)


def _highest_lot(population: int, rows: int) -> int:
    share = max(_FEWEST_TIMES / population, _TIMES_A_PART / rows)
    return min(int(share * 2**64), 2**64 - 1)


@dataclass(frozen=True, eq=False)
class Cuts:
    """Part k ends within the stratum whose hash is `orders[k]`."""

    native: _native.Cuts
    orders: list[int]
    reader: Reader
    # The most rows that a part may have, and the refusal of more.
    most: int
    refusal: str

    @classmethod
    def of(cls, source: Source, sample: TimeSample) -> "Cuts":
        check_tolerance(source.reader)
        count = source.parts.enough(-(-sample.population // sample.rows))
        times = sample.table.select("order", "time").sort("order", "time")
        ends = times[np.arange(1, count) * times.height // count]
        refusal = source.too_large(
            "the rows that share one time must be held together, and they",
            "Round the times, so that sums by time can serve; centre any covariate that is far "
            "from 0 in some strata",
        )
        native = _native.Cuts.at(ends.rows(), source.reader.outcome.tolerance)
        return cls(native, ends["order"].to_list(), source.reader, 3 * sample.rows, str(refusal))

    @property
    def count(self) -> int:
        return len(self.orders) + 1

    def split(self, roles: Sequence[str], frame: pl.DataFrame) -> pl.DataFrame | None:
        """The rows of `Reader.follow_up` with `ORDER`, `PART` and `FIRST`, and censored copies: for
        their entries, and for each group that crosses a part if they have groups."""
        if (rows := self.reader.rows(frame)) is None:
            return None
        table = self.reader.follow_up(frame, rows, *roles).drop(LAST, strict=False)
        order = key_hash(table, self.reader.names("strata"))
        lots = table[ROW].hash().to_numpy()
        placed = self.native.place(rows.sample, order.tobytes(), lots.tobytes())
        part, first = to_frame(placed["rows"])
        table = table.with_columns(pl.Series(ORDER, order), part.alias(PART), first.alias(FIRST))

        def censored(rows: pl.DataFrame) -> pl.DataFrame:
            no_first = pl.lit(None, pl.UInt32).alias(FIRST)
            return table[rows["row"]].with_columns(
                rows["part"].alias(PART), no_first, **{EVENT: False}
            )

        others = []
        if "group" in roles:
            table, crossing = (
                table.with_columns(count_of(table).alias(COUNT)),
                to_frame(placed["crossing"]),
            )
            from_origin = [pl.lit(-1.0).alias(ENTRY)] * (ENTRY in table)
            others = [censored(crossing).with_columns(crossing["count"].alias(COUNT), *from_origin)]
        return pl.concat([table, censored(to_frame(placed["copies"])), *others])

    def finish(self, table: pl.DataFrame) -> pl.DataFrame:
        """A part, with the rows that cross from each earlier one together."""
        if table.height > self.most:
            raise DataError(self.refusal)
        if (part := table[PART][0]) < len(self.orders):
            is_cut = table[ORDER].to_numpy() == np.uint64(self.orders[part])
            times = [table[name].to_numpy()[is_cut] for name in (TIME, ENTRY) if name in table]
            self.native.check_end(part, np.concatenate(times).tobytes())
        return table.sort(FIRST, ROW, nulls_last=True)
