"""The first passes of a regression: they agree on levels, and measure the design."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from riskset import _native
from riskset._errors import DataError, NoAnswerError
from riskset._frames import Frame, col
from riskset._rows import Keys
from riskset._scale.parts import ROW, Passes, changed, digest
from riskset._scale.source import Reader, Source, empty_frame, open_source, size_of
from riskset._stream import Large
from riskset._terms.design import MOST_COLUMNS, Design, Request, labels_of
from riskset._terms.expressions import Expressions
from riskset._terms.frozen import Frozen, Levels
from riskset._terms.requests import Spline
from riskset._types import Column

_OUTCOME_ROLES = ("upper", "strata", "offset", "cluster", "id")


def sorted_keys(table: pl.DataFrame, columns: Sequence[Column]) -> Keys:
    keys = table.select(map(col, columns)).unique()
    return Keys(keys.sort(keys.get_columns()) if columns else pl.DataFrame())


def places(own: Keys, whole: Keys) -> list[int]:
    """The place of each of a piece's keys among those of the whole source."""
    if not whole.names:
        return [0]
    levels = Levels(tuple(whole.names), tuple(zip(*map(labels_of, whole.frame), strict=True)))
    found = own.frame.select(Expressions(strict=False).position(levels)).to_series()
    if found.has_nulls():
        raise changed()
    return found.to_list()


@dataclass(frozen=True, eq=False)
class Regression:
    """Reads any piece as a design with the same columns."""

    reader: Reader
    terms: list[Frozen]

    def design(self, frame: pl.DataFrame, reader: Reader | None = None) -> Design | None:
        reader = reader or self.reader
        if (rows := reader.rows(frame)) is None:
            return None
        factors, numbers = (list(map(str, reader.roles[role])) for role in ("factor", "number"))
        return Design.assemble(rows, self.terms, frame, factors, numbers, agreed=True)


@dataclass(frozen=True)
class Survey:
    """What the first pass finds."""

    size: list[int]
    # Of the rows' outcome, strata and offset.
    digest: int
    factors: dict[str, pl.Series]
    # Each numeric column's least and greatest value.
    extremes: dict[str, tuple[float, float]]

    def levels(self, name: str) -> pl.Series:
        return self.factors[name].sort()

    def knots(self, term: Spline) -> list[float]:
        if term.knots is None and term.df > 1:
            raise DataError(
                f"the spline of {term.name!r} needs knots= on data read in pieces, since exact "
                "quantiles need the whole column. Take them from a sample"
            )
        least, greatest = self.extremes[term.name]
        return [least, *(term.knots or ()), greatest]


@dataclass(frozen=True, eq=False)
class Surveyed:
    source: Source
    regression: Regression
    size: dict[str, int]
    fingerprint: int


@contextmanager
def open_regression(data: Large, request: Request, passes: Passes) -> Iterator[Surveyed]:
    names = list(dict.fromkeys(name for term in request.terms for name in term._columns()))
    empty = Frame(empty_frame(data, names)).collect(names)
    factors, numbers = request.inputs(empty)
    reader = Reader(request.outcome, request.roles | {"factor": [*factors], "number": [*numbers]})
    with open_source(data, reader, passes) as source:
        survey = source.parts.fold(partial(_survey, source.reader), _merge_surveys)
        size = size_of(survey.size if survey else [0, 0, 0])
        assert survey is not None
        if not size["n_events"]:
            raise NoAnswerError("there are no events: every row is censored, and a fit needs some")
        regression = Regression(source.reader, request.freeze(empty, survey))
        yield Surveyed(source, regression, size, survey.digest)


def _survey(reader: Reader, frame: pl.DataFrame) -> Survey:
    rows = reader.rows(frame)
    if rows is None:
        return Survey(reader.size(frame, rows), 0, {}, {})
    factors = {
        series.name: series.gather(rows.sample.key_rows("factor", index))
        for index, series in enumerate(rows.of("factor"))
    }
    kept = (rows.kept(series).cast(pl.Float64) for series in rows.of("number"))
    extremes: dict[str, Any] = {series.name: (series.min(), series.max()) for series in kept}
    outcome = reader.follow_up(frame, rows, *_OUTCOME_ROLES).drop(ROW)
    return Survey(reader.size(frame, rows), digest(outcome), factors, extremes)


def _merge_surveys(surveys: Sequence[Survey]) -> Survey:
    factors: dict[str, pl.Series] = {}
    extremes: dict[str, tuple[float, float]] = {}
    for survey in surveys:
        for name, levels in survey.factors.items():
            both = [levels.to_frame(), factors.get(name, levels).to_frame()]
            factors[name] = pl.concat(both, how="vertical_relaxed").to_series().unique()
            if len(factors[name]) > MOST_COLUMNS:
                raise DataError(
                    f"column {name!r} has over {MOST_COLUMNS:,} levels. Use it as strata, or merge levels"
                )
        for name, ends in survey.extremes.items():
            known = extremes.get(name, ends)
            extremes[name] = (min(ends[0], known[0]), max(ends[1], known[1]))
    size = [sum(counts) for counts in zip(*(survey.size for survey in surveys), strict=True)]
    return Survey(size, sum(survey.digest for survey in surveys) % 2**64, factors, extremes)


@dataclass(frozen=True)
class Profile:
    """Where the design's columns lie."""

    least: Any
    greatest: Any
    mean: Any
    mass: float
    # Typical values, as the native module reads them.
    centre: str

    @classmethod
    def of(cls, design: Design, centre: str | None = None) -> Profile:
        found = json.loads(
            _native.design_profile(design.rows.sample, json.dumps(design.covariates))
        )
        arrays = (np.array(found[name], dtype=float) for name in ("least", "greatest", "mean"))
        return cls(
            next(arrays),
            next(arrays),
            next(arrays),
            found["mass"],
            centre or json.dumps(found["centre"]),
        )

    def merge(self, other: Profile) -> Profile:
        mass = self.mass + other.mass
        return replace(
            self if self.mass >= other.mass else other,
            least=np.minimum(self.least, other.least),
            greatest=np.maximum(self.greatest, other.greatest),
            mean=self.mean + (other.mean - self.mean) * (other.mass / mass),
            mass=mass,
        )

    @property
    def ranges(self) -> list[float]:
        return list((self.greatest - self.least).tolist())
