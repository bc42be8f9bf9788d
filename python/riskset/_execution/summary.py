"""What the first pass of a regression finds, and the levels and knots that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import polars as pl

from riskset import _native
from riskset._base.errors import DataError
from riskset._data.findings import Findings
from riskset._data.frames import col
from riskset._data.rows import Rows
from riskset._execution.reader import COUNT, EVENT
from riskset._execution.source import Source, add_up, stack
from riskset._terms.design import MOST_COLUMNS
from riskset._terms.requests import Spline


@dataclass(frozen=True)
class Summary:
    findings: Findings = field(default_factory=Findings)
    # The numbers of rows and of rows with events, whatever their counts.
    rows: int = 0
    event_rows: int = 0
    digests: dict[str | None, int] = field(default_factory=dict)
    # For each category, the table `level, n, n_events`.
    factors: dict[str, pl.DataFrame] = field(default_factory=dict)
    # The least and greatest value of each column of numbers, and of each prepared column that has
    # a spline.
    extremes: dict[str, tuple[float, float]] = field(default_factory=dict)

    def for_fit(self) -> dict[str, Any]:
        """What a fit in memory finds in its rows, under that fit's names."""
        sizes = {name: own.sort("level").drop("level").rows() for name, own in self.factors.items()}
        return {"_digests": self.digests, "_level_sizes": sizes, "_extremes": self.extremes}


def summarise(findings: Findings, rows: Rows, table: pl.DataFrame, splines: list[str]) -> Summary:
    """The summary of some rows, given their prepared table and its columns that have a spline."""
    factors = {
        series.name: pl.DataFrame(
            rows.sample.level_sizes(index, None), schema=["n", "n_events"], orient="row"
        ).insert_column(0, series.gather(rows.key_rows("factor", index)).alias("level"))
        for index, series in enumerate(rows.of("factor"))
    }
    values = (table[name].cast(pl.Float64) for name in splines)
    extremes: dict[str, Any] = {series.name: (series.min(), series.max()) for series in values}
    extremes |= rows.extremes()
    n_events = int(table[EVENT].sum())
    return Summary(findings, table.height, n_events, rows.digests(), factors, extremes)


def merge_summaries(summaries: Sequence[Summary]) -> Summary:
    factors: dict[str, pl.DataFrame] = {}
    extremes: dict[str, tuple[float, float]] = {}
    for summary in summaries:
        for name, levels in summary.factors.items():
            both = stack([levels, factors.get(name, levels.clear())])
            factors[name] = add_up(both, ["level"], ["n", "n_events"], whole=True)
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


@dataclass(frozen=True, eq=False)
class Observed:
    """What freezing needs to know about prepared rows."""

    source: Source
    summary: Summary
    # The prepared column for each column of numbers.
    numbers: dict[str, str]

    def levels(self, name: str) -> pl.Series:
        return self.summary.factors[name]["level"].alias(name).sort()

    def knots(self, term: Spline) -> list[float]:
        least, greatest = self.summary.extremes[self.numbers[term.name]]
        return [least, *(self._quantiles(term) if term.knots is None else term.knots), greatest]

    def _quantiles(self, term: Spline) -> list[float]:
        reader = self.source.reader
        search = _native.KnotSearch.start(term.df, reader.outcome.has("counts"))
        while (knots := search.knots()) is None:
            count = partial(_count, search, self.numbers[term.name], reader.names("id"))
            search = search.narrowed(self.source.parts.add(count))
        return knots


def _count(search: _native.KnotSearch, name: str, ids: list[str], table: pl.DataFrame) -> bytes:
    if ids:
        # A subject's value counts once, however many rows it is split over.
        table = table.filter(pl.struct(*map(col, ids), name).is_first_distinct())
    return search.count(table[name], table.get_column(COUNT, default=None))
