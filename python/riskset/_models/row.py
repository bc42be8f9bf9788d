"""The algebra of plain floats, for one row given as a mapping. What is missing is NaN."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from riskset._base.errors import DataError, a_time, nearest
from riskset._base.forks import require_polars_threads
from riskset._data.frames import Frame
from riskset._data.outcome import SECONDS
from riskset._terms.expressions import Expressions
from riskset._terms.labels import Levels

# How many ways of writing a level are remembered, beside its label.
_SPELLINGS = 8
# Stands for a time that was not given, since None is a missing value.
OMITTED: Any = ...


def is_missing(value: Any) -> bool:
    """None, NaN, NaT, a masked value, or the NA of pandas, which is neither equal nor unequal."""
    if value is None or value is np.ma.masked:
        return True
    try:
        return bool(value != value)
    except TypeError:
        if isinstance(value, pl.Series):
            raise DataError(
                "score_row takes a mapping of single values, such as data.row(0, named=True). For "
                "a table, use predict"
            ) from None
        return True
    except ValueError:
        return False


class Floats:
    __slots__ = ("row", "strict")

    def __init__(self, row: Mapping[str, Any], strict: bool) -> None:
        self.row = row
        # Whether an unseen level is an error, or counts as missing.
        self.strict = strict

    def number(self, column: str) -> float:
        value = self._value(column)
        try:
            return math.nan if value is None else float(value)
        except (TypeError, ValueError, OverflowError):
            if is_missing(value):
                return math.nan
            raise DataError(f"{column!r} must be a number; got {value!r:.80}") from None

    def time(self, argument: str, value: Any, unit: str) -> float:
        """A time that is given as a number, or as a key of the row."""
        if type(value) in (int, float) and value >= 0:
            return value  # type: ignore[no-any-return]
        if isinstance(value, str):
            value = self._value(value)
            if isinstance(value, dt.timedelta):
                value = value.total_seconds() / SECONDS[unit]
            elif isinstance(value, np.timedelta64) and value.dtype not in ("m8[Y]", "m8[M]"):
                value = value / np.timedelta64(1, "s") / SECONDS[unit]
            elif isinstance(value, Decimal):
                value = float(value)
        return math.nan if is_missing(value) else a_time(argument, value)

    def constant(self, value: float | None) -> float:
        return math.nan if value is None else value

    def zero(self) -> float:
        return 0.0

    def lookup(self, levels: Levels, values: Sequence[float | None]) -> float:
        place = self.position(levels)
        return self.constant(None if place is None else values[place])

    def log_of(self, column: str) -> float:
        x = self.number(column)
        if self.strict and -math.inf < x <= 0:
            raise DataError(
                f"{column!r} has the value {x:g}, which has no logarithm. To score such rows as "
                'null, pass unknown="null"'
            )
        return math.log(x) if x > 0 else math.nan

    def clip(self, value: float, lower: float | None, upper: float | None) -> float:
        if lower is not None and value < lower:
            return lower
        return upper if upper is not None and value > upper else value

    def total(self, values: Sequence[float]) -> float:
        return sum(values)

    def position(self, levels: Levels) -> int | None:
        """The place of the row's level among `levels`."""
        values = tuple([self._value(column) for column in levels.columns])
        try:
            place = levels.places.get(values)
        except TypeError:
            place = None
        if place is not None or any(map(is_missing, values)):
            return place
        place = _position_as_column(levels, values)
        if place is None and self.strict:
            raise DataError(
                f"{', '.join(map(repr, levels.columns))} has the level "
                f"{', '.join(map(repr, values))}, which was not seen in the fit. To score such "
                'rows as null, pass unknown="null"'
            )
        return place

    def _value(self, column: str) -> Any:
        try:
            return self.row[column]
        except KeyError:
            hint = nearest(column, map(str, self.row), "keys")
            raise DataError(f"the row has no {column!r}. {hint}") from None


def _position_as_column(levels: Levels, values: tuple[Any, ...]) -> int | None:
    """The place that an expression finds for values that are not plainly labels."""
    pairs = zip(values, levels.keys, strict=True)
    if all(type(value) is str and key.kind == "text" for value, key in pairs):
        return None
    spelling = tuple((type(value), repr(value)) for value in values)
    if (place := levels.places.get(spelling)) is None:
        require_polars_threads()
        try:
            row = Frame(dict(zip(levels.columns, map(_as_column, values), strict=True))).collect()
            place = row.select(Expressions(strict=False).position(levels)).item()
        except (DataError, pl.exceptions.PolarsError):
            return None
        if place is not None and len(levels.places) <= _SPELLINGS * len(levels.labels):
            levels.places[spelling] = place
    return place


def _as_column(value: Any) -> Any:
    if isinstance(value, np.generic):
        return np.array([value])
    # The scalars of pandas are read as its categories are, which keeps their nanoseconds.
    return [str(value) if type(value).__module__.startswith("pandas") else value]
