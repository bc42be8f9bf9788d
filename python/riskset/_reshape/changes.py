"""Cutting each subject's rows where its covariates change."""

from dataclasses import replace
from typing import Literal

import numpy as np
import polars as pl

from riskset._errors import DataError, DataWarning, warn
from riskset._frames import Frame, col, evaluate, listed, plain_name, roots, single
from riskset._outcome import SECONDS
from riskset._reshape.follow_up import (
    AT,
    OUTPUTS,
    START,
    STOP,
    FollowUp,
    before,
    refuse_clashes,
    tied,
)
from riskset._surv import Surv, outcome_of
from riskset._types import Column, Columns, Data

_TEXT = (pl.String, pl.Categorical, pl.Enum)
_TICKS_PER_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9}


def merge_changes(
    subjects: Data, changes: Data, y: Surv, *, id: Columns, time: Column
) -> pl.DataFrame:
    """Turn a table of subjects and a table of dated changes into start/stop rows.

    A change applies only after its time, so an event at that very time has the old value, and a
    change at or after the exit is ignored. Until its first change, a covariate has the value of
    the column of that name in `subjects`, or is null if there is none.

    Args:
        subjects: A row for each subject, or start/stop rows.
        changes: The `id` columns, the `time`, and a column for each covariate. A null or NaN leaves
            that covariate as it was. Two different values at one time are refused.
        y: The outcome, in `subjects`.
        id: The names of the columns that mark a subject in both tables.
        time: When each change happens: a number or a duration on the outcome's axis, negative
            for before the origin; or a date, if the outcome is `Surv.from_dates`.

    Returns:
        Rows as from `split_at`, cut at each subject's changes, with the covariates then in force.
    """
    outcome, keys = outcome_of(y), [name for c in listed("id", id) if (name := plain_name(c))]
    if not keys or len(set(keys)) < len(listed("id", id)):
        raise DataError("id must name the columns that mark a subject in both tables, once each")
    own = [plain_name(column) for role, column in outcome.columns if role == "id"]
    if own and set(own) != set(keys):
        raise DataError(f"id={keys} differs from the outcome's id. Give both the same columns")
    columns = (*outcome.changed(id=None).columns, *(("id", key) for key in keys))
    follow_up = FollowUp.read("merge_changes", subjects, replace(outcome, columns=columns))
    changed = Frame(Frame(changes).collect()).collect([*keys, single("time", time)])
    values = _covariates(changed, follow_up, [*keys, *roots([time])])
    spans, moments = _match(follow_up, changed, keys, time)
    values = _carry_forward(values, moments, changed.select(map(col, keys)))

    within = _latest(moments, "at", spans, "start")
    pieces = follow_up.cut(within.filter(AT >= 0).unique(["span", "at"]))
    on_start = (START >= 0) & ~before(within["start"], within["at"], outcome)
    moments = within.select("subject", "order", at=pl.when(on_start).then(START).otherwise(AT))
    # A row that starts before the origin has seen every change before the origin.
    seen = START.clip(-np.finfo(float).tiny).alias("seen")
    asked = pieces.select(seen, subject=spans["subject"].gather(pieces["span"])).with_row_index()
    current = values[_latest(asked, "seen", moments, "at").sort("index")["order"]]
    table = follow_up.table(pieces)
    return table.with_columns(
        pl.coalesce(one, col(one.name)).alias(one.name) if one.name in table.columns else one
        for one in current
    )


def _latest(left: pl.DataFrame, time: str, right: pl.DataFrame, since: str) -> pl.DataFrame:
    """Join each row on the left to its subject's latest on the right that is no later."""
    left, right = left.sort(time, maintain_order=True), right.sort(since, maintain_order=True)
    return left.join_asof(right, left_on=time, right_on=since, by="subject", check_sortedness=False)


def _covariates(changes: pl.DataFrame, follow_up: FollowUp, others: list[str]) -> pl.DataFrame:
    """The columns that change, with null for NaN, in types that suit their first values."""
    names = [name for name in changes.columns if name not in others]
    if not names:
        raise DataError(
            "changes has no column besides id and time. Add the new value, as in "
            "changes.with_columns(treated=True)"
        )
    refuse_clashes(names, [*OUTPUTS, *follow_up.replaced], "changes")
    covariates = []
    for values in map(changes.get_column, names):
        first = follow_up.carried.schema.get(values.name, values.dtype)
        if isinstance(first, _TEXT) and isinstance(values.dtype, _TEXT):
            labels = values.cast(pl.String).cast(first, strict=False)
            for row in (labels.is_null() & values.is_not_null()).arg_true().head(1):
                raise DataError(
                    f"column {values.name!r} of changes has the value {values[row]!r} in row "
                    f"{row}, which its Enum in subjects lacks. Add it to the Enum"
                )
            values = labels
        elif pl.Null not in (first, values.dtype):
            _require_alike(values.name, first, values.dtype)
        covariates.append(_nan_as_null(values))
    return pl.DataFrame(covariates)


def _nan_as_null(values: pl.Series) -> pl.Series:
    return values.fill_nan(None) if values.dtype.is_float() else values


def _require_alike(name: str, in_subjects: pl.DataType, in_changes: pl.DataType) -> None:
    both = (in_subjects, in_changes)
    if in_subjects != in_changes and not all(t.is_numeric() or t == pl.Boolean for t in both):
        raise DataError(
            f"column {name!r} has the type {in_subjects} in subjects but {in_changes} in changes. "
            "Cast one to the type of the other"
        )


def _match(
    follow_up: FollowUp, changes: pl.DataFrame, keys: list[str], time: Column
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The spans with their `subject`, and the changes before each exit in order of both.

    The changes are `order, change` (the input's row)`, subject, at`. Tied times are one `at`.
    """
    times, *others = evaluate(changes, time)
    if others:
        raise DataError(f"time takes one column, but {time} gives {len(others) + 1}")
    ours, theirs = _comparable(follow_up.carried, changes, keys)
    first = ours.with_row_index("subject").unique(ours.columns, keep="first")
    subject, owner = (
        ids.join(first, ours.columns, how="left", maintain_order="left")["subject"]
        for ids in (ours, theirs)
    )
    complete = _complete([*map(changes.get_column, keys), times], follow_up.outcome.missing)
    if (unknown := (complete & owner.is_null()).arg_true()).len():
        warn(
            f"{unknown.len():,} of the changes belong to no subject and are ignored, the first in "
            f"row {unknown[0]}. Check the ids, or filter such changes out",
            DataWarning,
        )
    spans = follow_up.spans.with_columns(subject.gather(follow_up.spans["row"]))
    exits = spans.group_by("subject").agg(STOP.max())
    moments = (
        pl.DataFrame([owner, _elapsed(times, follow_up, spans, owner)])
        .with_row_index("change")
        .filter(complete)
        .join(exits, "subject")
        .sort("subject", "at", "change")
    )
    moments = moments.filter(before(moments["at"], moments["stop"], follow_up.outcome))
    at = tied(moments["at"], moments["subject"], follow_up.outcome)
    return spans, moments.select("change", "subject").hstack([at]).with_row_index("order")


def _comparable(
    subjects: pl.DataFrame, changes: pl.DataFrame, keys: list[str]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The ids of both tables, in common types and under names of our own."""
    ours, theirs = [], []
    for index, key in enumerate(keys):
        a, b = subjects.get_column(key).alias(str(index)), changes.get_column(key).alias(str(index))
        if isinstance(a.dtype, _TEXT) and isinstance(b.dtype, _TEXT):
            a, b = a.cast(pl.String), b.cast(pl.String)
        elif b.dtype != pl.Null:
            _require_alike(key, a.dtype, b.dtype)
        both = pl.concat([a.to_frame(), b.to_frame()], how="vertical_relaxed").to_series()
        ours.append(both[: len(a)])
        theirs.append(both[len(a) :])
    return pl.DataFrame(ours), pl.DataFrame(theirs)


def _complete(columns: list[pl.Series], missing: str) -> pl.Series:
    """Which changes have an id and a time."""
    complete = pl.repeat(True, len(columns[0]), eager=True)
    for column in columns:
        absent = _nan_as_null(column).is_null()
        if missing == "raise" and absent.any():
            raise DataError(
                f"column {column.name!r} of changes has {absent.sum()} missing values (null or "
                f"NaN), the first in row {absent.arg_true()[0]}. Fill them in, filter those rows "
                'out, or drop them with Surv(..., missing="drop")'
            )
        complete &= ~absent
    return complete


def _elapsed(
    times: pl.Series, follow_up: FollowUp, spans: pl.DataFrame, owner: pl.Series
) -> pl.Series:
    """The times of the changes as `at`: numbers on the outcome's axis."""
    unit, dtype = SECONDS[follow_up.outcome.unit], times.dtype
    if dtype.is_numeric() or dtype == pl.Null:
        return times.cast(pl.Float64).alias("at")
    if isinstance(dtype, pl.Duration):
        ticks, per_second = times.to_physical(), _TICKS_PER_SECOND[dtype.time_unit]
    elif isinstance(dtype, pl.Date | pl.Datetime) and follow_up.outcome.has("start_date"):
        ticks, per_second = _since_origin(times, follow_up.rows.of("start_date")[0], spans, owner)
    else:
        raise DataError(
            f"column {times.name!r} of changes has the type {dtype}, but a time must be a number "
            "or a Duration, or a Date or Datetime if the outcome is made by Surv.from_dates"
        )
    # Polars would multiply by the reciprocal, which can turn a whole number into a fraction.
    elapsed = ticks.cast(pl.Float64).to_numpy() / (unit * per_second)
    return pl.Series("at", elapsed, nan_to_null=True)


def _since_origin(
    dates: pl.Series, origins: pl.Series, spans: pl.DataFrame, owner: pl.Series
) -> tuple[pl.Series, float]:
    """Whole ticks from each owner's origin to its date, and how many of them make a second."""
    types = (dates.dtype, origins.dtype)
    if len({getattr(dtype, "time_zone", None) is None for dtype in types}) > 1:
        raise DataError(
            f"only one of {dates.name!r} and {origins.name!r} has a time zone, so the time between "
            "them is unknown. Give both a zone, as with dt.replace_time_zone"
        )
    fine = any(getattr(dtype, "time_unit", None) == "ns" for dtype in types)
    tick: Literal["ns", "us"] = "ns" if fine else "us"
    each = spans.select("subject", origin=origins.dt.epoch(tick).gather(spans["row"])).unique()
    if each["subject"].is_duplicated().any():
        raise DataError(
            f"column {origins.name!r} differs between the rows of one subject, so the date of a "
            "change has no single time. Give a subject one origin"
        )
    origin = owner.to_frame().join(each, "subject", how="left", maintain_order="left")["origin"]
    return dates.dt.epoch(tick) - origin, _TICKS_PER_SECOND[tick]


def _carry_forward(values: pl.DataFrame, moments: pl.DataFrame, ids: pl.DataFrame) -> pl.DataFrame:
    """The value of each covariate after each of the `moments`."""
    carried = []
    for covariate in values:
        table = moments.with_columns(value=covariate.gather(moments["change"]))
        together = (pl.col("subject") == pl.col("subject").shift()) & AT.eq(AT.shift())
        given = table.drop_nulls("value").with_columns(other=pl.col("change").shift())
        clashes = given.filter(together & (pl.col("value") != pl.col("value").shift()))
        for a, b, at in clashes.select("other", "change", "at").head(1).rows():
            subject = ", ".join(f"{key}={label}" for key, label in ids.row(a, named=True).items())
            raise DataError(
                f"row {a} and row {b} of changes give {covariate.name!r} two different values, "
                f"{covariate[a]!r} and {covariate[b]!r}, for {subject} at time {at:.12g}. Keep one"
            )
        latest = pl.when(pl.col("value").is_not_null()).then("order").forward_fill()
        own = pl.when(pl.col("subject").gather(latest) == pl.col("subject")).then(latest)
        carried.append(table.select(pl.col("value").gather(own).alias(covariate.name)).to_series())
    return pl.DataFrame(carried)
