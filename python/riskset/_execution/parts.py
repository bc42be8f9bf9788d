"""Rows in pieces, and passes over them. The same code runs on one machine and on a cluster."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
import polars as pl

from riskset._base.errors import DataError
from riskset._base.progress import Reporter
from riskset._execution import blobs
from riskset._execution.hashes import digest
from riskset._execution.store import Stored

T = TypeVar("T")
Work: TypeAlias = Callable[[pl.DataFrame], T | None]
Merge: TypeAlias = Callable[[Sequence[T]], T]
Step: TypeAlias = Callable[[pl.DataFrame], pl.DataFrame]
# Gives a new frame, and a function for what else is found on the way.
Change: TypeAlias = Callable[[pl.DataFrame], tuple[pl.DataFrame, Callable[[], T | None]]]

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
    # What was found when the frame was made.
    found: Any = None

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
    # The frame that each piece has kept, or None where it could not, with the piece's digest.
    kept: tuple[tuple[Stored | None, int], ...] = ()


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
        if getattr(error, "is_located", False):
            raise
        message = re.sub(r"(?<!')\brow (\d+)\b(?!')", in_source, str(error))
        renumbered = type(error)(re.sub(r"has (\d+ missing)", r"has at least \1", message))
        vars(renumbered)["is_located"] = True
        raise renumbered from None


def shuffled(split: Work[pl.DataFrame], piece: Piece) -> Iterator[tuple[int, blobs.Blob]]:
    """Each part to which `split` gives some of a piece's rows, with those."""
    rows = located(split, piece.frame) if piece.frame.height else None
    if rows is not None and rows.height:
        yield from blobs.cut(pl.DataFrame([own for own in rows if own.name != PART]), rows[PART])


def from_blobs(part: int, arrived: Iterable[blobs.Blob]) -> pl.DataFrame:
    table = blobs.join(arrived, ROW)
    return table.hstack([pl.Series(PART, np.full(table.height, part, np.min_scalar_type(part)))])


def with_added(frame: pl.DataFrame, added: pl.DataFrame) -> pl.DataFrame:
    """As `with_columns`, without the cost of a query."""
    return pl.DataFrame([*(own for own in frame if own.name not in added), *added])


def changed_piece(change: Change[T], beside: bool, piece: Piece, *, finds: bool = True) -> Piece:
    """The piece that `change` makes. With `beside`, that also has the old columns."""

    def work(frame: pl.DataFrame) -> Piece:
        new, find = change(frame)
        new = with_added(frame, new) if beside else new
        return Piece(new, piece.digest, find() if finds else None)

    return located(work, piece.frame) if piece.frame.height else Piece(piece.frame, piece.digest)


def work_on(work: Work[T], piece: Piece) -> Partial[T]:
    return Partial(located(work, piece.frame) if piece.frame.height else None, piece.digest)


def merge_partials(merge: Merge[T], *partials: Partial[T]) -> Partial[T]:
    values = [one.value for one in partials if one.value is not None]
    merged = merge(values) if len(values) > 1 else next(iter(values), None)
    kept = tuple(frame for one in partials for frame in one.kept)
    return Partial(merged, sum(one.digest for one in partials) % 2**64, kept)


def add_arrays(arrays: Sequence[bytes]) -> bytes:
    """The sum of some arrays of floats."""
    # Sums may overflow at a trial step, which the native module will then reject.
    with np.errstate(all="ignore"):
        return bytes(reduce(np.add, map(np.frombuffer, arrays)).tobytes())


def join_lists(lists: Sequence[list[T]]) -> list[T]:
    return [item for items in lists for item in items]


class Passes:
    """Counts the passes of one call, and checks that each saw the same rows: those of `digest`, if
    an earlier call has seen them."""

    def __init__(self, reporter: Reporter, digest: int | None = None) -> None:
        self._reporter = reporter
        self._count = 0
        self.digest = digest

    def begin(self, total: int | None) -> Callable[[int], None]:
        """Start a pass, and return the function to tell how many of its pieces are done."""
        self._count += 1
        report = partial(self._reporter.report, self._count, total=total)
        report(0)
        return report

    def confirm(self, seen: int) -> None:
        if self.digest is None:
            self.digest = seen % 2**64
        elif self.digest != seen % 2**64:
            raise changed()


class ChangedError(DataError):
    """The rows are not those that were seen before."""


def changed() -> DataError:
    return ChangedError(
        "the source changed between two passes over it. Stop whatever writes to it, or first "
        "save it with sink_parquet; a query that samples or draws random numbers needs that too"
    )


class Parts(ABC):
    """Rows in pieces. The functions that it is given must be picklable."""

    def __init__(self, passes: Passes) -> None:
        self.passes = passes

    def fold(self, work: Work[T], merge: Merge[T]) -> T | None:
        """One pass: `work` on each piece that has rows, and `merge` on the results, in order."""
        return self.run(partial(work_on, work), merge).value

    def gather(self, work: Work[list[T]]) -> list[T]:
        """One pass that joins the pieces' lists."""
        return self.fold(work, join_lists) or []

    def add(self, work: Work[bytes]) -> bytes:
        """One pass that adds up the pieces' arrays of floats."""
        return self.fold(work, add_arrays) or b""

    def run(self, work: Callable[[Piece], Partial[T]], merge: Merge[T]) -> Partial[T]:
        """One pass over every piece."""
        total = self._fold(work, partial(merge_partials, merge))
        self.passes.confirm(total.digest)
        return total

    @abstractmethod
    def _fold(
        self, work: Callable[[Piece], Partial[T]], merge: Callable[..., Partial[T]]
    ) -> Partial[T]: ...

    def keep(self, change: Change[T], merge: Merge[T], beside: bool) -> tuple[Parts, T | None]:
        """One pass that gives the parts which `change` makes, and what it finds. They take the
        place of these. Parts that cannot keep them make them again in each pass."""
        found = self.run(partial(_find, change, beside), merge).value
        return Remade(self, change, beside), found

    @abstractmethod
    def shuffle(
        self, split: Work[pl.DataFrame], count: int, finish: Step, *, last: bool = False
    ) -> Parts:
        """One pass that makes `count` new pieces. `split` gives rows with their `PART`, and
        `finish` is applied once to each new piece. If it is the `last` use of these parts, their
        space is freed."""

    def without(self, names: Collection[str]) -> Parts:
        """These parts for passes that do not need some columns, which they may then lack."""
        return self

    def enough(self, count: int) -> int:
        """How many pieces to shuffle into, if memory needs `count`."""
        return max(count, 1)


def what_was_found(piece: Piece) -> Partial[Any]:
    return Partial(piece.found, piece.digest)


def _find(change: Change[T], beside: bool, piece: Piece) -> Partial[T]:
    return what_was_found(changed_piece(change, beside, piece))


class Remade(Parts):
    """Parts that are made from others in each pass."""

    def __init__(self, origin: Parts, change: Change[Any], beside: bool) -> None:
        super().__init__(origin.passes)
        self._origin, self._step = origin, partial(changed_piece, change, beside, finds=False)

    def _fold(
        self, work: Callable[[Piece], Partial[T]], merge: Callable[..., Partial[T]]
    ) -> Partial[T]:
        return self._origin._fold(partial(_after, self._step, work), merge)

    def shuffle(
        self, split: Work[pl.DataFrame], count: int, finish: Step, *, last: bool = False
    ) -> Parts:
        both = partial(_split_after, self._step, split)
        return self._origin.shuffle(both, count, finish, last=last)

    def enough(self, count: int) -> int:
        return self._origin.enough(count)


def _after(step: Callable[[Piece], Piece], work: Callable[[Piece], T], piece: Piece) -> T:
    return work(step(piece))


def _split_after(
    step: Callable[[Piece], Piece], split: Work[pl.DataFrame], frame: pl.DataFrame
) -> pl.DataFrame | None:
    new = step(Piece(frame, 0)).frame
    return split(new) if new.height else None
