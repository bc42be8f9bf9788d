"""The log-rank test on data read in pieces: from counts by time, or else range by range."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from riskset import _native
from riskset._base.progress import Reporter
from riskset._base.results import square
from riskset._base.types import Column
from riskset._data.findings import Findings
from riskset._data.frames import col
from riskset._data.outcome import Outcome
from riskset._data.rows import Keys, Rows
from riskset._data.stream import Large
from riskset._execution.aggregate import TooManyCellsError, aggregate
from riskset._execution.curves import open_counts
from riskset._execution.keys import places, sorted_keys
from riskset._execution.parts import PART, join_lists
from riskset._execution.ranges import ORDER, Cuts, TimeSample
from riskset._execution.reader import LAST, Reader, count_of
from riskset._execution.source import Source, stack

_N = "_riskset_n"


def large_logrank(
    data: Large,
    outcome: Outcome,
    weighting: _native.Weighting,
    reporter: Reporter,
    roles: dict[str, list[Column]],
) -> tuple[dict[str, Any], bool]:
    """The fields of a `LogRank` that depend on the rows, and whether the weights ran out."""
    with open_counts("logrank", data, outcome, reporter, False, roles) as source:
        try:
            rows = aggregate(source, paired=False)
        except TooManyCellsError:
            if outcome.has("weights"):
                raise source.too_large(
                    "the robust test of weights= needs sums for each distinct time at once, which",
                    "Round the times in the query, test with cox",
                ) from None
            rows = None
        if rows is None:
            return _by_ranges(source, weighting)
    fields, spent = logrank_fields(rows, weighting)
    n = _subjects(source.reader, rows.keys("group"), _group_sizes(source.reader, rows.cells))
    return fields | {"table": fields["table"].with_columns(n)}, spent


def logrank_fields(rows: Rows, weighting: _native.Weighting) -> tuple[dict[str, Any], bool]:
    """As `large_logrank`, for rows in memory."""
    return _fields(_native.logrank(rows.sample, weighting), rows.keys("group"), rows.size())


def _fields(
    found: _native.LogRank, groups: Keys, size: dict[str, Any]
) -> tuple[dict[str, Any], bool]:
    fields = {"table": groups.label(found["table"]), "covariance": square(found["covariance"])}
    return {**size, **found["test"], **fields}, found["weights_spent"]


def _group_sizes(reader: Reader, table: pl.DataFrame) -> pl.DataFrame:
    subjects = count_of(table) * (pl.col(LAST) if LAST in table else 1)
    return table.group_by(map(col, reader.names("group"))).agg(subjects.sum().alias(_N))


def _subjects(reader: Reader, groups: Keys, sizes: pl.DataFrame) -> pl.Series:
    own = Keys(sizes.select(map(col, reader.roles["group"])))
    return pl.Series("n", np.bincount(places(own, groups), sizes[_N].to_numpy()))


@dataclass(frozen=True)
class _Summary:
    findings: Findings
    groups: list[pl.DataFrame]
    sample: list[TimeSample]


def _summary(reader: Reader, part_rows: int, frame: pl.DataFrame) -> _Summary:
    rows = reader.rows(frame)
    if rows is None:
        return _Summary(reader.findings(frame, rows), [], [])
    table = reader.follow_up(frame, rows, "strata", "group")
    return _Summary(
        reader.findings(frame, rows),
        [_group_sizes(reader, table)],
        [TimeSample.of(reader, part_rows, table)],
    )


def _merge_summaries(summaries: Sequence[_Summary]) -> _Summary:
    findings = Findings.merge([summary.findings for summary in summaries])
    sample = join_lists([summary.sample for summary in summaries])
    return _Summary(
        findings, join_lists([s.groups for s in summaries]), sample and [TimeSample.merge(sample)]
    )


def _by_ranges(source: Source, weighting: _native.Weighting) -> tuple[dict[str, Any], bool]:
    reader = source.reader
    summary = source.parts.fold(partial(_summary, reader, source.rows_at_once(0)), _merge_summaries)
    assert summary is not None
    size = reader.size(summary.findings)
    sizes = stack(summary.groups)
    groups = sorted_keys(sizes, reader.roles["group"])
    cuts = Cuts.of(source, reader, summary.sample[0])
    parts = source.parts.shuffle(partial(_split, cuts), cuts.count, cuts.checked)
    test = partial(_test, cuts, weighting, groups)
    # A weighting that depends on earlier times needs its product over the earlier ranges.
    products = {}
    if weighting not in ("equal", "gehan", "tarone-ware"):
        products = dict(parts.gather(partial(_product, test)))
    sums = parts.add(partial(_sums, test, [products.get(k, 1.0) for k in range(cuts.count)]))
    found = _native.logrank_of_sums(sums, _subjects(reader, groups, sizes).to_list())
    return _fields(found, groups, size)


def _split(cuts: Cuts, frame: pl.DataFrame) -> pl.DataFrame | None:
    if (rows := cuts.reader.rows(frame)) is None:
        return None
    table = cuts.reader.follow_up(frame, rows, "strata", "group")
    return cuts.split(table.drop(LAST, strict=False), rows.sample)


_Test: TypeAlias = Callable[[list[float], pl.DataFrame], tuple[bytes, float]]


def _test(
    cuts: Cuts,
    weighting: _native.Weighting,
    groups: Keys,
    products: list[float],
    table: pl.DataFrame,
) -> tuple[bytes, float]:
    rows = Rows.read_piece(table, cuts.reader.plain(table.columns), **cuts.reader.roles)
    keys, own = (
        table[ORDER].gather(rows.key_rows("strata")).to_list(),
        places(rows.keys("group"), groups),
    )
    index, count = table[PART][0], groups.frame.height
    return cuts.native.logrank(rows.sample, weighting, index, keys, own, count, products)


def _product(test: _Test, table: pl.DataFrame) -> list[tuple[int, float]]:
    return [(table[PART][0], test([], table)[1])]


def _sums(test: _Test, products: list[float], table: pl.DataFrame) -> bytes:
    return test(products, table)[0]
