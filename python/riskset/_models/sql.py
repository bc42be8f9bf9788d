"""The algebra of SQL text, for DuckDB, PostgreSQL and Spark.

An expression cannot name a value, so whatever is used twice is written, and compiled, twice. Each
operation here therefore writes its operand once. That takes GREATEST and LEAST, which skip a NULL,
so the conditions for a row to have a score are collected and tested first.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from riskset._base.errors import DataError
from riskset._terms.labels import Key, Levels, nanoseconds

Dialect: TypeAlias = Literal["duckdb", "postgres", "spark"]

# Any very low number serves.
LOG_OF_ZERO = -1e300

# PostgreSQL has no cast that gives NULL on failure, so text is tested first.
_NUMBER = "^[-+]?([0-9]{1,99}([.][0-9]{0,99})?|[.][0-9]{1,99})([eE][-+]?[0-9]{1,3})?$"
_INSTANT = "^[0-9]{4}-[01][0-9]-[0-3][0-9] [0-9:.]+[-+][0-9:]+$"


@dataclass(frozen=True)
class Value:
    """A SQL expression for a double, safe to use as an operand."""

    text: str
    sql: Sql

    def __str__(self) -> str:
        return self.text

    def _with(self, operator: str, other: Value | float) -> Value:
        return Value(f"({self} {operator} {self.sql.operand(other)})", self.sql)

    def __add__(self, other: Value | float) -> Value:
        return self._with("+", other)

    def __sub__(self, other: Value | float) -> Value:
        return self._with("-", other)

    def __mul__(self, other: Value | float) -> Value:
        return self._with("*", other)


@dataclass(frozen=True)
class Sql:
    dialect: Dialect
    # For each input that has been read, what must be true for a row to have a score.
    conditions: dict[object, str] = field(default_factory=dict)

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

    def finish(self, value: Value) -> str:
        tests = list(self.conditions.values())
        return f"CASE WHEN {_joined(tests, 'AND')} THEN {value} END" if tests else str(value)

    def value(self, text: str) -> Value:
        return Value(text, self)

    def double(self, text: str) -> Value:
        return self.value(f"CAST({text} AS DOUBLE{' PRECISION' * (self.dialect == 'postgres')})")

    def constant(self, value: float | None) -> Value:
        if value is None:
            self.conditions[None] = "FALSE"
        elif value == -math.inf:
            value = LOG_OF_ZERO
        # From text, every dialect reads the nearest double; a bare literal may become a decimal.
        return self.double(f"'{float(value or 0)!r}'")

    def operand(self, value: Value | float) -> Value:
        return value if isinstance(value, Value) else self.constant(value)

    def require(self, condition: str) -> None:
        self.conditions["required", condition] = condition

    def choose(self, condition: str, then: Value | str, otherwise: Value) -> Value:
        return self.value(f"CASE WHEN {condition} THEN {then} ELSE {otherwise} END")

    def time(self, column: str) -> Value:
        """A column of times. One that is negative or not finite gives NULL."""
        time = self.double(self._name(column))
        self.require(f"({time} >= 0 AND {time} < {self.double(repr('Infinity'))})")
        return time

    def zero(self) -> Value:
        return self.constant(0)

    def log_of(self, column: str) -> Value:
        x = self._finite(column)
        self.conditions["log", column] = f"{x} > 0"
        return self.value(f"LN(NULLIF({self.clip(x, 0, None)}, 0))")

    def _finite(self, column: str) -> Value:
        name = self._name(column)
        if self.dialect == "postgres":
            # It casts no Boolean to a double, and the column's type is not known here.
            text = f"CAST({name} AS TEXT)"
            name = f"CASE {text} WHEN 'true' THEN '1' WHEN 'false' THEN '0' ELSE {text} END"
        x = self.double(name)
        # In all three dialects NaN is above infinity.
        self.conditions[column] = f"ABS({x}) < {self.double(repr('Infinity'))}"
        return x

    def number(self, column: str) -> Value:
        # PostgreSQL raises where a product overflows or underflows, so inputs are held within
        # bounds far outside any real value, and the tiniest are rounded to 0.
        held = self.clip(self._finite(column), -1e60, 1e60)
        return held + 1e-44 - 1e-44 if self.dialect == "postgres" else held

    def lookup(self, levels: Levels, values: Sequence[float | None]) -> Value:
        known = {i: self.constant(value) for i, value in enumerate(values) if value is not None}
        return self.by_level(levels, known) if known else self.constant(None)

    def by_level(self, levels: Levels, known: Mapping[int, Value]) -> Value:
        """The value at the place of the row's level. A row without one has no score."""
        if (condition := (levels, tuple(known))) not in self.conditions:
            self.conditions[condition] = f"{self._case(levels, dict.fromkeys(known, 1))} = 1"
        return self.value(self._case(levels, known))

    def clip(self, value: Value, lower: float | None, upper: float | None) -> Value:
        for function, bound in (("GREATEST", lower), ("LEAST", upper)):
            if bound is not None:
                value = self.value(f"{function}({value}, {self.constant(bound)})")
        return value

    def total(self, values: Sequence[Value]) -> Value:
        return self.value(_joined(list(map(str, values)), "+"))

    def vanishing(self, formula: str, value: Value, start: float, end: float) -> Value:
        """`formula` of a value that is held from `start` to `end`, and 0 from that end on."""
        held = self.clip(value, min(start, end), max(start, end))
        return self.value(f"COALESCE({formula.format(f'NULLIF({held}, {self.constant(end)})')}, 0)")

    def log(self, value: Value) -> Value:
        """The logarithm of a hazard, which counts as 0 if it is negative."""
        positive = f"NULLIF({self.clip(value, 0, None)}, {self.zero()})"
        return self.value(f"COALESCE(LN({positive}), {self.constant(LOG_OF_ZERO)})")

    def survival(self, log_hazard: Value) -> Value:
        """exp(−exp(z)). Outside the bounds it rounds to 1 or lies below the normal doubles."""
        return self.vanishing("EXP(-EXP({}))", log_hazard, -40, 6.56)

    def _case(self, levels: Levels, results: Mapping[int, object]) -> str:
        """The result for the row's level, by the level's place; else NULL."""
        by_column = list(map(self._matches, levels.columns, levels.keys))
        operands = {operand for matches in by_column[0] for operand, _ in matches}
        if len(by_column) == len(operands) == 1:
            pairs = ((by_column[0][place], result) for place, result in results.items())
            branches = (f"WHEN {text} THEN {result}" for some, result in pairs for _, text in some)
            return f"CASE {operands.pop()} {' '.join(branches)} END"

        def test(place: int) -> str:
            own = (each[codes[place]] for each, codes in zip(by_column, levels.codes, strict=True))
            return " AND ".join(_joined([f"{a} = {b}" for a, b in some], "OR") for some in own)

        return f"CASE {' '.join(f'WHEN {test(i)} THEN {to}' for i, to in results.items())} END"

    def _matches(self, column: str, key: Key) -> list[list[tuple[str, str]]]:
        """For each label, the pairs of an operand and a literal whose equality marks it."""
        name, is_postgres = self._name(column), self.dialect == "postgres"
        text = f"CAST({name} AS {'STRING' if self.dialect == 'spark' else 'VARCHAR'})"
        if is_postgres and key.kind in ("date", "instant"):
            # Its JSON has dates in one form, whatever the DateStyle.
            text = f"REPLACE(TO_JSON({name}) #>> '{{}}', 'T', ' ')"
        operand = text
        if key.kind == "number":
            operand = f"TRY_CAST({name} AS DOUBLE)"
            if is_postgres:
                operand = (
                    f"CASE WHEN {text} ~ '{_NUMBER}' THEN CAST({text} AS NUMERIC) "
                    f"WHEN {text} = 'true' THEN 1 WHEN {text} = 'false' THEN 0 END"
                )
        matches: list[list[tuple[str, str]]] = [[] for _ in key.labels]
        for spelling, place in key.in_sql.items():
            if isinstance(spelling, str):
                literal = self._text(spelling)
            else:
                literal = repr(spelling) if is_postgres else str(self.constant(spelling))
            matches[place].append((operand, literal))
        if key.kind in ("instant", "duration"):
            typed = self._instant if key.kind == "instant" else self._duration
            for own, label in zip(matches, key.labels, strict=True):
                own.append(typed(name, text, str(label)))
        return matches

    def _instant(self, _name: str, text: str, label: str) -> tuple[str, str]:
        kind = "TIMESTAMP" if self.dialect == "spark" else "TIMESTAMPTZ"
        operand = f"TRY_CAST({text} AS {kind})"
        if self.dialect == "postgres":
            operand = f"CASE WHEN {text} ~ '{_INSTANT}' THEN CAST({text} AS {kind}) END"
        elif self.dialect == "spark":
            # Its text has no offset, and so is ambiguous when clocks go back.
            operand = f"TRY_CAST({_name} AS {kind})"
        return operand, f"CAST('{label}' AS {kind})"

    def _duration(self, name: str, text: str, label: str) -> tuple[str, str]:
        microseconds = nanoseconds(label) // 1000
        if self.dialect == "spark":
            days, rest = divmod(microseconds, 86_400_000_000)
            literal = f"MAKE_DT_INTERVAL({days}, 0, 0, {rest // 10**6}.{rest % 10**6:06})"
            return f"TRY_CAST({text} AS INTERVAL DAY TO SECOND)", literal
        postgres = self.dialect == "postgres"
        is_interval = f"LOWER(CAST({'PG_' * postgres}TYPEOF({name}) AS VARCHAR)) = 'interval'"
        operand = f"CASE WHEN {is_interval} THEN CAST({text} AS INTERVAL) END"
        return operand, f"CAST('{microseconds} microseconds' AS INTERVAL)"

    def _name(self, column: str) -> str:
        # Spark fills in ${...} from its settings before it parses, even between quotes.
        if not column or "\0" in column or (self.dialect == "spark" and "${" in column):
            raise DataError(f"SQL cannot name the column {column!r}. Rename it and fit again")
        quote = "`" if self.dialect == "spark" else '"'
        return quote + column.replace(quote, 2 * quote) + quote

    def _text(self, label: str) -> str:
        if self.dialect == "postgres" and "\0" in label:
            # No text there holds a NUL, and writing one is an error.
            return "NULL"
        if all(letter.isascii() and (letter.isalnum() or letter in " _-.+/") for letter in label):
            return f"'{label}'"
        # What a quote or backslash means depends on settings, so anything unusual goes as bytes.
        digits = label.encode().hex()
        return {
            "duckdb": f"DECODE(FROM_HEX('{digits}'))",
            "postgres": f"CONVERT_FROM(DECODE('{digits}', 'hex'), 'UTF8')",
            "spark": f"DECODE(UNHEX('{digits}'), 'UTF-8')",
        }[self.dialect]


def _joined(operands: Sequence[str], operator: str) -> str:
    # Halving keeps the expression within the parsers' limits on depth.
    if half := len(operands) // 2:
        left, right = _joined(operands[:half], operator), _joined(operands[half:], operator)
        return f"({left} {operator} {right})"
    return operands[0]
