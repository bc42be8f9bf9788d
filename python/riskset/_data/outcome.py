"""What a `Surv` describes: columns in their roles, and how to read them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import polars as pl

from riskset import _native
from riskset._base.errors import DataError, finite
from riskset._base.types import Column, Label
from riskset._data.frames import col

Unit: TypeAlias = Literal[
    "milliseconds", "seconds", "minutes", "hours", "days", "weeks", "months", "years"
]
Kind: TypeAlias = Literal["right", "competing", "interval"]

_DAY = 86_400.0
SECONDS: dict[str, float] = {
    "milliseconds": 0.001,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": 365.25 / 12 * _DAY,
    "years": 365.25 * _DAY,
}
CALENDAR_UNITS = ("months", "years")
_READERS: dict[tuple[object, ...], _native.Reader] = {}

# What to do instead, where leaving an option out would change the estimate.
_INSTEAD = {
    ("fine_gray", "entry"): "cause_specific_cox and cumulative_incidence do",
    ("gray_test", "weights"): "For a weighted comparison, fit the groups with fine_gray",
    ("turnbull", "entry"): "aft does, and for exact times so does kaplan_meier",
    ("turnbull", "id"): "It needs one row for each subject; kaplan_meier takes several",
    ("Surv.interval", "id"): "It needs one row for each subject",
}


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a `Surv` describes."""

    kind: Kind
    # Each column with its role, as the native module names them.
    columns: tuple[tuple[str, Column], ...]
    unit: str
    missing: Literal["raise", "drop"]
    entry_inclusive: bool
    tolerance: float
    censored: Label | None = None
    # For a cause-specific outcome, the cause that is its event.
    cause: Label | None = None
    # Whether a row may stand for many of differing weights, with a count that is not whole.
    is_pooled: bool = False
    calendar: bool = False
    # Whether `until` is a date, which starts at midnight in the time zone of `start`.
    until_is_day: bool = False
    # The one column that a computed event comes from.
    source: str | None = None
    # Whether the rows are only some of the data, so that no rule for the whole applies.
    is_piece: bool = False
    # Whether the estimator's errors take every event for independent of the others.
    assumes_independence: bool = False
    # Whether the rows have been read before, and their warnings given.
    is_checked: bool = False
    # Whether the user gave the unit, which then is that of plain numbers too.
    states_unit: bool = False

    def column(self, role: str) -> Column | None:
        for own, column in self.columns:
            if own == role:
                return column
        return None

    def has(self, role: str) -> bool:
        return role in dict(self.columns)

    @property
    def is_delayed(self) -> bool:
        return self.has("entry") or self.has("entry_date")

    def known_unit(self, times: Sequence[pl.Series]) -> str | None:
        """The unit, unless it is only the default and the `times` are plain numbers."""
        is_known = self.states_unit or self.has("start_date")
        return self.unit if is_known or any(type(t.dtype) is pl.Duration for t in times) else None

    def with_roles(self, roles: Mapping[str, Sequence[Column]]) -> list[tuple[str, Column]]:
        """The outcome's columns and those in further roles, each with its role."""
        return [*self.columns, *[(role, one) for role, some in roles.items() for one in some]]

    def changed(self, **columns: Column | None) -> Outcome:
        """This outcome with other columns in some roles; None empties a role."""
        kept = [pair for pair in self.columns if pair[0] not in columns]
        added = [(role, column) for role, column in columns.items() if column is not None]
        return replace(self, columns=(*kept, *added))

    @property
    def instructions(self) -> _native.Reading:
        """How the native module is to read the columns."""
        return {
            "clock": {"unit": SECONDS[self.unit], "calendar": self.calendar},
            "rules": {
                "missing": self.missing,
                "entry_inclusive": self.entry_inclusive,
                "tolerance": self.tolerance,
                "pooled": self.is_pooled,
                "piece": self.is_piece,
            },
        }

    @property
    def reader(self) -> _native.Reader:
        """The `instructions` in native form. Making it anew would slow a small call."""
        reading = self.instructions
        key = (*reading["clock"].values(), *reading["rules"].values())
        return _READERS.get(key) or _READERS.setdefault(key, _native.Reader(reading))

    def with_errors(self, cluster: Sequence[Column], robust: bool | None = None) -> Outcome:
        """This outcome for an estimator that allows for `id` only in a robust variance."""
        is_default = self.has("id") and not (cluster or robust is not None or self.has("weights"))
        return replace(self, assumes_independence=True) if is_default else self

    def require(self, estimator: str, *kinds: Kind) -> None:
        """Refuse an outcome of a kind that `estimator` cannot use."""
        if self.kind in kinds:
            return
        if self.kind == "competing":
            raise DataError(
                f"{estimator} cannot use competing causes. For the chance of each cause use "
                "cumulative_incidence (or gray_test, cause_specific_cox, fine_gray); for one "
                "cause's hazard, with the others as censoring, pass y.cause(k)"
            )
        if self.kind == "interval":
            raise DataError(f"{estimator} cannot use interval-censored times. Use turnbull or aft")
        raise DataError(
            f"{estimator} needs an outcome made by Surv.{kinds[0]}(...), not a plain Surv"
        )

    def refuse(self, estimator: str, *roles: str) -> None:
        """Refuse options that `estimator` cannot honour."""
        for role in roles:
            if self.has(role) or self.has(f"{role}_date"):
                raise DataError(
                    f"{estimator} does not support {role}=. {_INSTEAD[estimator, role]}"
                )


def is_cause(outcome: Outcome, cause: Label) -> pl.Expr:
    """True where a competing outcome ends in `cause`."""
    column = outcome.column("cause")
    assert column is not None
    if cause == outcome.censored:
        raise DataError(f"cause {cause!r} is the value that marks censoring. Name another")
    found = _equals(column, cause, "cause")
    return found.fill_null(False) if outcome.censored is None else found


def is_ended(column: Column, censored: Label | None) -> pl.Expr:
    """True where a column of causes holds any but the one that marks censoring."""
    return (
        _known(column).is_not_null() if censored is None else ~_equals(column, censored, "censored")
    )


def _equals(column: Column, label: Label, argument: str) -> pl.Expr:
    if isinstance(label, str):
        return col(column).cast(pl.String) == label
    return _known(column) == (label if isinstance(label, bool) else _number(argument, label))


def _known(column: Column) -> pl.Expr:
    """NaN is missing, but Polars would simply find it unequal."""
    values = col(column)
    return pl.when(
        values.to_physical().cast(pl.Float64, strict=False).is_not_nan().fill_null(True)
    ).then(values)


def _number(argument: str, label: float) -> float:
    return int(label) if finite(argument, label).is_integer() else float(label)
