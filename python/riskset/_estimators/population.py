"""The subjects over whom a fit's predictions are averaged, with one column set to a level."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import polars as pl

from riskset import _native
from riskset._base import errors
from riskset._base.errors import DataError, DataWarning
from riskset._data.frames import Frame, col, roots
from riskset._data.rows import Rows, to_frame
from riskset._models.inputs import Inputs
from riskset._models.scoring import select
from riskset._terms.design import Request
from riskset._terms.expressions import Expressions
from riskset._terms.frozen import Factor, Frozen, Numeric

# For each level, where some columns come from.
_ByLevel: TypeAlias = list[list["_native._Source"]]
_ALGEBRA = Expressions(strict=False)
_GIVE_DATA = "Pass data= with one row for each subject, such as those at the start of follow-up"


@dataclass(frozen=True, eq=False)
class Population:
    """Validated rows, and the columns that the model reads. Those include any dropped rows."""

    rows: Rows
    frame: pl.DataFrame
    is_fitted: bool

    @classmethod
    def of_fit(cls, rows: Rows, inputs: Inputs) -> Self:
        columns = _model_columns(rows)
        if rows.of("id"):
            _require_constant(rows, [*columns.values(), *rows.of("weights")])
        elif _look_split(to_frame(rows.sample.follow_up())):
            errors.warn(
                "adjusted_curves counts each row as a subject, but every later row starts where "
                "another ends. If subjects have several rows, give id= to Surv",
                DataWarning,
            )
        return cls(rows, pl.DataFrame([columns[name] for name in inputs.columns]), True)

    @classmethod
    def of_table(cls, frame: Frame, request: Request, inputs: Inputs, by: str) -> Self:
        """Other rows, which need no outcome but are weighted and clustered as the fit's are."""
        outcome, names = request.outcome, frame.names
        masses = [(role, one) for role, one in outcome.columns if role in ("counts", "weights")]
        for role, one in masses:
            for name in set(roots([one])).difference(names):
                raise DataError(
                    f"data= lacks the column {name!r}, from which the fit takes its {role}. To "
                    "count each row once, add it with the value 1"
                )
        ids, clusters = (
            some if set(roots(some)) <= set(names) else []
            for some in (
                [one for role, one in outcome.columns if role == "id"],
                request.roles["cluster"],
            )
        )
        own = [name for name in inputs.columns if name != by]
        keys = {name for levels in inputs.levels for name in levels.columns}
        columns = [*masses, *(("cluster", one) for one in clusters)]
        columns += [("factor" if name in keys else "number", name) for name in own]
        table = frame.collect([*(one for _, one in columns), *ids])
        if ids and select(table, pl.struct(*map(col, ids)).is_duplicated().any()).item():
            raise DataError(f"data= repeats an id. {_GIVE_DATA}")
        time = pl.lit(pl.Series("time", dtype=pl.UInt8).extend_constant(1, table.height))
        plain = replace(outcome, kind="right", columns=(), calendar=False, until_is_day=False)
        plain = replace(plain, source=None, cause=None, entry_inclusive=False)
        rows = Rows.of_frame(table, plain, [("time", time), *columns])
        return cls(rows, table.select(*map(col, own), time.alias(by)), False)

    def settings(
        self, inputs: Inputs, levels: pl.Series
    ) -> tuple[_native.Sample, list["_native._Setting"]]:
        """A sample with all the numbers that are needed, and where each level finds its own."""
        numbers, nothing = _Numbers(self, levels), [pl.lit(0.0)]
        covariates = [numbers.of_term(term) for term in inputs.terms]
        offsets = strata = numbers.of(nothing, [])
        if inputs.offset is not None:
            offsets = numbers.of_term(Numeric(inputs.offset))
        if inputs.strata is not None:
            strata = numbers.of([_ALGEBRA.position(inputs.strata)], inputs.strata.columns)
        return self.rows.sample.with_numbers(numbers.added), [
            {"covariates": [one for some in own for one in some], "offset": offset, "stratum": code}
            for [offset], [code], *own in zip(offsets, strata, *covariates, strict=True)
        ]


class _Numbers:
    """Computes a population's columns, once for all the levels where it can."""

    def __init__(self, population: Population, levels: pl.Series) -> None:
        self._rows, self._frame, self._levels = population.rows, population.frame, levels
        self.added: list[pl.Series] = []

    def of_term(self, term: Frozen) -> _ByLevel:
        if not isinstance(term, Factor) or term.column == self._levels.name:
            return self.of(term.columns(_ALGEBRA), term.sources)
        # One column of codes stands for all the indicators.
        index = self._add(self._frame, _ALGEBRA.position(term.levels), term.sources)
        codes = (code for code in range(len(term.labels)) if code != term.reference)
        return [[{"level": (index, code)} for code in codes]] * len(self._levels)

    def of(self, columns: list[pl.Expr], reads: Sequence[str]) -> _ByLevel:
        """`reads` are the names that the `columns` are computed from."""
        levels, frame = self._levels, self._frame

        def added(frame: pl.DataFrame) -> list["_native._Source"]:
            return [{"number": self._add(frame, column, reads)} for column in columns]

        def constant(frame: pl.DataFrame) -> list["_native._Source"]:
            return [{"constant": _known(frame, column, reads).item()} for column in columns]

        each = range(len(levels))
        if set(reads) <= {levels.name}:
            return [constant(levels[i : i + 1].to_frame()) for i in each]
        if levels.name in reads:
            return [added(frame.with_columns(levels.new_from_index(i, frame.height))) for i in each]
        return [added(frame)] * len(levels)

    def _add(self, frame: pl.DataFrame, column: pl.Expr, reads: Sequence[str]) -> int:
        self.added.append(_known(frame, column, reads, self._rows))
        return self._rows.sample.n_numbers() + len(self.added) - 1


def _known(
    frame: pl.DataFrame, column: pl.Expr, reads: Sequence[str], rows: Rows | None = None
) -> pl.Series:
    """A column's values, of which only those of dropped `rows` may be unknown."""
    values = select(frame, column.alias(", ".join(reads))).to_series()
    kept = rows.kept if rows else lambda series: series
    if values.has_nulls() and len(unknown := kept(values).is_null().arg_true()):
        found = (f"{name}={kept(frame.get_column(name))[unknown[0]]}" for name in reads)
        raise DataError(
            f"adjusted_curves needs a prediction for {', '.join(found)}, which the fit cannot give"
        )
    return values


def _model_columns(rows: Rows) -> dict[str, pl.Series]:
    roles = ("number", "factor", "strata", "offset")
    return {series.name: series for role in roles for series in rows.of(role)}


def _ids(rows: Rows) -> pl.DataFrame:
    return pl.DataFrame([rows.kept(series).alias(str(j)) for j, series in enumerate(rows.of("id"))])


def warn_of_periods(rows: Rows, last: float) -> None:
    """Warn of a fitted column that first changes where every subject's follow-up is cut, if that is
    before the time `last`. Such a column usually gives each period its own effect."""
    if not rows.of("id") or (found := _first_shared_change(rows, last)) is None:
        return
    errors.warn(
        f"in the fit, column {found[0]!r} changes at time {found[1]:g}, where all follow-up is "
        "cut, but adjusted_curves holds it at its value in data=. If it stands for a period or for "
        "an effect in one, the curves are wrong after that time. Stratify by a covariate whose "
        "effect changes instead",
        DataWarning,
    )


def _first_shared_change(rows: Rows, last: float) -> tuple[str, float] | None:
    follow_up = to_frame(rows.sample.follow_up())
    entry, time = (rows.kept(follow_up[name]) for name in ("entry", "time"))
    ids = _ids(rows)
    order = ids.with_columns(entry).select(pl.arg_sort_by([*ids.columns, "entry"])).to_series()
    is_later = ~ids[order].to_struct().is_first_distinct()
    for name, series in _model_columns(rows).items():
        values = rows.kept(series).gather(order)
        cuts = entry.gather(order).filter(is_later & values.ne_missing(values.shift()))
        cut = cuts.min()
        if isinstance(cut, float) and cut < last and not ((entry < cut) & (time > cut)).any():
            return name, cut
    return None


def _require_constant(rows: Rows, columns: list[pl.Series]) -> None:
    ids = _ids(rows)
    if (subjects := ids.n_unique()) == ids.height:
        return
    for series in columns:
        if pl.DataFrame([*ids, rows.kept(series).alias("value")]).n_unique() > subjects:
            raise DataError(
                f"column {series.name!r} changes between the rows of a subject, so adjusted_curves "
                f"cannot tell which value to hold fixed. {_GIVE_DATA}"
            )


def _look_split(follow_up: pl.DataFrame) -> bool:
    """Whether rows enter after the first, and for each another row is censored at that time."""
    entries = follow_up["entry"].drop_nulls()
    if not len(entries) or not len(later := entries.filter(entries > entries.min())):
        return False
    ends = follow_up["time"].filter(follow_up["event"] == 0).alias("entry")
    both = later.value_counts().join(ends.value_counts(name="ends"), on="entry", how="left")
    return bool((both["ends"].fill_null(0) >= both["count"]).all())
