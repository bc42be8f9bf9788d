"""The one way in: a table and an outcome become validated rows, with keys to label results."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from riskset import _native
from riskset._errors import DataError
from riskset._frames import Frame, evaluate
from riskset._outcome import Outcome
from riskset._types import Column

_KEY_ROLES = frozenset({"id", "strata", "group", "cluster", "factor", "cause"})
_GROUP = "_group"


@functools.cache
def share_threads() -> None:
    """Use as many threads as Polars. Asking starts its pool, so that waits until first use."""
    _native.set_threads(pl.thread_pool_size())


def to_frame(table: _native.Table) -> pl.DataFrame:
    return pl.DataFrame(table)


@dataclass(frozen=True, eq=False)
class Keys:
    """The distinct values of some key columns, sorted: a row for each group."""

    frame: pl.DataFrame

    @property
    def names(self) -> list[str]:
        return self.frame.columns

    def check(self, outputs: Iterable[str]) -> None:
        """Refuse keys that a result with these columns could not hold."""
        for name in set(self.names).intersection(outputs):
            raise DataError(
                f"the key {name!r} clashes with a column of the result. Rename it, as in "
                f'pl.col("{name}").alias("{name}_key")'
            )

    def label(self, table: _native.Table) -> pl.DataFrame:
        """A grouped table, with the keys as its first columns."""
        values = to_frame(table)
        if not self.frame.width:
            return values
        if values.columns[0] == _GROUP:
            groups = values.drop_in_place(_GROUP)
        else:
            groups = pl.zeros(values.height, pl.UInt32, eager=True)
        self.check(values.columns)
        return self.frame[groups].hstack(values)

    def describe(self, group: int) -> str:
        """Such as "sex=F, arm=2"; empty where there are no keys."""
        values = self.frame.row(group) if self.frame.width else ()
        return ", ".join(f"{name}={value}" for name, value in zip(self.names, values, strict=True))


@dataclass(frozen=True, eq=False)
class Rows:
    """A validated sample, with the Series that it was read from."""

    sample: _native.Sample
    series: Sequence[tuple[str, pl.Series]]

    @classmethod
    def read(cls, data: object, outcome: Outcome, **roles: Sequence[Column]) -> "Rows":
        """Validate the outcome's columns and those in further roles, such as `strata`."""
        return cls.read_piece(data, outcome, **roles).as_whole(outcome)

    @classmethod
    def read_piece(cls, data: object, outcome: Outcome, **roles: Sequence[Column]) -> "Rows":
        """As `read`, without the rules that hold only for the data as a whole."""
        columns = outcome.with_roles(roles)
        source = data if isinstance(data, Frame) else Frame(data)
        return cls.of_frame(source.collect([column for _, column in columns]), outcome, columns)

    @classmethod
    def of_frame(
        cls, frame: pl.DataFrame, outcome: Outcome, columns: Sequence[tuple[str, Column]]
    ) -> "Rows":
        """As `read_piece`, from a frame that is known to have what the `columns` need."""
        series = []
        for role, column in columns:
            found = _evaluate(frame, outcome, role, column)
            if len(found) > 1 and role not in ("id", "strata", "group", "cluster"):
                raise DataError(f"{role} takes one column, but {column} gives {len(found)}")
            series += [(role, one) for one in found]
        share_threads()
        inputs = [_readable(*pair) for pair in series]
        return cls(_native.Sample([role for role, _ in series], inputs, outcome.reading), series)

    def as_whole(self, outcome: Outcome) -> "Rows":
        """These rows, if they obey the rules for the data as a whole."""
        if outcome.cause is not None:
            outcome.check_cause(self.size()["n_events"])
        return self

    def key_rows(self, role: str, index: int = 0) -> pl.Series:
        """For each key of a role, in sorted order, a row of the input that has it."""
        return pl.Series(np.frombuffer(self.sample.key_rows(role, index), np.uint32))

    def of(self, role: str) -> list[pl.Series]:
        return [series for own, series in self.series if own == role]

    def keys(self, role: str) -> Keys:
        """The keys in the role `strata`, `group` or `cause`."""
        series = self.of(role)
        names = [one.name for one in series]
        if len(set(names)) < len(names):
            raise DataError(f"the keys {names} repeat a name. Drop one, or rename it with alias")
        return Keys(pl.DataFrame(series)[self.key_rows(role)] if series else pl.DataFrame())

    def kept(self, series: pl.Series) -> pl.Series:
        """The values of an input column in the rows that were not left out."""
        kept = self.sample.kept()
        return series if kept is None else series.gather(to_frame(kept).to_series())

    def size(self) -> dict[str, Any]:
        """The `n`, `n_events` and `n_dropped` that every result reports."""
        n, n_events, n_dropped = self.sample.size()
        return {"n": int(n), "n_events": int(n_events), "n_dropped": n_dropped}


def _evaluate(frame: pl.DataFrame, outcome: Outcome, role: str, column: Column) -> list[pl.Series]:
    try:
        return evaluate(frame, column)
    except DataError as error:
        if role == "event" and outcome.kind == "competing":
            raise DataError(
                f"the causes cannot be compared with censored={outcome.censored!r}. Give the "
                f'value that marks censoring, as in censored="none" for text ({error})'
            ) from error
        start = outcome.column("start_date") if role == "until_date" else None
        if start is not None and type(evaluate(frame, start)[0].dtype) not in (
            pl.Date,
            pl.Datetime,
        ):
            # The fault is in that column, which the native module will name.
            return [pl.Series("until", dtype=pl.Date).extend_constant(None, frame.height)]
        raise


def _readable(role: str, series: pl.Series) -> pl.Series:
    """Convert the few types that Arrow has no standard form for."""
    kind = type(series.dtype)
    if kind is pl.Int128 or kind is pl.UInt128:
        narrow = series.cast(pl.Int64, strict=False)
        if narrow.null_count() == series.null_count():
            return narrow
        return series.rank("dense") if role in _KEY_ROLES else series.cast(pl.Decimal(38, 0))
    if kind is pl.Null:
        return series.cast(pl.Float64)
    if kind is pl.Object:
        raise DataError(
            f"column {series.name!r} has the type Object. Convert it to numbers or text"
        )
    return series
