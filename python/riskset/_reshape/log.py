"""Tables of changes, checked and put on the subjects' axis of time."""

from dataclasses import dataclass

import polars as pl

from riskset import _native
from riskset._base.errors import DataError, DataWarning, warn
from riskset._base.types import Column, Data
from riskset._data.frames import TEXT, TICKS_A_SECOND, Frame, evaluate, nan_as_null, roots
from riskset._data.outcome import SECONDS
from riskset._data.rows import to_frame
from riskset._reshape.follow_up import OUTPUTS, FollowUp, refuse_clashes


@dataclass(frozen=True, eq=False)
class Log:
    """One table of changes.

    Attributes:
        name: What messages call it.
        times: `subject, at` for each row; either is null where the row is to be ignored. A
            subject is the number of its first row in the table of subjects.
        values: The columns that change, with null for NaN.
    """

    name: str
    times: pl.DataFrame
    values: pl.DataFrame

    @classmethod
    def read(
        cls, name: str, data: Data, follow_up: FollowUp, keys: list[str], time: Column
    ) -> "Log":
        changes = Frame(Frame(data).collect()).collect([*keys, time])
        values = _covariates(name, changes, follow_up, [*keys, *roots([time])])
        times, *others = evaluate(changes, time)
        if others:
            raise DataError(f"time takes one column, but {time} gives {len(others) + 1}")
        owner = subjects_of(changes, follow_up.carried, keys)
        complete = _complete(
            name, [*map(changes.get_column, keys), times], follow_up.outcome.missing
        )
        if (unknown := (complete & owner.is_null()).arg_true()).len():
            warn(
                f"{unknown.len():,} of the {name} belong to no subject and are ignored, the "
                f"first in row {unknown[0]}. Check the ids, or filter such changes out",
                DataWarning,
            )
        at = _elapsed(name, times, follow_up, keys, owner).fill_nan(None)
        return cls(name, pl.DataFrame([owner, at]), values)


def subjects_of(table: pl.DataFrame, subjects: pl.DataFrame, keys: list[str]) -> pl.Series:
    """For each row of `table`, the first row of `subjects` with its id, or null."""
    ours, theirs = _comparable(subjects, table, keys)
    first = ours.with_row_index("subject")
    if ours.n_unique() < ours.height:
        first = first.unique(ours.columns, keep="first")
    elif table is subjects:
        return first["subject"]
    if ours.width == 1 and ours.dtypes[0].is_integer():
        # Integers that lie close together index a table, which is far quicker than a join.
        ids, rows = first.drop_nulls().select("0", "subject")
        low, high = ids.to_frame().select(low=pl.min("0"), high=pl.max("0")).row(0)
        if len(ids) and high - low < 4 * len(ids) and max(-low, high) < 2**62:
            place = pl.when(pl.col("0").is_between(low, high)).then("0").cast(pl.Int64) - low
            lookup = rows.clear(high - low + 1).scatter(ids.cast(pl.Int64) - low, rows)
            return lookup.gather(theirs.select(place).to_series())
    return theirs.join(first, ours.columns, how="left", maintain_order="left")["subject"]


def _covariates(
    name: str, changes: pl.DataFrame, follow_up: FollowUp, others: list[str]
) -> pl.DataFrame:
    """The columns that change, with null for NaN, in types that suit their first values."""
    names = [column for column in changes.columns if column not in others]
    if not names:
        raise DataError(
            f"{name} has no column besides id and time. Add the new value, as in "
            "changes.with_columns(treated=True)"
        )
    refuse_clashes(names, [*OUTPUTS, *follow_up.replaced], name)
    covariates = []
    for values in map(changes.get_column, names):
        first = follow_up.carried.schema.get(values.name, values.dtype)
        if isinstance(first, TEXT) and isinstance(values.dtype, TEXT):
            labels = values.cast(pl.String).cast(first, strict=False)
            for row in (labels.is_null() & values.is_not_null()).arg_true().head(1):
                raise DataError(
                    f"column {values.name!r} of {name} has the value {values[row]!r} in row "
                    f"{row}, which its Enum in subjects lacks. Add it to the Enum"
                )
            values = labels
        elif pl.Null not in (first, values.dtype):
            require_alike(values.name, first, values.dtype)
        covariates.append(nan_as_null(values))
    return pl.DataFrame(covariates)


def require_alike(
    name: str,
    one: pl.DataType,
    other: pl.DataType,
    tables: tuple[str, str] = ("subjects", "changes"),
) -> None:
    both = (one, other)
    if one != other and not all(t.is_numeric() or t == pl.Boolean for t in both):
        raise DataError(
            f"column {name!r} has the type {one} in {tables[0]} but {other} in {tables[1]}. "
            "Cast one to the type of the other"
        )


def _comparable(
    subjects: pl.DataFrame, changes: pl.DataFrame, keys: list[str]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The ids of both tables, in common types and under names of our own."""
    ours, theirs = [], []
    for index, key in enumerate(keys):
        a, b = subjects.get_column(key).alias(str(index)), changes.get_column(key).alias(str(index))
        if isinstance(a.dtype, TEXT) and isinstance(b.dtype, TEXT):
            a, b = a.cast(pl.String), b.cast(pl.String)
        elif b.dtype != pl.Null:
            require_alike(key, a.dtype, b.dtype)
        both = pl.concat([a.to_frame(), b.to_frame()], how="vertical_relaxed").to_series()
        ours.append(both[: len(a)])
        theirs.append(both[len(a) :])
    return pl.DataFrame(ours), pl.DataFrame(theirs)


def _complete(name: str, columns: list[pl.Series], missing: str) -> pl.Series:
    """Which changes have an id and a time."""
    complete = pl.repeat(True, len(columns[0]), eager=True)
    for column in columns:
        absent = nan_as_null(column).is_null()
        if missing == "raise" and absent.any():
            raise DataError(
                f"column {column.name!r} of {name} has {absent.sum()} missing values (null or "
                f"NaN), the first in row {absent.arg_true()[0]}. Fill them in, filter those rows "
                'out, or drop them with Surv(..., missing="drop")'
            )
        complete &= ~absent
    return complete


def _elapsed(
    name: str, times: pl.Series, follow_up: FollowUp, keys: list[str], owner: pl.Series
) -> pl.Series:
    """The times of the changes as `at`: numbers on the outcome's axis."""
    outcome, dtype = follow_up.outcome, times.dtype
    if dtype.is_numeric() or dtype == pl.Null:
        return times.cast(pl.Float64).alias("at")
    if isinstance(dtype, pl.Duration):
        # Polars would multiply by the reciprocal, which can turn a whole number into a fraction.
        ticks = times.to_physical().cast(pl.Float64).to_numpy()
        return pl.Series("at", ticks / (SECONDS[outcome.unit] * TICKS_A_SECOND[dtype.time_unit]))
    if not isinstance(dtype, pl.Date | pl.Datetime):
        raise DataError(
            f"column {times.name!r} of {name} has the type {dtype}, but a time must be a number, "
            "a Duration or a date"
        )
    if not outcome.has("start_date"):
        raise DataError(
            f"column {times.name!r} of {name} holds dates, which need an outcome made by "
            "Surv.from_dates. To merge several tables of dated changes, give them together: "
            "merge_changes(subjects, [first, second], ...)"
        )
    rows, origins = follow_up.spans["row"], follow_up.rows.of("start_date")[0]
    subjects = subjects_of(follow_up.carried, follow_up.carried, keys)
    each = pl.DataFrame({"subject": subjects.gather(rows), "origin": origins.gather(rows)}).unique()
    if each["subject"].is_duplicated().any():
        raise DataError(
            f"column {origins.name!r} differs between the rows of one subject, so the date of a "
            "change has no single time. Give a subject one origin"
        )
    origin = owner.to_frame().join(each, "subject", how="left", maintain_order="left")["origin"]
    elapsed = _native.elapsed(origin.alias(origins.name), times, outcome.reader)
    return to_frame(elapsed)["at"]
