"""Fixes requested terms on the data, and hands their columns to the native module."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import count, pairwise
from typing import NamedTuple, Protocol

import numpy as np
import polars as pl

from riskset import _native
from riskset._base.errors import DataError, nearest
from riskset._base.forks import require_polars_threads
from riskset._base.types import Column
from riskset._data.findings import warn_of_own_columns
from riskset._data.frames import TEXT, Frame, plain_names, roots
from riskset._data.outcome import Outcome
from riskset._data.rows import Rows
from riskset._terms.expressions import Expressions
from riskset._terms.frozen import Factor, Frozen, Logarithm, NaturalSpline, Numeric, Product
from riskset._terms.interactions import Interactions
from riskset._terms.labels import label_text, labels_of, place_of
from riskset._terms.requests import (
    Bare,
    Categorical,
    Covariates,
    Interaction,
    Log,
    Spline,
    Term,
    parts,
    resolve,
    with_roles_moved,
)
from riskset._terms.spline import quantile_knots

_TEXT = frozenset(TEXT)
_MOST_BARE_LEVELS = 500
# The information matrix has a cell for each pair, so far more would exhaust memory.
MOST_COLUMNS = 5000
_NUMBER = re.compile(
    r"[<>$€£]?\s*[-+−]?(\d[\d,.' \u00a0]*|[.,]\d+)(e[-+]?\d+)?\s*%?", re.IGNORECASE
)
_BLANKS = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "-", "?", "missing"})


class Observed(Protocol):
    """What freezing needs to know about the rows that will be fitted."""

    def levels(self, name: str) -> pl.Series:
        """A categorical column's distinct values, sorted."""

    def knots(self, term: Spline) -> list[float]:
        """A numeric column's least value, the spline's inner knots, and its greatest value."""


class Kinds(NamedTuple):
    """The names of the columns that are read as categories, as numbers, and that hold text."""

    factors: list[str]
    numbers: list[str]
    texts: set[str]


@dataclass(frozen=True, eq=False)
class Request:
    """A regression's inputs, by name. The same request can be put to other data."""

    outcome: Outcome
    terms: Sequence[Term]
    # The columns in the roles `strata`, `offset` and `cluster`.
    roles: dict[str, list[Column]]

    @classmethod
    def of(
        cls,
        frame: Frame,
        outcome: Outcome,
        covariates: Covariates,
        roles: dict[str, list[Column]],
        in_baseline: Callable[[Term], bool] = lambda _: False,
    ) -> Request:
        """`in_baseline` tells whether the model's baseline hazard leaves a term nothing to add."""
        covariates, roles = with_roles_moved(covariates, roles)
        used = [column for _, column in outcome.with_roles(roles)]
        taken = roots(used)
        for column in used:
            if isinstance(column, pl.Expr) and column.meta.has_multiple_outputs():
                taken += frame.matching(column)
        terms = resolve(covariates, frame, taken)
        if Interaction in map(type, terms):
            terms = Interactions(terms, cache(frame.is_text), in_baseline).settled()
        names = [name for term in terms for name in term._columns()]
        # On rows that are split at every event time, a row's end is the current time.
        stop = outcome.column("time")
        if type(stop) is str and stop in names and outcome.is_delayed and in_baseline(Bare(stop)):
            names = [name for name in names if name != stop]
        warn_of_own_columns(outcome, names + plain_names(roles.get("strata", ())))
        return cls(outcome, terms, roles)

    @property
    def columns(self) -> list[Column]:
        """Everything that is read."""
        others = [column for _, column in self.outcome.with_roles(self.roles)]
        return others + [name for term in self.terms for name in term._columns()]

    def read(self, frame: Frame) -> Design:
        data = frame.collect(self.columns)
        kinds = self.kinds(data)
        factors, numbers = kinds.factors, kinds.numbers
        columns = self.outcome.with_roles({"factor": factors, "number": numbers, **self.roles})
        rows = Rows.of_frame(data, self.outcome, columns).as_whole(self.outcome, is_fit=True)
        check_logarithms(self.terms, rows)
        terms = self.freeze(_InMemory(rows, factors, data), kinds)
        return Design.assemble(rows, terms, data, factors, numbers)

    def kinds(self, data: pl.DataFrame) -> Kinds:
        """Only the types of `data` matter."""
        factors: dict[str, None] = {}
        numbers: dict[str, None] = {}
        texts = set()
        for leaf in [part for term in self.terms for part in parts(term)]:
            if type(leaf) is Bare and type(data.get_column(leaf.name).dtype) in _TEXT:
                texts.add(leaf.name)
            (factors if _is_factor(leaf, texts) else numbers)[leaf.name] = None
        return Kinds(list(factors), list(numbers), texts)

    def freeze(self, observed: Observed, kinds: Kinds) -> list[Frozen]:
        """The terms with their levels and knots."""
        terms = [_freeze(term, kinds, observed) for term in self.terms]
        if (width := sum(term.width for term in terms)) > MOST_COLUMNS:
            raise DataError(
                f"the covariates make {width:,} coefficients, and at most {MOST_COLUMNS:,} "
                "can be fitted. Use a column with very many levels as strata, or merge levels"
            )
        names = [name for term in terms for name in term.names]
        if len(set(names)) < len(names):
            [(name, _)] = Counter(names).most_common(1)
            raise DataError(f"the term {name!r} occurs twice. List each covariate once")
        return terms


@dataclass(frozen=True, eq=False)
class Design:
    """Validated rows with the covariates of a regression."""

    rows: Rows
    terms: list[Frozen]
    # What the native module is to fit, in the order of the terms' names.
    covariates: list[_native._Covariate]

    @classmethod
    def assemble(
        cls,
        rows: Rows,
        terms: list[Frozen],
        data: pl.DataFrame,
        factors: list[str],
        numbers: list[str],
    ) -> Design:
        covariates: list[_native._Covariate] = []
        derived: list[pl.Expr] = []
        for term in terms:
            if isinstance(term, Numeric):
                covariates.append({"number": numbers.index(term.column)})
            elif isinstance(term, Factor):
                index = factors.index(term.column)
                codes = (code for code in range(len(term.labels)) if code != term.reference)
                covariates += [{"level": {"index": index, "code": code}} for code in codes]
            else:
                first = len(numbers) + len(derived)
                derived += computed(term)
                covariates += [{"number": j} for j in range(first, len(numbers) + len(derived))]
        if derived:
            require_polars_threads()
            rows = replace(
                rows, sample=rows.sample.with_numbers(data.select(derived).get_columns())
            )
        return cls(rows, terms, covariates)


def check_logarithms(terms: Sequence[Term], rows: Rows) -> None:
    """Refuse a value without a logarithm, in the rows that were not left out."""
    names = {part.name for term in terms for part in parts(term) if isinstance(part, Log)}
    for series in (series for series in rows.of("number") if series.name in names):
        values = rows.kept(series).cast(pl.Float64).to_numpy()
        if values.min() <= 0:
            first = int((values <= 0).argmax())
            row = rows.kept(pl.Series(np.arange(len(series))))[first]
            raise DataError(
                f"column {series.name!r} has the value {values[first]:g} in row {row}, which has "
                "no logarithm. Every value must be above 0: use rs.spline, or add a shifted column "
                f'such as pl.col("{series.name}") + 1'
            )


def computed(term: Frozen) -> list[pl.Expr]:
    """A term's columns, under their names."""
    columns = term.columns(Expressions(strict=False))
    return [column.alias(name) for column, name in zip(columns, term.names, strict=True)]


@dataclass(frozen=True, eq=False)
class _InMemory:
    rows: Rows
    factors: list[str]
    data: pl.DataFrame

    def levels(self, name: str) -> pl.Series:
        rows = self.rows.key_rows("factor", self.factors.index(name))
        return self.data.get_column(name).gather(rows)

    def knots(self, term: Spline) -> list[float]:
        values, *counts = (
            self.rows.kept(series).cast(pl.Float64).to_numpy()
            for series in (self.data.get_column(term.name), *self.rows.of("counts"))
        )
        inner = term.knots
        if inner is None:
            if ids := self.rows.of("id"):
                # A subject's value counts once, however many rows it is split over.
                pairs = [*map(self.rows.kept, ids), pl.Series(values)]
                named = pl.DataFrame([series.alias(str(j)) for j, series in enumerate(pairs)])
                once = named.to_struct().is_first_distinct().to_numpy()
                values, counts = values[once], [column[once] for column in counts]
            inner = tuple(quantile_knots(values, counts[0] if counts else None, term.df))
        return [float(values.min()), *inner, float(values.max())]


def _is_factor(term: Bare, texts: set[str]) -> bool:
    return term.name in texts if type(term) is Bare else isinstance(term, Categorical)


def _freeze(
    term: Term, kinds: Kinds, observed: Observed, whole: Iterator[bool] | None = None
) -> Frozen:
    """`whole` says of each part of an interaction in turn whether it keeps every level."""
    if isinstance(term, Interaction):
        if whole is None:
            whole = (place in (term.whole or ()) for place in count())
        return Product(*(_freeze(side, kinds, observed, whole) for side in (term.left, term.right)))
    assert isinstance(term, Bare)
    is_whole = whole is not None and next(whole)
    if isinstance(term, Spline):
        return NaturalSpline(term.name, _rising(term, observed.knots(term)))
    if isinstance(term, Log):
        return Logarithm(term.name)
    if not _is_factor(term, kinds.texts):
        return Numeric(term.name)
    levels = observed.levels(term.name)
    if type(term) is Bare and levels.dtype == pl.String:
        _check_bare_text(term.name, levels.to_list())
    labels = labels_of(levels)
    place: int | None = 0
    if isinstance(term, Categorical) and term.reference is not None:
        place = place_of(term.reference, labels)
        if place is None and (place := place_of(term.reference, levels.to_list())) is None:
            hint = nearest(str(term.reference), map(label_text, labels), "levels")
            raise DataError(
                f"the reference {term.reference!r} is no level of column {term.name!r}. {hint}"
            )
    return Factor(term.name, labels, None if is_whole else place)


def _rising(term: Spline, knots: list[float]) -> tuple[float, ...]:
    if all(a < b for a, b in pairwise(knots)):
        return tuple(knots)
    least, *inner, greatest = knots
    about, between = f"the spline of {term.name!r}", f"strictly between {least:g} and {greatest:g}"
    if least == greatest:
        raise DataError(f"{about} has no range: the column is {least:g} in every row")
    if term.knots is not None:
        raise DataError(f"{about} has the knots {inner}, which must rise {between}")
    usable = sorted({*inner} - {least, greatest})
    raise DataError(
        f"{about} has knots that coincide, since many rows share a value: its quantiles are "
        f"{knots}, and they must rise. Give knots={usable or '[...]'}, {between}; or, if the "
        "column has few values, use it as it is or with rs.categorical"
    )


def _check_bare_text(name: str, levels: list[str]) -> None:
    """Refuse text that is unlikely to be meant as categories."""
    override = f'or say that they are categories with rs.categorical("{name}")'
    filled = [level for level in levels if level.strip().casefold() not in _BLANKS]
    numeric = [level for level in filled if _NUMBER.fullmatch(level.strip())]
    if numeric and len(numeric) >= 0.8 * len(filled):
        odd = [level for level in levels if not re.fullmatch(r"-?\d+(\.\d+)?", level)]
        raise DataError(
            f"column {name!r} has the type String, but its values look like numbers. A CSV reader "
            "leaves a whole column as text if one value is no number"
            + (f", such as {odd[0]!r}" if odd else "")
            + ". Read the file with null_values=[...] or decimal_comma=True, cast the column with "
            f'pl.col("{name}").cast(pl.Float64), {override}'
        )
    if len(levels) > _MOST_BARE_LEVELS:
        raise DataError(
            f"column {name!r} has {len(levels):,} different texts, more than {_MOST_BARE_LEVELS}, "
            f"and each would get a coefficient. Leave it out, use it as strata, {override}"
        )
