"""The first passes of a regression: they agree on levels, and measure the design."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic

import polars as pl

from riskset._base.errors import DataError
from riskset._base.types import Column
from riskset._data.findings import Findings
from riskset._data.frames import Frame, col
from riskset._data.rows import Keys, Rows, to_frame
from riskset._data.stream import Large
from riskset._execution.parts import Merge, Passes, T, changed
from riskset._execution.source import Reader, Source, empty_frame, open_source, stack
from riskset._terms.design import MOST_COLUMNS, Design, Request
from riskset._terms.frozen import Frozen
from riskset._terms.requests import Interaction, Spline, Term


def sorted_keys(table: pl.DataFrame, columns: Sequence[Column]) -> Keys:
    keys = table.select(map(col, columns)).unique()
    return Keys(keys.sort(keys.get_columns()) if columns else pl.DataFrame())


def places(own: Keys, whole: Keys) -> list[int]:
    """The place of each of a piece's keys among those of the whole source."""
    if not whole.names:
        return [0]
    names = [str(j) for j in range(len(whole.names))]
    known = pl.DataFrame(dict(zip(names, whole.frame, strict=True)))
    asked = pl.DataFrame(dict(zip(names, own.frame, strict=True))).cast(known.schema, strict=False)
    found = asked.join(known.with_row_index(), names, "left", maintain_order="left")["index"]
    if found.has_nulls():
        raise changed()
    return found.to_list()


@dataclass(frozen=True, eq=False)
class Regression:
    """Reads any piece as a design with the same columns."""

    reader: Reader
    terms: list[Frozen]

    @property
    def width(self) -> int:
        return sum(term.width for term in self.terms)

    def design(self, frame: pl.DataFrame, reader: Reader | None = None) -> Design | None:
        reader = reader or self.reader
        if (rows := reader.rows(frame)) is None:
            return None
        factors, numbers = (list(map(str, reader.roles[role])) for role in ("factor", "number"))
        return Design.assemble(rows, self.terms, frame, factors, numbers, agreed=True)


@dataclass(frozen=True)
class Summary:
    """What the first pass finds."""

    findings: Findings = field(default_factory=Findings)
    # The numbers of rows and of rows with events, whatever their counts.
    rows: int = 0
    event_rows: int = 0
    digests: dict[str | None, int] = field(default_factory=dict)
    factors: dict[str, pl.Series] = field(default_factory=dict)
    # The least and greatest value of each spline's column.
    extremes: dict[str, tuple[float, float]] = field(default_factory=dict)

    def levels(self, name: str) -> pl.Series:
        return self.factors[name].sort()

    def knots(self, term: Spline) -> list[float]:
        least, greatest = self.extremes[term.name]
        return [least, *(term.knots or ()), greatest]


@dataclass(frozen=True, eq=False)
class Summarised:
    source: Source
    regression: Regression
    size: dict[str, int]
    digests: dict[str | None, int]
    rows: int
    event_rows: int


@dataclass(frozen=True, eq=False)
class FirstLook(Generic[T]):
    """What an estimator wants to know about the design before it can start."""

    work: Callable[[Design, pl.DataFrame], T]
    merge: Merge[T]

    def at(self, regression: Regression, frame: pl.DataFrame) -> T | None:
        design = regression.design(frame)
        return None if design is None else self.work(design, frame)


@contextmanager
def open_and_look(
    data: Large,
    request: Request,
    passes: Passes,
    first_look: Callable[[Source, int], FirstLook[T]],
) -> Iterator[tuple[Summarised, T]]:
    """The data, and what is found by `first_look(source, the design's width)`."""
    names = list(dict.fromkeys(name for term in request.terms for name in term._columns()))
    empty = Frame(empty_frame(data, names)).collect(names)
    kinds = request.kinds(empty)
    splines = [name for term in request.terms for name in _splines(term)]
    reader = Reader(
        request.outcome, request.roles | {"factor": [*kinds.factors], "number": [*kinds.numbers]}
    )
    with open_source(data, reader, passes) as source:
        parts = source.parts
        if kinds.factors or splines:
            summary = (
                parts.fold(partial(_summary, source.reader, splines), _merge_summaries) or Summary()
            )
            size = source.reader.size(summary.findings, is_fit=True)
            regression = Regression(source.reader, request.freeze(summary, kinds))
            look = first_look(source, regression.width)
            found = parts.fold(partial(look.at, regression), look.merge)
        else:
            # There is nothing to agree on, so one pass does both.
            regression = Regression(source.reader, request.freeze(Summary(), kinds))
            look = first_look(source, regression.width)
            both = parts.fold(partial(_both, regression, look), partial(_merge_both, look))
            summary, found = both or (Summary(), None)
            size = source.reader.size(summary.findings, is_fit=True)
        assert found is not None
        yield (
            Summarised(source, regression, size, summary.digests, summary.rows, summary.event_rows),
            found,
        )


def _splines(term: Term) -> list[str]:
    """The columns of a term's splines."""
    if isinstance(term, Interaction):
        return _splines(term.left) + _splines(term.right)
    if isinstance(term, Spline) and term.knots is None and term.df > 1:
        raise DataError(
            f"the spline of {term.name!r} needs knots= on data read in pieces, since exact "
            "quantiles need the whole column. Take them from a sample"
        )
    return [term.name] if isinstance(term, Spline) else []


def _both(
    regression: Regression, look: FirstLook[T], frame: pl.DataFrame
) -> tuple[Summary, T | None]:
    design = regression.design(frame)
    summary = _summary_rows(regression.reader, [], frame, design.rows if design else None)
    return summary, look.work(design, frame) if design else None


def _merge_both(
    look: FirstLook[T], pairs: Sequence[tuple[Summary, T | None]]
) -> tuple[Summary, T | None]:
    found = [one for _, one in pairs if one is not None]
    return _merge_summaries([summary for summary, _ in pairs]), look.merge(found) if found else None


def _summary(reader: Reader, splines: list[str], frame: pl.DataFrame) -> Summary:
    return _summary_rows(reader, splines, frame, reader.rows(frame))


def _summary_rows(
    reader: Reader, splines: list[str], frame: pl.DataFrame, rows: Rows | None
) -> Summary:
    if rows is None:
        return Summary(reader.findings(frame, rows))
    factors = {
        series.name: series.gather(rows.key_rows("factor", index))
        for index, series in enumerate(rows.of("factor"))
    }
    kept = (rows.kept(frame.get_column(name)).cast(pl.Float64) for name in splines)
    extremes: dict[str, Any] = {series.name: (series.min(), series.max()) for series in kept}
    events = to_frame(rows.sample.follow_up())["event"]
    findings = reader.findings(frame, rows)
    return Summary(findings, events.count(), int(events.sum()), rows.digests(), factors, extremes)


def _merge_summaries(summaries: Sequence[Summary]) -> Summary:
    factors: dict[str, pl.Series] = {}
    extremes: dict[str, tuple[float, float]] = {}
    for summary in summaries:
        for name, levels in summary.factors.items():
            both = [levels.to_frame(), factors.get(name, levels).to_frame()]
            factors[name] = stack(both).to_series().unique()
            if len(factors[name]) > MOST_COLUMNS:
                raise DataError(
                    f"column {name!r} has over {MOST_COLUMNS:,} levels. Use it as strata, or "
                    "merge levels"
                )
        for name, ends in summary.extremes.items():
            known = extremes.get(name, ends)
            extremes[name] = (min(ends[0], known[0]), max(ends[1], known[1]))
    names = dict.fromkeys(name for summary in summaries for name in summary.digests)
    return Summary(
        Findings.merge([summary.findings for summary in summaries]),
        sum(summary.rows for summary in summaries),
        sum(summary.event_rows for summary in summaries),
        {
            name: sum(summary.digests.get(name, 0) for summary in summaries) % 2**64
            for name in names
        },
        factors,
        extremes,
    )
