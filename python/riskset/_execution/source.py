"""Opens a stream or a Dask DataFrame as parts that hold just the columns in use."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from riskset._base.errors import DataError
from riskset._base.forks import require_polars_threads
from riskset._base.types import Column
from riskset._data.frames import TEXT, Frame, col, evaluate, plain_name, roots
from riskset._data.stream import Large, Stream
from riskset._execution.hashes import key_hash
from riskset._execution.local import Batches, unreadable
from riskset._execution.parts import PART, ROW, Change, Merge, Parts, Passes, Step, T, Work
from riskset._execution.reader import Reader
from riskset._execution.store import Store

_NUMBER = "_riskset_number"

# Fewer rows at a time would save nothing next to the process itself, and more would gain nothing.
_FEWEST_ROWS, _MOST_ROWS = 4096, 1 << 20


def stack(frames: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """Tables from several pieces, whose types may differ as a Dask DataFrame's partitions' do."""
    return pl.concat(frames, how="vertical_relaxed")


def add_up(
    table: pl.DataFrame, keys: Sequence[str], sums: Sequence[str], *, whole: bool = False
) -> pl.DataFrame:
    """The first row of each key, with the `sums` of all its rows.

    Polars' own sums are faster, but unless the numbers are `whole` their last bits depend on the
    number of threads.
    """
    if whole:
        groups = table.group_by(map(col, keys), maintain_order=True)
        others = [col(name).first() for name in table.columns if name not in (*keys, *sums)]
        return groups.agg(pl.col(sums).sum(), *others).select(map(col, table.columns))
    numbers = pl.int_range(table.height, dtype=pl.UInt32, eager=True)
    numbered = table.with_columns(numbers.alias(_NUMBER))
    first = numbered.select(pl.col(_NUMBER).min().over([*map(col, keys)])).to_series()
    is_first = first == numbers
    places = is_first.cum_sum().gather(first).to_numpy().astype(np.intp) - 1
    return table.filter(is_first).with_columns(
        pl.Series(name, np.bincount(places, table[name].to_numpy()), pl.Float64) for name in sums
    )


@dataclass(eq=False)
class Source:
    """The rows, in the form that the latest step has left them in."""

    parts: Parts
    reader: Reader
    # How many columns a piece has.
    columns: int
    memory: int
    # How the user raises that budget.
    setting: str

    def keep(self, change: Change[T], merge: Merge[T], *, beside: bool = False) -> T | None:
        """Change each piece once and for all, or add columns `beside` its own; see `Parts.keep`."""
        self.parts, found = self.parts.keep(change, merge, beside)
        return found

    def shuffle(self, split: Work[pl.DataFrame], count: int, finish: Step) -> None:
        self.parts = self.parts.shuffle(split, count, finish, last=True)

    def rows_at_once(self, width: int) -> int:
        """How many rows a piece may have, if work on it makes `width` numbers for each."""
        return _rows_at_once(self.memory, self.columns + width)

    def too_large(self, what: str, way_out: str) -> DataError:
        return DataError(
            f"{what} would not fit in the memory budget of {self.memory / 1e6:,.6g} MB. {way_out}, "
            f"or raise {self.setting}"
        )


def _rows_at_once(memory: int, width: int) -> int:
    # A piece is held several times over: by the reader, as a frame, and in the kernels' layout.
    return min(max(memory // (48 * width + 400), _FEWEST_ROWS), _MOST_ROWS)


def empty_frame(data: Large, names: Sequence[str] | None = None) -> pl.DataFrame:
    """A frame without rows that has the source's columns; of a Dask DataFrame, those in `names`."""
    if not isinstance(data, Stream):
        from riskset._execution.cluster import empty_like

        known = {str(label): label for label in data.columns}
        if names is not None:
            Frame(dict.fromkeys(known, ())).collect(names)
        return empty_like(data, None if names is None else [known[name] for name in names])
    try:
        return pl.DataFrame(schema=data.query.collect_schema())
    except (OSError, pl.exceptions.PolarsError) as error:
        raise unreadable(error) from error


@contextmanager
def open_source(data: Large, reader: Reader, passes: Passes) -> Iterator[Source]:
    """The parts of `data`. Their reader finds computed columns ready-made, and whole subjects.

    Temporary files last until the `with` block ends, however it ends.
    """
    require_polars_threads()
    columns = [column for _, column in reader.outcome.with_roles(reader.roles)]
    patterns = any(isinstance(c, pl.Expr) and c.meta.has_multiple_outputs() for c in columns)
    whole = empty_frame(data, None if patterns else roots(columns))
    # This finds absent columns and wrong types before any row is read.
    reader.rows(whole)
    reader, selection = _narrow(reader, whole)
    with ExitStack() as cleanup:
        parts: Parts
        if isinstance(data, Stream):
            memory, setting = data.memory, "memory="
            # Half of the budget is left for the batches that Polars has ready.
            rows = _rows_at_once(memory // 2, len(selection))
            store = Store(memory, data.spill_dir, cleanup)
            parts = Batches(data.query.select(selection), rows, passes, store, data.reread)
        else:
            from riskset._execution import cluster

            memory, setting = cluster.budget(), f"Dask's setting {cluster.BUDGET!r}"
            # The order of ids and clusters does not matter, and they may be as many as the rows.
            labelled = reader.names("strata", "group", "cause", "factor")
            whole = cluster.with_categories(data, whole, labelled)
            parts = cluster.Partitions.of(data, whole, selection, passes, cleanup)
        if ids := reader.names("id"):
            heights = parts.gather(_height)
            count = parts.enough(-(-sum(heights) // _rows_at_once(memory, len(selection))))
            parts = parts.shuffle(partial(shuffle_by, ids, count), count, in_source_order)
        yield Source(parts, reader, len(selection), memory, setting)


def _height(frame: pl.DataFrame) -> list[int]:
    return [frame.height]


def _narrow(reader: Reader, empty: pl.DataFrame) -> tuple[Reader, list[pl.Expr]]:
    """What to select from the source, and before it a reader of the selected rows."""
    selection: dict[str, pl.Expr] = {}
    outcome: list[tuple[str, Column]] = []
    for role, column in reader.outcome.columns:
        if role == "until_date" and reader.outcome.until_is_day:
            # It looks at all starts, but only for their time zone, so each piece can evaluate it.
            selection |= {name: col(name) for name in roots([column])}
            outcome.append((role, column))
        else:
            outcome += [(role, found) for found in _select(column, empty, selection)]
    roles = {
        role: [found for column in some for found in _select(column, empty, selection)]
        for role, some in reader.roles.items()
    }
    source = reader.outcome.source
    if source is not None and (
        isinstance(empty.schema[source], TEXT) or reader.outcome.cause is not None
    ):
        selection[source] = col(source)
    narrowed = replace(reader.outcome, columns=tuple(outcome), is_piece=True)
    return Reader(narrowed, roles), [*selection.values()]


def _select(column: Column, empty: pl.DataFrame, selection: dict[str, pl.Expr]) -> list[Column]:
    """Add what `column` needs to `selection`, and return how to read it from the selected rows."""
    if (name := plain_name(column)) is not None:
        selection[name] = col(name)
        return [name]
    outputs = [series.name for series in evaluate(empty, column)]
    if isinstance(column, pl.Expr) and column.meta.has_multiple_outputs():
        if not column.meta.is_column_selection():
            raise DataError(
                f"the expression {column} computes several columns. List them one by one"
            )
        return [found for output in outputs for found in _select(output, empty, selection)]
    name = f"_riskset_{len(selection)}"
    selection[name] = col(column).alias(name)
    return [pl.col(name).alias(outputs[0])]


def shuffle_by(names: Sequence[str], count: int, frame: pl.DataFrame) -> pl.DataFrame:
    """Give rows that share a key one part."""
    parts = (key_hash(frame, names) >> np.uint64(20)) % np.uint64(count)
    return frame.with_columns(pl.Series(PART, parts, dtype=pl.UInt32))


def in_source_order(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.sort(ROW)
