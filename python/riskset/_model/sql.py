"""The algebra of SQL text, for DuckDB, PostgreSQL and Spark."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from riskset._errors import DataError
from riskset._terms.frozen import Levels
from riskset._types import Label

Dialect: TypeAlias = Literal["duckdb", "postgres", "spark"]


@dataclass(frozen=True)
class Value:
    """A SQL expression for a double, safe to use as an operand."""

    text: str
    sql: Sql

    def __str__(self) -> str:
        return self.text

    def _with(self, operator: str, other: Value | float) -> Value:
        operand = other if isinstance(other, Value) else self.sql.constant(other)
        return Value(f"({self} {operator} {operand})", self.sql)

    def __add__(self, other: Value | float) -> Value:
        return self._with("+", other)

    def __sub__(self, other: Value | float) -> Value:
        return self._with("-", other)

    def __mul__(self, other: Value | float) -> Value:
        return self._with("*", other)


@dataclass(frozen=True)
class Sql:
    dialect: Dialect

    def check_names(self, columns: Sequence[str]) -> None:
        """Refuse columns that the database would take for one."""
        seen: dict[object, str] = {}
        for column in columns:
            key = {
                "duckdb": column.encode().lower(),
                "postgres": column.encode()[:63],
                "spark": column.lower(),
            }[self.dialect]
            if seen.setdefault(key, column) != column:
                raise DataError(
                    f"{self.dialect} cannot tell the columns {seen[key]!r} and {column!r} apart. "
                    "Rename one and fit again"
                )

    def value(self, text: str) -> Value:
        return Value(text, self)

    def double(self, text: str) -> Value:
        return self.value(f"CAST({text} AS DOUBLE{' PRECISION' * (self.dialect == 'postgres')})")

    def constant(self, value: float | None) -> Value:
        if value == -math.inf:
            # The logarithm of a hazard of 0, for which any very low number serves.
            value = -1e300
        # From text, every dialect reads the nearest double; a bare literal may become a decimal.
        return self.double("NULL" if value is None else f"'{float(value)!r}'")

    def zero(self) -> Value:
        return self.constant(0)

    def number(self, column: str) -> Value:
        # PostgreSQL raises where a product overflows or underflows, so inputs are held within
        # bounds far outside any real value. NaN and infinity meet no branch and give NULL.
        name = self._name(column)
        if self.dialect == "postgres":
            # It casts no Boolean to a double, and the column's type is not known here.
            text = f"CAST({name} AS TEXT)"
            name = f"CASE {text} WHEN 'true' THEN '1' WHEN 'false' THEN '0' ELSE {text} END"
        x = self.double(name)
        tiny, huge, infinite = self.constant(1e-60), self.constant(1e60), self.double("'Infinity'")
        return self.value(
            f"CASE WHEN ABS({x}) < {tiny} THEN 0 WHEN ABS({x}) <= {huge} THEN {x} "
            f"WHEN ABS({x}) < {infinite} THEN SIGN({x}) * {huge} END"
        )

    def lookup(self, levels: Levels, values: Sequence[float | None]) -> Value:
        def test(labels: tuple[Label, ...]) -> str:
            return " AND ".join(map(self._equals, levels.columns, labels))

        pairs = zip(levels.labels, values, strict=True)
        branches = " ".join(f"WHEN {test(labels)} THEN {self.constant(v)}" for labels, v in pairs)
        return self.value(f"CASE {branches} END")

    def clip(self, value: Value, lower: float | None, upper: float | None) -> Value:
        # GREATEST and LEAST would skip a NULL.
        bounds = [(s, self.constant(b)) for s, b in (("<", lower), (">", upper)) if b is not None]
        branches = " ".join(f"WHEN {value} {sign} {bound} THEN {bound}" for sign, bound in bounds)
        return self.value(f"CASE {branches} ELSE {value} END")

    def total(self, values: Sequence[Value]) -> Value:
        # Halving keeps the expression within the parsers' limits on depth.
        half = len(values) // 2
        return self.total(values[:half]) + self.total(values[half:]) if half else values[0]

    def survival(self, log_hazard: Value) -> Value:
        """exp(−exp(z)). Outside the bounds it rounds to 1 or lies below the normal doubles."""
        z = log_hazard
        return self.value(
            f"CASE WHEN {z} < -40 THEN 1 WHEN {z} > 6.56 THEN 0 ELSE EXP(-EXP({z})) END"
        )

    def _equals(self, column: str, label: Label) -> str:
        name = self._name(column)
        if isinstance(label, bool):
            return f"CAST({name} AS BOOLEAN) = {str(label).upper()}"
        if isinstance(label, str):
            if self.dialect == "postgres" and "\0" in label:
                # No text there holds a NUL, and writing one is an error.
                return "FALSE"
            text = "STRING" if self.dialect == "spark" else "VARCHAR"
            return f"CAST({name} AS {text}) = {self._text(label)}"
        return f"{self.double(name)} = {self.constant(label)}"

    def _name(self, column: str) -> str:
        # Spark fills in ${...} from its settings before it parses, even between quotes.
        if not column or "\0" in column or (self.dialect == "spark" and "${" in column):
            raise DataError(f"SQL cannot name the column {column!r}. Rename it and fit again")
        quote = "`" if self.dialect == "spark" else '"'
        return quote + column.replace(quote, 2 * quote) + quote

    def _text(self, label: str) -> str:
        if all(letter.isascii() and (letter.isalnum() or letter in " _-.+/") for letter in label):
            return f"'{label}'"
        # What a quote or backslash means depends on settings, so anything unusual goes as bytes.
        digits = label.encode().hex()
        return {
            "duckdb": f"DECODE(FROM_HEX('{digits}'))",
            "postgres": f"CONVERT_FROM(DECODE('{digits}', 'hex'), 'UTF8')",
            "spark": f"DECODE(UNHEX('{digits}'), 'UTF-8')",
        }[self.dialect]
