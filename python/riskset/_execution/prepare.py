"""The first two passes of a regression, after which its rows are plain numbers that are kept.

The first validates the source, and is the only one to read it. The second adds the columns that
need levels or knots of the whole data.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Generic

import polars as pl

from riskset import _native
from riskset._base.errors import DataError
from riskset._base.types import Column
from riskset._data.frames import Frame
from riskset._data.rows import Rows, to_frame
from riskset._data.stream import Large
from riskset._execution.parts import (
    ROW,
    Merge,
    Parts,
    Passes,
    T,
    add_arrays,
    join_lists,
    with_added,
)
from riskset._execution.reader import Reader
from riskset._execution.source import Source, empty_frame, open_source
from riskset._execution.summary import Observed, Summary, merge_summaries, summarise
from riskset._terms.design import Request, check_logarithms, computed
from riskset._terms.expressions import Expressions
from riskset._terms.frozen import Factor, Frozen, Numeric
from riskset._terms.requests import Spline, Term, parts

KEYS = ("strata", "cluster", "id")
# The most steps of a pilot fit. A fit that is itself allowed no more takes no short cuts.
PILOT_STEPS = 15


def _number(index: int) -> str:
    return f"_riskset_x{index}"


@dataclass(frozen=True, eq=False)
class Regression:
    """Reads any table of prepared rows as a design with the same columns."""

    reader: Reader
    terms: list[Frozen]
    covariates: list[_native._Covariate]
    numbers: list[str]
    # Each column of codes, with its number of levels.
    factors: list[tuple[str, int]]

    @classmethod
    def of(cls, reader: Reader, terms: list[Frozen]) -> Regression:
        given, n_numbers = reader.names("number"), len(reader.names("number"))
        covariates: list[_native._Covariate] = []
        factors: list[tuple[str, int]] = []
        for term in terms:
            if isinstance(term, Numeric):
                covariates.append({"number": given.index(term.column)})
            elif isinstance(term, Factor):
                codes = (code for code in range(len(term.labels)) if code != term.reference)
                covariates += [{"level": {"index": len(factors), "code": code}} for code in codes]
                factors.append((f"_riskset_codes{len(factors)}", len(term.labels)))
            else:
                covariates += [{"number": n_numbers + j} for j in range(term.width)]
                n_numbers += term.width
        return cls(reader, terms, covariates, list(map(_number, range(n_numbers))), factors)

    @property
    def width(self) -> int:
        return len(self.covariates)

    def rows(self, table: pl.DataFrame, *, strata: bool = False) -> Rows:
        return self.reader.prepared(table, self.numbers, self.factors, strata=strata)

    def encode(self, table: pl.DataFrame) -> pl.DataFrame:
        """The codes of the factors, and the columns of splines and interactions."""
        if all(isinstance(term, Numeric) for term in self.terms):
            return pl.DataFrame()
        given = self.reader.names("number")
        named = {name: table[_number(j)] for j, name in enumerate(given)}
        inputs = pl.DataFrame(named | {name: table[name] for name in self.reader.names("factor")})
        factors = (term for term in self.terms if isinstance(term, Factor))
        # A level can be unknown only in a source that has changed, which the pass will show.
        codes = inputs.select(
            Expressions(strict=False)
            .position(term.levels)
            .fill_null(0)
            .cast(pl.UInt8 if levels <= 256 else pl.UInt16)
            .alias(name)
            for term, (name, levels) in zip(factors, self.factors, strict=True)
        )
        others = (term for term in self.terms if not isinstance(term, Numeric | Factor))
        derived = inputs.select(column for term in others for column in computed(term))
        checked = self.reader.prepared(table).sample.with_numbers(derived.get_columns())
        return pl.DataFrame([*codes, *_numbers(checked, derived.get_columns(), len(given))])

    def pilot(
        self, fit: Callable[[_native.Sample], _native.CoxFit | _native.AftFit], table: pl.DataFrame
    ) -> list[bytes]:
        """What a fit to a few of a piece's rows adds to `guess`, if it is worth making."""
        size = max(table.height // 16, 200 * self.width)
        if not self.width or 4 * size > table.height:
            return []
        try:
            found = fit(self.rows(table.head(size), strata=True).sample)
        except DataError:
            return []
        terms = found.estimates().pooling_terms()
        return [terms] if terms and found.statistics()["converged"] else []


def merge_pilots(pilots: Sequence[list[bytes]]) -> list[bytes]:
    return [add_arrays(found)] if (found := join_lists(pilots)) else []


def guess(pilots: list[bytes]) -> list[float] | None:
    """Where to start the search for the maximum."""
    return _native.pooled(pilots[0]) if pilots else None


def _numbers(sample: _native.Sample, kept: list[pl.Series], first: int = 0) -> list[pl.Series]:
    """A sample's columns of numbers, narrow if they can be, and else as they are given."""
    narrow = to_frame(sample.narrow_numbers())
    columns = (narrow.get_column(str(j), default=series) for j, series in enumerate(kept))
    return [
        (own if str(j) in narrow or own.dtype.is_float() else own.cast(pl.Float64)).alias(
            _number(first + j)
        )
        for j, own in enumerate(columns)
    ]


@dataclass(frozen=True, eq=False)
class Prepared:
    source: Source
    regression: Regression
    size: dict[str, int]
    summary: Summary

    @property
    def numbers(self) -> Parts:
        """The parts, for a pass that needs no keys."""
        return self.source.parts.without({ROW, *self.source.reader.names(*KEYS, "factor")})


@dataclass(frozen=True, eq=False)
class Look(Generic[T]):
    """What an estimator wants to know about the design before it can start."""

    # It is given the regression, how many rows a piece may have, and a piece.
    work: Callable[[Regression, int, pl.DataFrame], T]
    merge: Merge[T]
    # Refuses rows that the estimator cannot use, while their columns have the user's names.
    check: Callable[[_native.Sample], None] | None = None


@contextmanager
def prepare(
    data: Large, request: Request, passes: Passes, look: Look[T], terms: list[Frozen] | None = None
) -> Iterator[tuple[Prepared, T]]:
    """The prepared rows, and what `look` finds. `terms` are those of an earlier fit to them."""
    names = list(dict.fromkeys(name for term in request.terms for name in term._columns()))
    kinds = request.kinds(Frame(empty_frame(data, names)).collect(names))
    numbers = {name: _number(j) for j, name in enumerate(kinds.numbers)}
    leaves = (leaf for term in request.terms for leaf in parts(term))
    splines = [numbers[leaf.name] for leaf in leaves if isinstance(leaf, Spline)]
    roles: dict[str, list[Column]] = {"factor": [*kinds.factors], "number": [*kinds.numbers]}
    with open_source(data, Reader(request.outcome, request.roles | roles), passes) as source:
        reader = source.reader
        first = partial(_validate, reader, request.terms, splines, look.check)
        summary = source.keep(first, merge_summaries) or Summary()
        size = reader.size(summary.findings, is_fit=True)
        if terms is None:
            terms = request.freeze(Observed(source, summary, numbers), kinds)
        regression = Regression.of(reader, terms)
        work = partial(look.work, regression, source.rows_at_once(regression.width))
        found = source.keep(partial(_encode, regression, work), look.merge, beside=True)
        assert found is not None
        yield Prepared(source, regression, size, summary), found


def _validate(
    reader: Reader,
    terms: Sequence[Term],
    splines: list[str],
    check: Callable[[_native.Sample], None] | None,
    frame: pl.DataFrame,
) -> tuple[pl.DataFrame, Callable[[], Summary]]:
    if (rows := reader.rows(frame)) is None:
        return pl.DataFrame(), lambda: Summary(reader.findings(frame, None))
    check_logarithms(terms, rows)
    if check:
        check(rows.sample)
    numbers = _numbers(rows.sample, list(map(rows.kept, rows.of("number"))))
    table = reader.follow_up(frame, rows, *KEYS, "factor", narrow=True).hstack(numbers)
    return table, lambda: summarise(reader.findings(frame, rows), rows, table, splines)


def _encode(
    regression: Regression, look: Callable[[pl.DataFrame], T], table: pl.DataFrame
) -> tuple[pl.DataFrame, Callable[[], T]]:
    added = regression.encode(table)
    return added, lambda: look(with_added(table, added))
