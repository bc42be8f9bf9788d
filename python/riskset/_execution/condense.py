"""Curves and tests need only how many enter and leave at each time. Those counts add up over the
pieces, and make a small table of counted rows on which the ordinary estimators run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import polars as pl

from riskset._base.errors import DataError
from riskset._data.findings import Findings
from riskset._data.rows import Rows
from riskset._execution.source import (
    COUNT,
    ENTRY,
    EVENT,
    LAST,
    TIME,
    WEIGHT,
    Reader,
    Source,
    add_up,
    count_of,
    stack,
)

_MASS, _SQUARES = "_riskset_mass", "_riskset_squares"
_SUMS = (COUNT, _MASS, _SQUARES)
# A cell is held while it is merged, and again as a row of the result.
_BYTES_A_CELL = 400


class TooManyCellsError(DataError):
    """The counts by time would not fit in memory."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Condensed(Rows):
    """Counted rows, which report the size of the data that they stand for."""

    totals: dict[str, int]
    # Each cell with the sum of its rows' counts.
    cells: pl.DataFrame

    def size(self) -> dict[str, Any]:
        return dict(self.totals)


@dataclass(frozen=True)
class _Tally:
    findings: Findings
    exits: pl.DataFrame | None
    entries: pl.DataFrame | None


def condense(
    source: Source, paired: bool, coarsen: Callable[[pl.DataFrame], pl.DataFrame] | None = None
) -> Condensed:
    """The source as counted rows.

    Args:
        source: The rows.
        paired: Whether each entry must stay with its exit, as a jackknife needs.
        coarsen: Replaces times by fewer that give the same result.
    """
    reader, most = source.reader, source.memory // _BYTES_A_CELL
    paired = paired or reader.outcome.has("weights")
    tally = source.parts.fold(partial(_tally, reader, paired, coarsen, most), partial(_merge, most))
    totals = reader.size(tally.findings if tally else Findings())
    assert tally is not None
    assert tally.exits is not None
    cells = table = tally.exits
    if tally.entries is not None:
        table = _pair_off(tally.entries, table, reader.names("strata", "group"))
    if _MASS in table:
        # Such a row has its cell's total weight, and adds the same to a sandwich.
        # It is never below the mean weight, which serves where the squares underflow.
        weight = pl.max_horizontal(pl.col(_SQUARES) / pl.col(_MASS), pl.col(_MASS) / pl.col(COUNT))
        table = table.with_columns(weight.alias(WEIGHT), (pl.col(_MASS) / weight).alias(COUNT))
    rows = Rows.read_piece(
        table, replace(reader.plain(table.columns), is_pooled=True), **reader.roles
    )
    return Condensed(rows.sample, rows.series, totals=totals, cells=cells)


def _tally(
    reader: Reader,
    paired: bool,
    coarsen: Callable[[pl.DataFrame], pl.DataFrame] | None,
    most: int,
    frame: pl.DataFrame,
) -> _Tally:
    rows = reader.rows(frame)
    findings = reader.findings(frame, rows)
    if rows is None:
        return _Tally(findings, None, None)
    table = reader.follow_up(frame, rows, "strata", "group", "cause")
    table = coarsen(table) if coarsen else table
    sums = [count_of(table).alias(COUNT)]
    if WEIGHT in table:
        mass = count_of(table) * pl.col(WEIGHT)
        sums += [mass.alias(_MASS), (mass * pl.col(WEIGHT)).alias(_SQUARES)]

    def cells(*names: str) -> pl.DataFrame:
        keys = [table.get_column(name) for name in dict.fromkeys(names) if name in table]
        return _add_up(table.select(sums).hstack(keys), most)

    keys = reader.names("strata", "group")
    exits = cells(*keys, *reader.names("cause"), TIME, EVENT, LAST, *[ENTRY] * paired)
    return _Tally(findings, exits, cells(*keys, ENTRY) if ENTRY in table and not paired else None)


def _add_up(table: pl.DataFrame, most: int) -> pl.DataFrame:
    keys = [name for name in table.columns if name not in _SUMS]
    cells = add_up(table, keys, [name for name in _SUMS if name in table], whole=_MASS not in table)
    if cells.height > most:
        raise TooManyCellsError
    return cells


def _merge(most: int, tallies: Sequence[_Tally]) -> _Tally:
    def total(tables: list[pl.DataFrame | None]) -> pl.DataFrame | None:
        present = [table for table in tables if table is not None]
        return _add_up(stack(present), most) if present else None

    findings = Findings.merge([tally.findings for tally in tallies])
    return _Tally(findings, total([t.exits for t in tallies]), total([t.entries for t in tallies]))


def _pair_off(entries: pl.DataFrame, exits: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Rows in which each group's first to enter is its first to leave. They have the same risk sets
    as the real rows, and are no more than the entry and exit times together."""
    entries = entries.sort([entries.get_column(name) for name in [*keys, ENTRY]])
    exits = exits.sort([exits.get_column(name) for name in [*keys, TIME]], maintain_order=True)
    entered, left = entries[COUNT].cum_sum(), exits[COUNT].cum_sum()
    ends = pl.concat([entered, left]).unique().sort()
    return exits[left.search_sorted(ends, "left")].with_columns(
        entries[ENTRY].gather(entered.search_sorted(ends, "left")),
        (ends - ends.shift(fill_value=0.0)).alias(COUNT),
    )
