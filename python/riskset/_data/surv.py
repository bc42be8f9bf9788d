"""`Surv`, with which users say which columns hold the follow-up."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, replace
from typing import Literal, TypedDict, Unpack

import numpy as np
import polars as pl

from riskset._base.errors import DataError, finite, one_of
from riskset._base.slips import advising
from riskset._base.types import Column, Columns, Label
from riskset._data.expressions import OutcomeExpressions
from riskset._data.frames import col, listed, plain_name, roots, single
from riskset._data.outcome import CALENDAR_UNITS, SECONDS, Outcome, Unit, is_cause, is_ended


class Options(TypedDict, total=False):
    """The keyword arguments that every kind of outcome shares; see `Surv`."""

    entry: Column | None
    id: Columns | None
    counts: Column | None
    weights: Column | None
    unit: Unit
    missing: Literal["raise", "drop"]
    entry_inclusive: bool
    tolerance: float


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Surv(OutcomeExpressions):
    """Says which columns hold the follow-up. One `Surv` serves any number of tables and queries.

    A row is at risk on (entry, time]. Columns are names or Polars expressions.

    Args:
        time: When each row ends: numbers of at least 0, or durations.
        event: Boolean or 0/1; true where the row ends in an event. Without it, all do.
        entry: When each row starts to be at risk, for delayed entry or start/stop rows.
            A negative entry means from the origin, time 0 included.
        id: Marks one subject's rows, which may not overlap. Only the last can be a censoring, and
            subjects are the default clusters of robust variances.
        counts: How many identical subjects each row stands for.
        weights: Sampling or inverse-probability weights. They bring sandwich variances.
        unit: What durations and dates are counted in; by default days. A year has 365.25 days, and
            a month a twelfth of that. For plain numbers, it names the time axis of plots.
        missing: `"drop"` leaves out rows with a null or NaN in a used column, and counts them.
        entry_inclusive: Makes rows at risk on [entry, time].
        tolerance: Times within this relative distance are one time, unless both are whole.
    """

    _outcome: Outcome

    @advising
    def __init__(
        self,
        time: Column,
        event: Column | None = None,
        *,
        entry: Column | None = None,
        id: Columns | None = None,
        counts: Column | None = None,
        weights: Column | None = None,
        unit: Unit | None = None,
        missing: Literal["raise", "drop"] = "raise",
        entry_inclusive: bool = False,
        tolerance: float = 1e-12,
    ) -> None:
        optional = {"event": event, "entry": entry, "counts": counts, "weights": weights}
        columns = [("time", single("time", time))]
        columns += [(role, single(role, c)) for role, c in optional.items() if c is not None]
        columns += [("id", column) for column in listed("id", id)]
        if not 0 <= finite("tolerance", tolerance) < 1:
            raise DataError(f"tolerance must be at least 0 and below 1; got {tolerance}")
        if one_of("entry_inclusive", entry_inclusive, False, True) and id is not None:
            raise DataError(
                "entry_inclusive cannot be used with id: a subject's rows would overlap"
            )
        outcome = Outcome(
            kind="right",
            columns=tuple(columns),
            unit="days" if unit is None else one_of("unit", unit, *SECONDS),
            states_unit=unit is not None,
            missing=one_of("missing", missing, "raise", "drop"),
            entry_inclusive=entry_inclusive,
            tolerance=float(tolerance),
            source=_source(event),
        )
        object.__setattr__(self, "_outcome", outcome)

    @classmethod
    def _of(cls, outcome: Outcome) -> Surv:
        surv = object.__new__(cls)
        object.__setattr__(surv, "_outcome", outcome)
        return surv

    @classmethod
    def from_dates(
        cls,
        start: Column,
        end: Column,
        *,
        event: Column | None = None,
        until: Column | dt.date | np.datetime64 | None = None,
        calendar: bool = False,
        **options: Unpack[Options],
    ) -> Surv:
        """An outcome from Date or Datetime columns, with time counted from `start`.

        Args:
            start: The origin of each row.
            end: When it ends; null while it is still open.
            event: Whether that end is an event. Without it, every end is.
            until: When observation stopped: a column, a datetime, or a date, which means the start
                of that day in the time zone of `start`. Rows that are open then are censored.
            calendar: Counts months and years by anniversaries of `start`, so that a year is
                exactly 12 months whether it has 365 days or 366.
            **options: As for `Surv`; `entry` is a date too.
        """
        outcome = cls(single("end", end), event, **options)._outcome
        if one_of("calendar", calendar, False, True) and outcome.unit not in CALENDAR_UNITS:
            raise DataError(f'calendar=True needs unit="months" or "years"; got {outcome.unit!r}')
        if isinstance(until, np.datetime64):
            is_day = np.datetime_data(until.dtype)[0] in ("Y", "M", "W", "D")
            if not isinstance(
                until := until.astype("M8[D]" if is_day else "M8[us]").item(), dt.date
            ):
                raise DataError(
                    "until is NaT, or out of range. Give the day that observation stopped"
                )
        outcome = replace(outcome, calendar=calendar, until_is_day=type(until) is dt.date)
        if isinstance(until, dt.datetime):
            in_utc = until.astimezone(dt.UTC) if until.tzinfo else until
            until = pl.lit(in_utc).alias("until")
        elif isinstance(until, dt.date):
            # Whole days are added on the calendar of the column, whose zone is not yet known.
            # They are added to a noon, since daylight saving can skip a midnight.
            day = col(single("start", start)).min().dt.combine(dt.time(12), time_unit="us")
            # Polars 1 overflows on a calendar offset of centuries, so a duration goes first.
            day += (pl.lit(until) - day.dt.date()).dt.cast_time_unit("us")
            days = (pl.lit(until) - day.dt.date()).dt.total_days()
            until = day.dt.offset_by(pl.format("{}d", days)).dt.truncate("1d").alias("until")
        dated = outcome.changed(
            time=None,
            entry=None,
            start_date=single("start", start),
            end_date=end,
            until_date=None if until is None else single("until", until),
            entry_date=outcome.column("entry"),
        )
        return cls._of(dated)

    @classmethod
    def competing(
        cls, time: Column, cause: Column, *, censored: Label | None = 0, **options: Unpack[Options]
    ) -> Surv:
        """An outcome with several kinds of event, of which only the first is seen.

        Args:
            time: When each row ends.
            cause: How it ends: an integer or text.
            censored: The value of `cause` that means no event; None if a null or NaN does.
            **options: As for `Surv`.
        """
        event = is_ended(single("cause", cause), censored)
        outcome = cls(time, event, **options)._outcome.changed(cause=cause)
        return cls._of(
            replace(outcome, kind="competing", censored=censored, source=plain_name(cause))
        )

    @classmethod
    def interval(cls, lower: Column, upper: Column, **options: Unpack[Options]) -> Surv:
        """An outcome known only to lie in (lower, upper].

        Args:
            lower: The last time without the event; null or 0 if there is none (left-censored).
            upper: The first time with it; null or infinite if there is none (right-censored).
                Equal bounds give an exact time.
            **options: As for `Surv`, but without `id`: a subject has one row.
        """
        outcome = cls(single("lower", lower), **options)._outcome
        outcome.refuse("Surv.interval", "id")
        return cls._of(replace(outcome.changed(upper=single("upper", upper)), kind="interval"))

    def cause(self, cause: Label) -> Surv:
        """The outcome in which `cause` is the event and every other cause is a censoring."""
        outcome = self._outcome
        outcome.require("y.cause", "competing")
        plain = outcome.changed(cause=None, event=is_cause(outcome, cause))
        return self._of(replace(plain, kind="right", cause=cause))

    def __repr__(self) -> str:
        outcome = self._outcome
        # The event of competing causes follows from the cause, and is not the user's own.
        columns = (outcome.changed(event=None) if outcome.kind == "competing" else outcome).columns
        shown = [f"{role}={c!r}" if isinstance(c, str) else f"{role}={c}" for role, c in columns]
        plain = Surv("")._outcome
        if outcome.kind == "competing":
            shown.append(f"censored={outcome.censored!r}")
        for name in ("unit", "calendar", "missing", "entry_inclusive", "tolerance"):
            if getattr(outcome, name) != getattr(plain, name):
                shown.append(f"{name}={getattr(outcome, name)!r}")
        return f"Surv({', '.join(shown)})"


def _source(event: Column | None) -> str | None:
    """The column from which an event is computed, if there is just one."""
    if event is None or plain_name(event) is not None:
        return None
    return names[0] if len(names := roots([event])) == 1 else None


def outcome_of(y: Surv) -> Outcome:
    if not isinstance(y, Surv):
        raise DataError(
            'the outcome must be a Surv, such as rs.Surv("time", "event"); got a '
            f"{type(y).__name__}"
        )
    return y._outcome
