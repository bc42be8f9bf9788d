"""The parts of a model's SQL that depend on times, where those come from columns."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

from riskset._base.errors import DataError
from riskset._base.types import Beyond
from riskset._data.frames import plain_name
from riskset._models.scoring import Scoring, carries
from riskset._models.sql import Sql, Value
from riskset._models.sql_steps import read_steps
from riskset._models.times import Time, Times

# Each takes about 40 bytes of text for each time that is read.
MOST_STEPS = 10_000


@dataclass(frozen=True)
class SqlTimes:
    """`at` and `given`, both counted from 0."""

    sql: Sql
    at: Value | float
    given: Value | float | None

    @classmethod
    def of(cls, sql: Sql, times: Times, columns: Sequence[str]) -> SqlTimes:
        """`columns` are the model's, from which those of the times must be told apart."""
        at = _name_or_number("within" if times.within else "at", times.at)
        given = None if times.given is None else _name_or_number("given", times.given)
        sql.check_names([*columns, *(time for time in (at, given) if isinstance(time, str))])
        end = sql.time(at) if isinstance(at, str) else at
        start = sql.time(given) if isinstance(given, str) else given
        if times.within and start is not None:
            end = sql.operand(start) + end
        return cls(sql, end, start)

    @property
    def fixed(self) -> tuple[float, float | None] | None:
        if isinstance(self.at, Value) or isinstance(self.given, Value):
            return None
        return self.at, self.given

    def log_at(self) -> Value:
        return self.sql.value(f"LN({self._positive(self.at)})")

    def ratio(self, power: float) -> Value:
        """(given / at) to a positive power, and at most 1."""
        sql, given = self.sql, self.given or 0.0
        log = sql.value(f"LN({self._positive(given)} / {self._positive(self.at)})") * power
        exponent = sql.clip(log, -700, 0)
        return sql.choose(f"{sql.operand(given)} > 0", f"EXP({exponent})", sql.zero())

    def unless_empty(self, value: Value, otherwise: float) -> Value:
        """`value` where any time passes between `given` and `at`."""
        sql = self.sql
        passes = f"{sql.operand(self.at)} > {sql.operand(self.given or 0.0)}"
        return sql.choose(passes, value, sql.constant(otherwise))

    def log_hazards(self, parts: Sequence[Scoring], beyond: Beyond) -> list[Value]:
        """The logarithm of each step model's cumulative hazard."""
        sql = self.sql
        if fixed := self.fixed:
            return [part.log_hazard(sql, part.predictor(sql), *fixed, beyond) for part in parts]
        for time in (self.at, self.given):
            if isinstance(time, float):
                # A compact model refuses a fixed time that it was not made for.
                parts[0].native.log_baselines(time, None, False)
        lookups = [part.native.lookup(self.given is not None) for part in parts]
        grid = lookups[0]["grid"] or []
        steps = len(grid) + sum(len(one["edges"]) for each in lookups for one in each["strata"])
        if steps > MOST_STEPS:
            raise DataError(
                f"to_sql can read times from columns for up to {MOST_STEPS:,} steps, and this "
                f"model needs {steps:,}. Fit on coarser times, such as whole weeks or months, or "
                "fit aft"
            )
        for time in (self.at, self.given):
            if grid and isinstance(time, Value):
                inside = [place % 2 for place in range(len(grid) + 1)]
                sql.require(f"{self._read(time, grid, inside)} = 1")
        if not carries(beyond):
            ends = [sql.constant(one["end"]) for one in lookups[0]["strata"]]
            known = f"{sql.operand(self.at)} < {_by_stratum(sql, parts[0], ends)}"
            if self.given is not None:
                # Survival over no time is 1, also past follow-up.
                known = f"({known} OR {sql.operand(self.at)} <= {sql.operand(self.given)})"
            sql.require(known)
        logs = []
        for part, lookup in zip(parts, lookups, strict=True):
            baselines = [
                self._log_between(one["edges"], one["shares"]) + one["log_total"]
                for one in lookup["strata"]
            ]
            logs.append(part.predictor(sql) + _by_stratum(sql, part, baselines))
        return logs

    def _log_between(self, edges: Sequence[float], shares: Sequence[float]) -> Value:
        rise = self._read(self.at, edges, shares)
        if self.given is not None:
            rise -= self._read(self.given, edges, shares)
        return self.sql.log(rise)

    def _read(self, time: Value | float, edges: Sequence[float], values: Sequence[float]) -> Value:
        if isinstance(time, Value) and edges:
            return read_steps(time, edges, values)
        return self.sql.constant(
            values[0 if isinstance(time, Value) else bisect_right(edges, time)]
        )

    def _positive(self, time: Value | float) -> Value:
        """A time that is safe to divide by, and to take the logarithm of."""
        return self.sql.clip(self.sql.operand(time), 1e-100, 1e100)


def _name_or_number(argument: str, time: Time) -> str | float:
    if isinstance(time, int | float):
        return time
    if (name := plain_name(time)) is None:
        raise DataError(
            f"in to_sql, {argument} must be a number or a column's name, not a Polars expression. "
            "Compute the column in a subquery"
        )
    return name


def _by_stratum(sql: Sql, scoring: Scoring, values: Sequence[Value]) -> Value:
    strata = scoring.inputs.strata
    return sql.by_level(strata, dict(enumerate(values))) if strata else values[0]
