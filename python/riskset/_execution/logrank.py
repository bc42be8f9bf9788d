"""The log-rank test on data read in pieces: from counts by time, or else range by range."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from riskset import _native
from riskset._base.progress import Reporter
from riskset._base.results import square
from riskset._base.types import Column
from riskset._data.findings import Findings
from riskset._data.frames import col
from riskset._data.outcome import Outcome
from riskset._data.rows import Keys, Rows, to_frame
from riskset._data.stream import Large
from riskset._execution.condense import TooManyCellsError, condense
from riskset._execution.curves import open_counts
from riskset._execution.parts import PART, join_lists
from riskset._execution.ranges import FIRST, ORDER, Cuts, Marks
from riskset._execution.source import (
    COUNT,
    ENTRY,
    EVENT,
    LAST,
    TIME,
    Reader,
    Source,
    count_of,
    stack,
)
from riskset._execution.survey import places, sorted_keys

_N = "_riskset_n"


def large_logrank(
    data: Large,
    outcome: Outcome,
    weighting: str,
    reporter: Reporter,
    roles: dict[str, list[Column]],
) -> tuple[dict[str, Any], bool]:
    """The fields of a `LogRank` that depend on the rows, and whether the weights ran out."""
    with open_counts("logrank", data, outcome, reporter, False, roles) as source:
        try:
            rows = condense(source, paired=False)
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


def logrank_fields(rows: Rows, weighting: str) -> tuple[dict[str, Any], bool]:
    """As `large_logrank`, for rows in memory."""
    test, table, covariance, spent, _ = _native.logrank(rows.sample, weighting)
    fields = {"table": rows.keys("group").label(table), "covariance": square(covariance)}
    return rows.size() | json.loads(test) | fields, spent


def _group_sizes(reader: Reader, table: pl.DataFrame) -> pl.DataFrame:
    subjects = count_of(table) * (pl.col(LAST) if LAST in table else 1)
    return table.group_by(map(col, reader.names("group"))).agg(subjects.sum().alias(_N))


def _subjects(reader: Reader, groups: Keys, sizes: pl.DataFrame) -> pl.Series:
    own = Keys(sizes.select(map(col, reader.roles["group"])))
    return pl.Series("n", np.bincount(places(own, groups), sizes[_N].to_numpy()))


@dataclass(frozen=True)
class _Survey:
    findings: Findings
    groups: list[pl.DataFrame]
    marks: list[Marks]


def _survey(reader: Reader, part_rows: int, frame: pl.DataFrame) -> _Survey:
    rows = reader.rows(frame)
    if rows is None:
        return _Survey(reader.findings(frame, rows), [], [])
    table = reader.follow_up(frame, rows, "strata", "group")
    return _Survey(
        reader.findings(frame, rows),
        [_group_sizes(reader, table)],
        [Marks.of(reader, table, part_rows)],
    )


def _merge_surveys(surveys: Sequence[_Survey]) -> _Survey:
    findings = Findings.merge([survey.findings for survey in surveys])
    marks = join_lists([survey.marks for survey in surveys])
    return _Survey(
        findings, join_lists([s.groups for s in surveys]), marks and [Marks.merge(marks)]
    )


def _by_ranges(source: Source, weighting: str) -> tuple[dict[str, Any], bool]:
    reader = source.reader
    survey = source.parts.fold(partial(_survey, reader, source.rows_at_once(0)), _merge_surveys)
    assert survey is not None
    size = reader.size(survey.findings)
    sizes = stack(survey.groups)
    groups = sorted_keys(sizes, reader.roles["group"])
    cuts = Cuts.of(source, survey.marks[0])
    parts = source.parts.deal(partial(_split, cuts), cuts.count, cuts.finish)

    # A weighting that depends on earlier times needs the product over a stratum's earlier ranges.
    starts = [1.0] * cuts.count
    if json.loads(weighting) not in ("equal", "gehan", "tarone-ware"):
        products = dict(parts.gather(partial(_product, cuts, weighting)))
        for part in range(1, cuts.count):
            continued = part > 1 and cuts.orders[part - 2] == cuts.orders[part - 1]
            starts[part] = products.get(part - 1, 1.0) * (starts[part - 1] if continued else 1.0)
    total = parts.add(partial(_sums, cuts, weighting, starts, groups))
    k, values = groups.frame.height, np.frombuffer(total)
    observed, expected, covariance = values[:k], values[k : 2 * k], values[2 * k : -1].tobytes()
    test = json.loads(_native.contrast_test((observed - expected).tobytes(), covariance))
    groups.check(["n", "observed", "expected"])
    numbers = [
        _subjects(reader, groups, sizes),
        pl.Series("observed", observed),
        pl.Series("expected", expected),
    ]
    fields = {"table": groups.frame.hstack(numbers), "covariance": square(covariance)}
    return size | test | fields, bool(values[-1])


def _split(cuts: Cuts, frame: pl.DataFrame) -> pl.DataFrame | None:
    """The rows by part. Those that cross a part are there as one censored row for each group."""
    reader = cuts.reader
    if (rows := reader.rows(frame)) is None:
        return None
    table = reader.follow_up(frame, rows, "strata", "group").drop(LAST, strict=False)
    table = cuts.split(table.with_columns(count_of(table).alias(COUNT)))
    # Within a group of a stratum, the number crossing changes only where some row starts or ends.
    crossing, keys = table.drop_nulls(FIRST), [*map(col, reader.names("group")), pl.col(ORDER)]
    starts, ends = pl.col(FIRST).alias(PART), -pl.col(COUNT)
    changes = pl.concat(
        crossing.with_columns(change)
        .group_by(*keys, PART)
        .agg(pl.exclude(COUNT).first(), pl.col(COUNT).sum())
        for change in (starts, ends)
    )
    stand_ins = (
        changes.sort(PART)
        .with_columns(
            pl.col(COUNT).cum_sum().over(keys),
            pl.col(TIME).max().over(keys),
            pl.int_ranges(PART, pl.col(PART).shift(-1).over(keys), dtype=pl.UInt32).alias(PART),
            pl.lit(False).alias(EVENT),
        )
        .filter(pl.col(COUNT) > 0)
        .explode(PART, empty_as_null=False)
    )
    if ENTRY in table:
        stand_ins = stand_ins.with_columns(pl.lit(-1.0).alias(ENTRY))
    return pl.concat([table, stand_ins], how="diagonal")


def _test(cuts: Cuts, weighting: str, start: float, table: pl.DataFrame) -> tuple[Rows, Any]:
    """A part's test, where the stratum that runs on into it has the product `start`."""
    rows = Rows.read_piece(table, cuts.reader.plain(table.columns), **cuts.reader.roles)
    part, orders = table[PART][0], table[ORDER].gather(rows.key_rows("strata")).to_numpy()
    starts = np.where(orders == cuts.orders[part - 1], start, 1.0) if part else np.ones(len(orders))
    return rows, (*_native.logrank(rows.sample, weighting, starts.tolist())[1:], orders)


def _product(cuts: Cuts, weighting: str, table: pl.DataFrame) -> list[tuple[int, float]]:
    part = table[PART][0]
    *_, ends, orders = _test(cuts, weighting, 1.0, table)[1]
    return [
        (part, end)
        for end, order in zip(ends, orders, strict=True)
        if part < cuts.count - 1 and order == cuts.orders[part]
    ]


def _sums(
    cuts: Cuts, weighting: str, starts: list[float], groups: Keys, table: pl.DataFrame
) -> bytes:
    """Observed, expected, their covariance, and whether the weights ran out, for all groups."""
    rows, (sums, covariance, spent, *_) = _test(cuts, weighting, starts[table[PART][0]], table)
    own, k = places(rows.keys("group"), groups), groups.frame.height
    values = np.zeros((k + 2, k))
    values[:2, own] = to_frame(sums).select("observed", "expected").to_numpy().T
    values[2:][np.ix_(own, own)] = square(covariance)
    return bytes(np.append(values, float(spent)).tobytes())
