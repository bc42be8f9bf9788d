"""The one way in: a table and an outcome become validated rows, with keys to label results."""

import functools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from riskset import _native
from riskset._base.errors import DataError
from riskset._base.types import Column
from riskset._data import misread
from riskset._data.convert import UNNAMED_ZONE
from riskset._data.endings import count_endless, losses_among
from riskset._data.findings import MOST_TEXTS, Findings
from riskset._data.frames import TEXT, Frame, evaluate, rows_of
from riskset._data.outcome import Outcome

_KEY_ROLES = frozenset({"id", "strata", "group", "cluster", "factor", "cause"})
_NUMBER_ROLES = frozenset({"time", "event", "entry", "offset", "weights", "number"})
_LEVEL_ROLES = frozenset({"strata", "group", "factor", "cause"})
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
        if (names := values.columns)[0] == _GROUP:
            groups = values.drop_in_place(names.pop(0))
        else:
            groups = pl.Series(np.zeros(values.height, np.uint32))
        self.check(names)
        for place, key in enumerate(self.frame.get_columns()):
            values.insert_column(place, key[groups])
        return values

    def describe(self, group: int) -> str:
        """Such as "sex=F, arm=2"; empty where there are no keys."""
        values = self.frame.row(group) if self.frame.width else ()
        return ", ".join(f"{name}={value}" for name, value in zip(self.names, values, strict=True))


_NO_KEYS = Keys(pl.DataFrame())


@dataclass(frozen=True, eq=False)
class Rows:
    """A validated sample, with the Series that it was read from."""

    sample: _native.Sample
    series: Sequence[tuple[str, pl.Series]]
    # The column from which the event was computed, if the outcome names one.
    source: pl.Series | None = None

    @classmethod
    def read(cls, data: object, outcome: Outcome, **roles: Sequence[Column]) -> "Rows":
        """Validate the outcome's columns and those in further roles, such as `strata`."""
        return cls.read_piece(data, outcome, **roles).as_whole(outcome)

    @classmethod
    def read_piece(cls, data: object, outcome: Outcome, **roles: Sequence[Column]) -> "Rows":
        """As `read`, without the rules that hold only for the data as a whole."""
        columns = outcome.with_roles(roles)
        if isinstance(data, pl.DataFrame) and {type(column) for _, column in columns} == {str}:
            try:
                return cls.of_frame(data, outcome, columns)
            except pl.exceptions.ColumnNotFoundError:
                pass  # `Frame` words the complaint.
        source = data if isinstance(data, Frame) else Frame(data)
        return cls.of_frame(source.collect([column for _, column in columns]), outcome, columns)

    @classmethod
    def of_frame(
        cls, frame: pl.DataFrame, outcome: Outcome, columns: Sequence[tuple[str, Column]]
    ) -> "Rows":
        """As `read_piece`, from a frame that is known to have what the `columns` need."""
        series = []
        for role, column in columns:
            if isinstance(column, str):
                series.append((role, frame.get_column(column)))
                continue
            found = _evaluate(frame, outcome, role, column)
            if len(found) > 1 and role not in ("id", "strata", "group", "cluster"):
                raise DataError(f"{role} takes one column, but {column} gives {len(found)}")
            series += [(role, one) for one in found]
        if outcome.calendar or outcome.until_is_day:
            _require_named_zone(dict(series)["start_date"])
        share_threads()
        inputs = [readable(*pair) for pair in series]
        try:
            sample = _native.Sample([role for role, _ in series], inputs, outcome.reader)
        except DataError as error:
            raise _with_cause(error, frame, outcome) from None
        source = None if outcome.source is None else frame.get_column(outcome.source, default=None)
        return cls(sample, series, source)

    def as_whole(self, outcome: Outcome, *, is_fit: bool = False) -> "Rows":
        """These rows, if they obey the rules for the data as a whole."""
        # Plain numbers with events leave nothing to find, and a small fit would feel the search.
        is_plain = outcome.source is None
        for role, series in self.series:
            if role not in _NUMBER_ROLES:
                is_plain &= role in _LEVEL_ROLES and type(series.dtype) not in TEXT
        if not is_plain or outcome.missing == "drop" or not self.sample.size()[1]:
            self.findings(outcome).report(outcome, is_fit=is_fit)
        return self

    def findings(self, outcome: Outcome) -> Findings:
        found, texts, n_factors = self.size(), {}, 0
        for role, series in self.series:
            is_text = role in _LEVEL_ROLES and isinstance(series.dtype, TEXT)
            if is_text and len(rows := self.key_rows(role, n_factors)) <= MOST_TEXTS:
                texts[series.name] = frozenset(series[rows].to_list()) - {None}
            elif role == "end_date" and not outcome.has("until_date"):
                found["n_endless"] = count_endless(series)
            n_factors += role == "factor"
        if outcome.missing == "drop" and (found["n_dropped"] or outcome.is_piece):
            events = to_frame(self.sample.follow_up())["event"].to_numpy()
            found |= losses_among(outcome, dict(self.series), self.source, events)
        if outcome.is_piece:
            weights = (self.kept(series).cast(pl.Float64).max() for series in self.of("weights"))
            found["largest_weight"] = next(weights, 0.0)
        if self.source is not None and isinstance(self.source.dtype, TEXT):
            found["endings"] = self._endings(self.source)
        return Findings(**found, n_recurrent=self.sample.n_recurrent(), texts=texts)

    def _endings(self, source: pl.Series) -> frozenset[tuple[str, bool]]:
        rows = self.key_rows("cause") if self.of("cause") else source.arg_unique()
        if len(rows) > MOST_TEXTS:
            return frozenset()
        pairs = rows_of([source.alias("text"), *self.of("event")], rows).rows()
        return frozenset((text, bool(event)) for text, event in pairs if text is not None)

    def key_rows(self, role: str, index: int = 0) -> pl.Series:
        """For each key of a role, in sorted order, a row of the input that has it."""
        return pl.Series(np.frombuffer(self.sample.key_rows(role, index), np.uint32))

    def of(self, role: str) -> list[pl.Series]:
        return [series for own, series in self.series if own == role]

    def keys(self, role: str) -> Keys:
        """The keys in the role `strata`, `group` or `cause`."""
        if not (series := self.of(role)):
            return _NO_KEYS
        names = [one.name for one in series]
        if len(set(names)) < len(names):
            raise DataError(f"the keys {names} repeat a name. Drop one, or rename it with alias")
        return Keys(rows_of(series, self.key_rows(role)))

    def kept(self, series: pl.Series) -> pl.Series:
        """The values of an input column in the rows that were not left out."""
        kept = self.sample.kept()
        return series if kept is None else series.gather(to_frame(kept).to_series())

    def size(self) -> dict[str, Any]:
        """The `n`, `n_events` and `n_dropped` that every result reports."""
        n, n_events, n_dropped = self.sample.size()
        return {"n": int(n), "n_events": int(n_events), "n_dropped": n_dropped}

    def extremes(self) -> dict[str, tuple[float, float]]:
        """The least and greatest value in each of the input's columns of numbers."""
        names = (series.name for series in self.of("number"))
        return dict(zip(names, self.sample.extremes(), strict=False))

    def digests(self) -> dict[str | None, int]:
        """For each covariate's column, and None for none: a digest of it with the outcome."""
        columns = {one.name: one for one in self.of("number") + self.of("factor")}
        strata = sorted(self.of("strata"), key=lambda series: series.name)
        found = self.sample.digests(
            *([readable("strata", one) for one in some] for some in (strata, columns.values()))
        )
        return dict(zip([None, *columns], found, strict=True))


def _require_named_zone(start: pl.Series) -> None:
    if getattr(start.dtype, "time_zone", None) == UNNAMED_ZONE:
        raise DataError(
            f"column {start.name!r} has offsets from UTC that are no named time zone, so its days "
            "and months are unknown. Convert it to the zone, as with tz_convert"
        )


def _with_cause(error: DataError, frame: pl.DataFrame, outcome: Outcome) -> DataError:
    """A complaint of missing values, with better advice where the table shows their cause."""
    found = re.match(r"column '(.*)' has \d+ missing .*? in row (\d+)\. ", str(error), re.DOTALL)
    if found is None:
        return error
    advice = misread.on_blank_row(frame, int(found[2]))
    is_cause = outcome.kind == "competing" or outcome.cause is not None
    if advice is None and is_cause and found[1] == outcome.source:
        advice = (
            "If a null cause means no event, give censored=None. If it means an unknown cause, "
            "fill in a label for that"
        )
    return error if advice is None else DataError(found[0] + advice)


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


def readable(role: str, series: pl.Series) -> pl.Series:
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
