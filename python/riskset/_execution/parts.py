"""Rows in pieces, and passes over them. The same code runs on one machine and on a cluster."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeAlias, TypeVar

import numpy as np
import polars as pl

from riskset._base.errors import DataError
from riskset._base.progress import Reporter
from riskset._execution.hashes import digest

T = TypeVar("T")
Work: TypeAlias = Callable[[pl.DataFrame], T | None]
Merge: TypeAlias = Callable[[Sequence[T]], T]
Step: TypeAlias = Callable[[pl.DataFrame], pl.DataFrame]

# A row's number in the source. The bits from `PARTITION_SHIFT` up hold its Dask partition, plus 1.
ROW = "_riskset_row"
PARTITION_SHIFT = 40
# The part that a row has been shuffled to.
PART = "_riskset_part"


@dataclass(frozen=True)
class Piece:
    """Some rows, and a digest of the source's rows that they account for."""

    frame: pl.DataFrame
    digest: int

    @classmethod
    def of_source(cls, frame: pl.DataFrame, first_row: int) -> Piece:
        rows = pl.int_range(first_row, first_row + frame.height, dtype=pl.UInt64, eager=True)
        return cls(frame.hstack([rows.alias(ROW)]), digest(frame))

    def __sizeof__(self) -> int:
        """Dask decides by this what to move to disk."""
        return int(self.frame.estimated_size())


@dataclass(frozen=True)
class Partial(Generic[T]):
    """What some pieces gave, if anything."""

    value: T | None
    digest: int


def located(work: Callable[[pl.DataFrame], T], frame: pl.DataFrame) -> T:
    """`work(frame)`, with the rows in any complaint numbered as in the source."""

    def in_source(match: re.Match[str]) -> str:
        if ROW not in frame or int(match[1]) >= frame.height:
            return match[0]
        partition, row = divmod(int(frame[ROW][int(match[1])]), 1 << PARTITION_SHIFT)
        return f"row {row}" + f" of partition {partition - 1}" * (partition > 0)

    try:
        return work(frame)
    except DataError as error:
        message = re.sub(r"(?<!')\brow (\d+)\b(?!')", in_source, str(error))
        raise type(error)(re.sub(r"has (\d+ missing)", r"has at least \1", message)) from None


def shuffled(split: Work[pl.DataFrame], piece: Piece) -> Iterator[tuple[int, bytes]]:
    """Each part to which `split` gives some of a piece's rows, with those in Arrow's format."""
    rows = located(split, piece.frame) if piece.frame.height else None
    for some in [] if rows is None else rows.partition_by(PART):
        yield some[PART][0], some.write_ipc(None, compression="uncompressed").getvalue()


def from_blobs(blobs: Iterable[bytes]) -> pl.DataFrame:
    return pl.concat(map(pl.read_ipc, blobs), how="vertical_relaxed", rechunk=True)


def work_on(work: Work[T], piece: Piece) -> Partial[T]:
    return Partial(located(work, piece.frame) if piece.frame.height else None, piece.digest)


def merge_partials(merge: Merge[T], *partials: Partial[T]) -> Partial[T]:
    values = [one.value for one in partials if one.value is not None]
    merged = merge(values) if len(values) > 1 else next(iter(values), None)
    return Partial(merged, sum(one.digest for one in partials) % 2**64)


def add_arrays(arrays: Sequence[bytes]) -> bytes:
    """The sum of some arrays of floats."""
    return bytes(np.sum([np.frombuffer(array) for array in arrays], axis=0).tobytes())


def join_lists(lists: Sequence[list[T]]) -> list[T]:
    return [item for items in lists for item in items]


class Passes:
    """Counts the passes of one call, and checks that each saw the same rows."""

    def __init__(self, reporter: Reporter) -> None:
        self._reporter = reporter
        self._count = 0
        self._digest: int | None = None

    def begin(self, total: int | None) -> Callable[[int], None]:
        """Start a pass, and return the function to tell how many of its pieces are done."""
        self._count += 1
        report = partial(self._reporter.report, self._count, total=total)
        report(0)
        return report

    def confirm(self, seen: int) -> None:
        if self._digest is None:
            self._digest = seen % 2**64
        elif self._digest != seen % 2**64:
            raise changed()

    def resume(self, reporter: Reporter) -> Passes:
        """For a later call, which must see these same rows."""
        later = Passes(reporter)
        later._digest = self._digest
        return later


def changed() -> DataError:
    return DataError(
        "the source changed between two passes over it. Stop whatever writes to it, or first "
        "save it with sink_parquet; a query that samples or draws random numbers needs that too"
    )


class Parts(ABC):
    """Rows in pieces. The functions that it is given must be picklable."""

    def __init__(self, passes: Passes) -> None:
        self.passes = passes

    def fold(self, work: Work[T], merge: Merge[T]) -> T | None:
        """One pass: `work` on each piece that has rows, and `merge` on the results, in order."""
        total = self._fold(partial(work_on, work), partial(merge_partials, merge))
        self.passes.confirm(total.digest)
        return total.value

    def gather(self, work: Work[list[T]]) -> list[T]:
        """One pass that joins the pieces' lists."""
        return self.fold(work, join_lists) or []

    def add(self, work: Work[bytes]) -> bytes:
        """One pass that adds up the pieces' arrays of floats."""
        return self.fold(work, add_arrays) or b""

    @abstractmethod
    def _fold(
        self, work: Callable[[Piece], Partial[T]], merge: Callable[..., Partial[T]]
    ) -> Partial[T]: ...

    @abstractmethod
    def shuffle(self, split: Work[pl.DataFrame], count: int, finish: Step) -> Parts:
        """One pass that makes `count` new pieces. `split` gives rows with their `PART`, and
        `finish` is applied once to each new piece."""

    def enough(self, count: int) -> int:
        """How many pieces to shuffle into, if memory needs `count`."""
        return max(count, 1)
