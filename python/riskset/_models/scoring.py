"""From a model's numbers to predictions: as expressions, or for one row."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Literal, TypeAlias, get_args

import polars as pl

from riskset import _native
from riskset._base.errors import DataError, one_of
from riskset._base.forks import require_polars_threads
from riskset._base.types import Beyond
from riskset._data import plugin
from riskset._data.frames import col, reason
from riskset._data.outcome import SECONDS
from riskset._models.inputs import Inputs
from riskset._models.row import Floats
from riskset._models.times import Time, Times
from riskset._terms.expressions import POLARS_1, Expressions
from riskset._terms.frozen import Algebra, Frozen, Numeric

Unknown: TypeAlias = Literal["raise", "null"]


def expressions(unknown: Unknown) -> Expressions:
    return Expressions(strict=one_of("unknown", unknown, *get_args(Unknown)) == "raise")


def carries(beyond: Beyond) -> bool:
    return one_of("beyond", beyond, *get_args(Beyond)) == "last"


def bound(value: pl.Expr, use: Callable[[pl.Expr], pl.Expr]) -> pl.Expr:
    """`use(value)`, with `value` computed once however often it is used."""
    if POLARS_1:
        # Its streaming engine refuses `pl.field` in a group, so this is left to its optimiser.
        return use(value)
    once = pl.struct(value.alias("value")).struct.with_fields(use(pl.field("value")).alias("value"))
    return once.struct.field("value")


def if_finite(value: pl.Expr) -> pl.Expr:
    return bound(value, lambda value: pl.when(value.is_finite()).then(value))


def select(frame: pl.DataFrame, *columns: pl.Expr) -> pl.DataFrame:
    """`frame.select`, whose errors are a `DataError` without the listing of the expression."""
    require_polars_threads()
    try:
        return frame.select(columns)
    except pl.exceptions.PolarsError as error:
        raise DataError(reason(error)) from error


class Scoring:
    """A model's numbers and inputs, and what is worked out from them once."""

    def __init__(self, native: _native.Model, inputs: Inputs) -> None:
        self.native, self.inputs = native, inputs
        description = native.describe()
        self.n_strata = description["n_strata"]
        # One list for each linear predictor.
        self.coefficients = description["coefficients"]
        self.facts = description["facts"]
        self._packed: dict[bool, tuple[str, bytes]] = {}

    @cached_property
    def effects(self) -> list[list[tuple[Frozen, list[float]]]]:
        """For each linear predictor, its terms with their coefficients. The offset has a 1."""
        offset = [] if self.inputs.offset is None else [(Numeric(self.inputs.offset), [1.0])]
        return [
            [
                *((term, [next(beta) for _ in range(term.width)]) for term in self.inputs.terms),
                *offset,
            ]
            for beta in map(iter, self.coefficients)
        ]

    def readable(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The categories of pandas arrive as an Enum, which casts to a number only through text."""
        keys = (zip(levels.columns, levels.keys, strict=True) for levels in self.inputs.levels)
        kinds = {name: key.kind for pairs in keys for name, key in pairs}
        numeric = [name for name in self.inputs.columns if kinds.get(name, "number") == "number"]
        coded = [n for n in numeric if isinstance(frame.schema[n], pl.Enum | pl.Categorical)]
        return frame.with_columns(col(name).cast(pl.String) for name in coded) if coded else frame

    def predictor(self, algebra: Algebra, index: int = 0) -> Any:
        """x·β + offset, in any algebra."""
        parts = [term.effect(algebra, beta) for term, beta in self.effects[index]]
        return algebra.total(parts or [algebra.zero()])

    def log_hazard(
        self, algebra: Algebra, eta: Any, at: float, given: float | None, beyond: Beyond
    ) -> Any:
        """The logarithm of the cumulative hazard at a fixed time, if hazards are proportional."""
        logs = self.native.log_baselines(at, given, carries(beyond))
        strata = self.inputs.strata
        return eta + (algebra.lookup(strata, logs) if strata else algebra.constant(logs[0]))

    def ask(
        self,
        question: _native._Question,
        times: Times,
        beyond: Beyond,
        unknown: Unknown,
        level: float = 0.95,
    ) -> pl.Expr:
        """An answer for each row, through the plugin."""
        self.native.supports(question)
        algebra, strata = expressions(unknown), self.inputs.strata
        intervals = question == "survival_interval"
        if intervals not in self._packed:
            packed = self.native.packed(intervals)
            self._packed[intervals] = (hashlib.sha256(packed).hexdigest(), packed)
        digest, packed = self._packed[intervals]
        numbers = [self.predictor(algebra, index) for index in range(len(self.coefficients))]
        if intervals:
            numbers += [column for term in self.inputs.terms for column in term.columns(algebra)]
        # Polars takes a plugin for infallible, and would run it on rows that an earlier filter or
        # join removes. It never does that to a strict cast, so the stratum has one.
        stratum = algebra.position(strata) if strata else pl.lit(0)
        for time in (times.at, times.given):
            if isinstance(time, str | pl.Expr):
                stratum += col(time).is_null().cast(pl.UInt8) * 0
        inputs = [
            pl.lit(packed),
            stratum.alias("stratum"),
            _time(times.at),
            *([] if times.given is None else [_time(times.given)]),
            *(number.alias("covariate") for number in numbers),
        ]
        options = {
            "digest": digest,
            "question": question,
            "conditional": times.given is not None,
            "within": times.within,
            "remaining": times.remaining,
            "beyond": "last" if carries(beyond) else "null",
            "level": level,
            "unit": SECONDS[self.inputs.unit],
        }
        return plugin.call("score", inputs, options)

    @cached_property
    def _row_plans(self) -> list[tuple[list[tuple[str, float]], list[tuple[Frozen, list[float]]]]]:
        """Each predictor's plain numbers, which a tight loop can add up, and its other terms."""
        return [
            (
                [(term.column, beta[0]) for term, beta in effects if isinstance(term, Numeric)],
                [(term, beta) for term, beta in effects if not isinstance(term, Numeric)],
            )
            for effects in self.effects
        ]

    def row_predictors(self, row: Mapping[str, Any], floats: Floats) -> list[float]:
        etas: list[float] = []
        for numbers, others in self._row_plans:
            eta = 0.0
            try:
                for column, beta in numbers:
                    eta += float(row[column]) * beta
            except (KeyError, TypeError, ValueError, OverflowError):
                # The general path tells a missing value from a fault, and names the fault.
                eta = self.predictor(floats, len(etas)) + math.nan
            for term, coefficients in others:
                eta += term.effect(floats, coefficients)
            etas.append(eta)
        return etas


def _time(time: Time) -> pl.Expr:
    return col(time) if isinstance(time, str | pl.Expr) else pl.lit(time)
