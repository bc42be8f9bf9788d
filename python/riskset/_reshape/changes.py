"""Cutting each subject's rows where its covariates change."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from riskset import _native
from riskset._base.errors import DataError, DataWarning, warn
from riskset._base.slips import advising
from riskset._base.types import Column, Columns, Data
from riskset._data.frames import TEXT, col, listed, nan_as_null, plain_name, single
from riskset._data.rows import to_frame
from riskset._data.surv import Surv, outcome_of
from riskset._reshape.follow_up import FollowUp
from riskset._reshape.log import Log, require_alike, subjects_of

START, STOP = pl.col("start"), pl.col("stop")


@advising
def merge_changes(
    subjects: Data, changes: Data | Sequence[Data], y: Surv, *, id: Columns, time: Column
) -> pl.DataFrame:
    """Turn a table of subjects and a table of dated changes into start/stop rows.

    A change applies only after its time, so an event at that very time has the old value, and a
    change at or after the exit is ignored. Until its first change, a covariate has the value of
    the column of that name in `subjects`, or is null if there is none. A value at time 0 that
    has none before it holds at time 0 too.

    Args:
        subjects: A row for each subject, or start/stop rows.
        changes: The `id` columns, the `time`, and a column for each covariate. A null or NaN leaves
            that covariate as it was. Two different values at one time are refused. A list of
            such tables is merged as if it were one.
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
    if not isinstance(changes, list | tuple):
        tables = {"changes": changes}
    elif not (tables := {f"changes[{place}]": table for place, table in enumerate(changes)}):
        raise DataError("changes is an empty list. Give at least one table")
    time = single("time", time)
    logs = [Log.read(name, table, follow_up, keys, time) for name, table in tables.items()]  # type: ignore[arg-type]
    subject = subjects_of(follow_up.carried, follow_up.carried, keys)
    spans = follow_up.spans.with_columns(subject.gather(follow_up.spans["row"]))
    names = list(dict.fromkeys(name for log in logs for name in log.values.columns))
    earlier = _own_changes(follow_up, spans, names)
    stacked = _stack([*earlier, *logs])
    values = [stacked[name] for name in names]
    owner, at = pl.concat(log.times for log in [*earlier, *logs])
    subject, start, stop = spans.select("subject", "start", "stop")
    history, cut = _native.merge_spans(
        subject=subject, start=start, stop=stop, owner=owner, time=at, tolerance=outcome.tolerance
    )
    for covariate in values:
        _refuse_conflicts(covariate, history, earlier, logs, follow_up, keys)

    def in_force(at_zero: bool) -> list[pl.Series]:
        found = (history.in_force(one.is_not_null(), at_zero=at_zero) for one in values)
        return [
            one.gather(to_frame(rows)["change"]) for one, rows in zip(values, found, strict=True)
        ]

    pieces = follow_up.pieces(cut)
    table = follow_up.table(pieces)
    table = table.with_columns(
        pl.coalesce(one, col(one.name)).alias(one.name) if one.name in table.columns else one
        for one in in_force(at_zero=False)
    )
    for log in earlier:
        _warn_of_repeats(log, table, pieces.with_columns(subject.gather(pieces["span"])), follow_up)
    if not (pieces["stop"] == 0).any():
        return table
    return _with_first_values(table, in_force(at_zero=True), pieces["last"])


def _own_changes(follow_up: FollowUp, spans: pl.DataFrame, names: list[str]) -> list[Log]:
    """Where a subject's rows already differ in a covariate, as after an earlier merge."""
    names = [name for name in names if name in follow_up.carried.columns]
    if not names or spans["subject"].n_unique() == spans.height:
        return []
    ordered = spans.sort("subject", "start")
    is_later = ordered["subject"].eq_missing(ordered["subject"].shift())
    columns = (nan_as_null(follow_up.carried[name].gather(ordered["row"])) for name in names)
    values = pl.select(pl.when(is_later & one.ne_missing(one.shift())).then(one) for one in columns)
    return [Log("subjects", ordered.select("subject", at=pl.when(is_later).then(START)), values)]


def _warn_of_repeats(
    earlier: Log, table: pl.DataFrame, pieces: pl.DataFrame, follow_up: FollowUp
) -> None:
    """A row that repeats the value before it may hide an earlier merge's change to that value."""
    is_later = START.min().over("subject") < START
    opens = pieces.select(pl.col("span").is_first_distinct() & is_later).to_series()
    for changed in (column for column in earlier.values if column.count()):
        old, new = (
            nan_as_null(follow_up.carried[changed.name].gather(pieces["row"])),
            table[changed.name],
        )
        if (opens & (old.cast(new.dtype) != new)).any():
            warn(
                f"column {changed.name!r} already changes within the subjects' rows, and the new "
                "changes carry on into later rows that repeat its old value. If that value was set "
                "again there, give both tables together: "
                "merge_changes(subjects, [first, second], ...)",
                DataWarning,
            )


def _stack(logs: list[Log]) -> pl.DataFrame:
    """The values of all tables, with nulls where one lacks a covariate."""
    types: dict[str, tuple[pl.DataType, str]] = {}
    mixed = set()
    for log in logs:
        for name, dtype in log.values.schema.items():
            if dtype != pl.Null:
                first, table = types.setdefault(name, (dtype, log.name))
                if first != dtype and isinstance(first, TEXT) and isinstance(dtype, TEXT):
                    mixed.add(name)
                else:
                    require_alike(name, first, dtype, (table, log.name))
    tables = (
        log.values.with_columns(col(name).cast(pl.String) for name in mixed & {*log.values.columns})
        for log in logs
    )
    return pl.concat(tables, how="diagonal_relaxed")


def _refuse_conflicts(
    covariate: pl.Series,
    history: _native.History,
    earlier: list[Log],
    logs: list[Log],
    follow_up: FollowUp,
    keys: list[str],
) -> None:
    """Refuse two different values for one subject at one time. Either may replace an `earlier`."""
    skipped = sum(log.times.height for log in earlier)
    is_new = pl.int_range(len(covariate), eager=True) >= skipped
    ties = to_frame(history.ties(covariate.is_not_null() & is_new))
    differ = covariate.gather(ties["first"]) != covariate.gather(ties["second"])
    for *changes, time in ties.filter(differ).head(1).rows():
        sources = pl.concat(
            log.times.with_row_index("row").with_columns(table=pl.lit(log.name))
            for log in [*earlier, *logs]
        )
        a, b = sources.with_columns(value=covariate)[changes].rows(named=True)
        ids = ", ".join(f"{key}={follow_up.carried[key][a['subject']]}" for key in keys)
        first = f"row {a['row']}" + f" of {a['table']}" * (a["table"] != b["table"])
        raise DataError(
            f"{first} and row {b['row']} of {b['table']} give {covariate.name!r} two different "
            f"values, {a['value']!r} and {b['value']!r}, for {ids} at time {time:.12g}. Keep one"
        )


def _with_first_values(
    table: pl.DataFrame, at_zero: list[pl.Series], last: pl.Series
) -> pl.DataFrame:
    """Pieces that end at 0 take the values at 0 that they lack, and join the next if alike."""
    table = table.with_columns(
        pl.coalesce(col(one.name), pl.when(STOP == 0).then(one)) for one in at_zero
    )
    are_alike = (col(one.name).eq_missing(col(one.name).shift(-1)) for one in at_zero)
    joins = table.select(pl.all_horizontal(STOP == 0, ~last, *are_alike)).to_series()
    start = pl.when(joins.shift(fill_value=False)).then(START.shift()).otherwise(START)
    return table.with_columns(start.alias("start")).filter(~joins)
