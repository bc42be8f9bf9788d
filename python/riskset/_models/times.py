"""The times that a question is asked at."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import polars as pl

from riskset._base.errors import DataError, a_time, one_of
from riskset._base.types import Column

Time: TypeAlias = float | Column


@dataclass(frozen=True, eq=False)
class Times:
    """Checked times, each a float or a column."""

    at: Time
    given: Time | None = None
    # Whether `at` counts from `given`. Two numbers are added at once, so one is then a column.
    within: bool = False
    # Whether the answer, a time, is to count from `given`.
    remaining: bool = False

    @classmethod
    def of(
        cls,
        at: Time | None,
        given: Time | None = None,
        within: Time | None = None,
        *,
        remaining: bool = False,
        name: str = "at",
    ) -> Times:
        """From a method's arguments; `name` is its word for `at`."""
        check_choice(name, at is not None, within is not None, given is not None)
        if one_of("remaining", remaining, False, True) and given is None:
            raise DataError(
                "remaining=True needs given=, the time that each row has lasted so far. For a "
                "new row, give given=0"
            )
        since = None if given is None else _checked("given", given)
        if within is None:
            return cls(_checked(name, at), since, remaining=remaining)
        ahead = _checked("within", within)
        if isinstance(since, float) and isinstance(ahead, float):
            return cls(a_time("given + within", since + ahead), since, remaining=remaining)
        return cls(ahead, since, within=True, remaining=remaining)

    @property
    def fixed(self) -> tuple[float, float | None] | None:
        """`at` and `given`, if they are the same for every row."""
        if isinstance(self.at, float) and isinstance(self.given, float | None):
            return self.at, self.given
        return None


def check_choice(name: str, has_at: bool, has_within: bool, has_given: bool) -> None:
    """Refuse all but a time from the origin, or one from `given`."""
    if has_at == has_within:
        raise DataError(
            f"give {'only one' if has_at else 'a time'}: {name}=, which counts from 0, or "
            "within=, which counts from given="
        )
    if has_within and not has_given:
        raise DataError(
            "within= needs given=, the time that each row has lasted so far. To count from 0, "
            f"give {name}="
        )


def _checked(argument: str, time: object) -> Time:
    return time if isinstance(time, str | pl.Expr) else a_time(argument, time)
