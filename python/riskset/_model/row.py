"""The algebra of plain floats, for one row given as a mapping. What is missing is NaN."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from riskset._errors import DataError, nearest
from riskset._terms.frozen import Levels
from riskset._types import Label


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
            raise DataError(f"{column!r} must be a number; got {value!r:.80}") from None

    def constant(self, value: float | None) -> float:
        return math.nan if value is None else value

    def zero(self) -> float:
        return 0.0

    def lookup(self, levels: Levels, values: Sequence[float | None]) -> float:
        place = self.position(levels)
        return self.constant(None if place is None else values[place])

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
        if place is not None or any(value is None or value != value for value in values):
            return place
        place = levels.places.get(tuple(map(_as_label, values, levels.labels[0])))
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


def _as_label(value: Any, example: Label) -> Any:
    """A value in the type of `example`, converted as an expression would convert it."""
    try:
        return pl.Series([value]).cast(pl.String if isinstance(example, str) else pl.Float64).item()
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError):
        return None
