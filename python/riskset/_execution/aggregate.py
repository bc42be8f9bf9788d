"""Curves and tests need only how many enter and leave at each time. Those counts add up over the
pieces, and make a small table of counted rows on which the ordinary estimators run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import polars as pl

from riskset import _native
from riskset._base.errors import DataError
from riskset._data.findings import Findings
from riskset._data.rows import Rows, to_frame
from riskset._execution.reader import COUNT, ENTRY, EVENT, LAST, TIME, WEIGHT, Reader, count_of
from riskset._execution.source import Source, add_up, stack

_MASS = "_riskset_mass"
# The columns of `row_sums`.
SUMS = [COUNT, _MASS, "_riskset_squares"]
# A cell is held while it is merged, and again as a row of the result.
_BYTES_A_CELL = 400


class TooManyCellsError(DataError):
    """The counts by time would not fit in memory."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Aggregated(Rows):
    """Counted rows, which report the size of the data that they stand for."""

    totals: dict[str, int]
    # Each cell with the sum of its rows' counts.
    cells: pl.DataFrame

    def size(self) -> dict[str, Any]:
        return dict(self.totals)


@dataclass(frozen=True)
class _Counts:
    findings: Findings
    exits: pl.DataFrame | None
    entries: pl.DataFrame | None


def aggregate(
    source: Source, paired: bool, coarsen: Callable[[pl.DataFrame], pl.DataFrame] | None = None
) -> Aggregated:
    """The source as counted rows.

    Args:
        source: The rows.
        paired: Whether each entry must stay with its exit, as a jackknife needs.
        coarsen: Replaces times by fewer that give the same result.
    """
    reader, most = source.reader, source.memory // _BYTES_A_CELL
    paired = paired or reader.outcome.has("weights")
    counts = source.parts.fold(
        partial(_count, reader, paired, coarsen, most), partial(_merge, most)
    )
    totals = reader.size(counts.findings if counts else Findings())
    assert counts is not None
    assert counts.exits is not None
    rows = _as_rows(reader, counts)
    return Aggregated(rows.sample, rows.series, totals=totals, cells=counts.exits)


def pooled(source: Source) -> Rows:
    """Prepared rows as counted ones, without their strata and weights."""
    most = source.memory // _BYTES_A_CELL
    counts = source.parts.fold(partial(_count_prepared, most), partial(_merge, most))
    assert counts is not None
    return _as_rows(Reader(source.reader.outcome.changed(cause=None), {}), counts)


def _as_rows(reader: Reader, counts: _Counts) -> Rows:
    table = counts.exits
    assert table is not None
    if counts.entries is not None:
        table = _pair_off(counts.entries, table, reader.names("strata", "group"))
    if _MASS in table:
        count, weight = to_frame(_native.as_rows(table[SUMS].get_columns()))
        table = table.with_columns(count.alias(COUNT), weight.alias(WEIGHT))
    outcome = replace(reader.plain(table.columns), is_pooled=True)
    return Rows.read_piece(table, outcome, **reader.roles)


def _count(
    reader: Reader,
    paired: bool,
    coarsen: Callable[[pl.DataFrame], pl.DataFrame] | None,
    most: int,
    frame: pl.DataFrame,
) -> _Counts:
    rows = reader.rows(frame)
    findings = reader.findings(frame, rows)
    if rows is None:
        return _Counts(findings, None, None)
    table = reader.follow_up(frame, rows, "strata", "group", "cause")
    table = coarsen(table) if coarsen else table
    sums = to_frame(_native.row_sums(rows.sample, SUMS if WEIGHT in table else [COUNT]))

    def cells(*names: str) -> pl.DataFrame:
        keys = [table.get_column(name) for name in dict.fromkeys(names) if name in table]
        return _add_up(sums.hstack(keys), most)

    keys = reader.names("strata", "group")
    exits = cells(*keys, *reader.names("cause"), TIME, EVENT, LAST, *[ENTRY] * paired)
    return _Counts(findings, exits, cells(*keys, ENTRY) if ENTRY in table and not paired else None)


def _count_prepared(most: int, table: pl.DataFrame) -> _Counts:
    def cells(time: str, *marks: str) -> pl.DataFrame:
        keys = [pl.col(time).cast(pl.Float64), *(pl.col(name) for name in marks if name in table)]
        return _add_up(table.select(count_of(table).alias(COUNT), *keys), most)

    return _Counts(Findings(), cells(TIME, EVENT, LAST), cells(ENTRY) if ENTRY in table else None)


def _add_up(table: pl.DataFrame, most: int) -> pl.DataFrame:
    keys = [name for name in table.columns if name not in SUMS]
    cells = add_up(table, keys, [name for name in SUMS if name in table], whole=_MASS not in table)
    if cells.height > most:
        raise TooManyCellsError
    return cells


def _merge(most: int, pieces: Sequence[_Counts]) -> _Counts:
    def total(tables: list[pl.DataFrame | None]) -> pl.DataFrame | None:
        present = [table for table in tables if table is not None]
        return _add_up(stack(present), most) if present else None

    findings = Findings.merge([counts.findings for counts in pieces])
    return _Counts(findings, total([t.exits for t in pieces]), total([t.entries for t in pieces]))


def _pair_off(entries: pl.DataFrame, exits: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Rows that have the same risk sets as these counts of entries and exits."""
    entries = entries.sort([entries.get_column(name) for name in [*keys, ENTRY]])
    exits = exits.sort([exits.get_column(name) for name in [*keys, TIME]], maintain_order=True)
    entry, exit, count = to_frame(_native.pair_off(entries[COUNT], exits[COUNT]))
    return exits[exit].with_columns(entries[ENTRY].gather(entry), count.alias(COUNT))
