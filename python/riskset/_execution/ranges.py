"""Shuffles rows into parts that each hold a range of the order by stratum, then time.

The native `Cuts` say which part a row goes to, and which earlier parts it crosses.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from riskset import _native
from riskset._base.errors import DataError
from riskset._data.outcome import Outcome
from riskset._data.rows import to_frame
from riskset._execution.hashes import key_hash
from riskset._execution.parts import PART, ROW, with_added
from riskset._execution.reader import COUNT, ENTRY, EVENT, TIME, Reader, count_of
from riskset._execution.source import Source

# The first part that a row crosses; its own if it crosses none.
FIRST = "_riskset_first"
# The hash by which strata are ordered.
ORDER = "_riskset_order"
# Whether a row is only a censored copy of another.
COPY = "_riskset_copy"
# A tolerance above this lets chains of near-ties reach across pieces.
_MOST_TOLERANCE = 1e-9
# With this many sampled times in each part, the parts' sizes vary by about 6%.
_TIMES_A_PART = 256
_FEWEST_TIMES = 2048


def check_tolerance(outcome: Outcome) -> None:
    if outcome.tolerance > _MOST_TOLERANCE:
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
    def of(
        cls, reader: Reader, rows: int, table: pl.DataFrame, names: Sequence[str] = (TIME, ENTRY)
    ) -> "TimeSample":
        """A sample of the times of a table from `Reader.follow_up`, or of other columns."""
        population, sample = table.height, []
        if ENTRY in names and ENTRY in table:
            population += int((table[ENTRY] >= 0).sum())
        for seed, name in enumerate(name for name in names if name in table):
            lots = table[ROW].hash(seed)
            is_chosen = lots <= _highest_lot(population, rows)
            chosen = (is_chosen & (table[name] >= 0) if name == ENTRY else is_chosen).arg_true()
            order, time = key_hash(table[chosen], reader.names("strata")), table[name][chosen]
            columns = {"lot": lots[chosen], "order": order, "time": time.cast(pl.Float64)}
            sample.append(pl.DataFrame(columns))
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
    times: list[float]
    reader: Reader
    # The most rows that a part may have, and the refusal of more.
    most: int
    refusal: str

    @classmethod
    def of(
        cls, source: Source, reader: Reader, sample: TimeSample, ample: float = math.inf
    ) -> "Cuts":
        """The strata and the tolerance are those of `reader`. Only a lack of memory makes more
        parts than are `ample`."""
        check_tolerance(reader.outcome)
        needed = -(-sample.population // sample.rows)
        count = int(min(source.parts.enough(needed), max(needed, ample)))
        times = sample.table.select("order", "time").sort("order", "time")
        ends = times[np.arange(1, count) * times.height // count]
        refusal = source.too_large(
            "the rows that share one time must be held together, and they",
            "Round the times, so that sums by time can serve; centre any covariate that is far "
            "from 0 in some strata",
        )
        native = _native.Cuts.at(ends.rows(), reader.outcome.tolerance)
        orders, last_times = (column.to_list() for column in ends)
        return cls(native, orders, last_times, reader, 3 * sample.rows, str(refusal))

    @classmethod
    def of_prepared(cls, source: Source, reader: Reader, width: int) -> "Cuts":
        """Takes a pass over prepared rows, on which the work will make `width` numbers each."""
        work = partial(TimeSample.of, reader, source.rows_at_once(width))
        sample = source.parts.fold(work, TimeSample.merge)
        assert sample is not None
        return cls.of(source, reader, sample)

    @property
    def count(self) -> int:
        return len(self.orders) + 1

    def split(
        self, table: pl.DataFrame, sample: _native.Sample | None = None, *, by_class: bool = False
    ) -> pl.DataFrame:
        """A table from `Reader.follow_up` with `ORDER`, `PART`, `FIRST` and `COPY`, and censored
        copies: for its entries, and for each group of the `sample` that crosses a part."""
        sample = sample or self.reader.prepared(table).sample
        order = key_hash(table, strata := self.reader.names("strata"))
        placed = self.native.place(sample, order.tobytes(), lots_of(table), by_class)
        part, first = to_frame(placed["rows"])
        first = pl.Series(first.to_numpy().astype(np.min_scalar_type(self.count)))
        zeros = np.zeros(table.height, np.uint8)
        added = {ORDER: order if strata else zeros, PART: part, FIRST: first, COPY: zeros > 0}
        table = with_added(table, pl.DataFrame(added))

        def censored(rows: pl.DataFrame) -> pl.DataFrame:
            places = (rows["part"].alias(PART), rows["part"].cast(first.dtype).alias(FIRST))
            return table[rows["row"]].with_columns(*places, **{EVENT: False, COPY: True})

        others = []
        if self.reader.names("group"):
            table, crossing = (
                table.with_columns(count_of(table).alias(COUNT)),
                to_frame(placed["crossing"]),
            )
            from_origin = [pl.lit(-1.0).alias(ENTRY)] * (ENTRY in table)
            others = [censored(crossing).with_columns(crossing["count"].alias(COUNT), *from_origin)]
        copies = [censored(to_frame(placed["copies"]))] if ENTRY in table else []
        return pl.concat([table, *copies, *others], rechunk=False)

    def is_cut(self, table: pl.DataFrame) -> pl.Series:
        """Which rows of a part belong to the stratum that runs on into the next."""
        if (part := table[PART][0]) == len(self.orders):
            return pl.repeat(False, table.height, eager=True)
        return pl.Series(table[ORDER].to_numpy() == np.uint64(self.orders[part]))

    def checked(self, table: pl.DataFrame) -> pl.DataFrame:
        """A part, unless it is too large or its end falls within a chain of near-ties."""
        if table.height > self.most:
            raise DataError(self.refusal)
        if (is_cut := self.is_cut(table)).any():
            times = (table[name].filter(is_cut) for name in (TIME, ENTRY) if name in table)
            self.native.check_end(table[PART][0], b"".join(map(floats, times)))
        return table


def lots_of(table: pl.DataFrame) -> bytes:
    """A random number for each row, which it always gets."""
    return table[ROW].hash().to_numpy().tobytes()


def floats(series: pl.Series) -> bytes:
    return series.cast(pl.Float64).to_numpy().tobytes()
