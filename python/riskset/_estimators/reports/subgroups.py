"""A treatment's hazard ratio within subgroups, with tests of interaction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import polars as pl

from riskset import _native
from riskset._base import errors
from riskset._base.errors import DataError, DataWarning, one_of
from riskset._base.progress import ProgressOption, Reporter
from riskset._base.results import Estimate, result
from riskset._base.slips import advising
from riskset._base.summary import Summary, label, number
from riskset._base.types import Column, Columns, Data, Label, Ties
from riskset._data.findings import warn_of_own_columns
from riskset._data.frames import (
    TEXT,
    Frame,
    col,
    evaluate,
    items_of,
    listed,
    plain_name,
    plain_names,
    roots,
)
from riskset._data.options import cox_inputs
from riskset._data.rows import Rows, to_frame
from riskset._data.surv import Surv, outcome_of
from riskset._estimators.cox.fit import CoxFit, cox, hazard_request
from riskset._estimators.reports.names import Names
from riskset._estimators.reports.term_tests import TermTest, likelihood_ratio
from riskset._terms.design import Design, Request, computed
from riskset._terms.expressions import Expressions
from riskset._terms.frozen import Factor, Numeric
from riskset._terms.requests import Bare, Categorical, Covariates, Interaction, Term

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TREATMENT, _BY = "_riskset_treatment", "_riskset_by"
# Numbers with more distinct values than this are measurements, and texts are names.
_MOST_NUMBERS, _MOST_TEXTS = 20, 200
_NO_RATIO: tuple[float | None, ...] = (None, None, None)
_SCHEMA = {
    "variable": pl.String,
    "level": pl.String,
    "n": pl.Int64,
    "n_events": pl.Int64,
    **dict.fromkeys(("hazard_ratio", "lower", "upper", "p_interaction"), pl.Float64),
}


@result
class Subgroups(Estimate):
    """A treatment's hazard ratio in each subgroup, from `subgroups`.

    Attributes:
        table: `variable, level, n, n_events, hazard_ratio, lower, upper, p_interaction`. Each of a
            variable's rows has the same `p_interaction`.
        overall: The fit to all rows. Its first coefficient is the treatment's.
    """

    table: pl.DataFrame
    overall: CoxFit
    _levels: Mapping[str, tuple[Label, ...]]
    _notes: Sequence[str]

    def plot(self, *, ax: "Axes | None" = None, labels: Mapping[Any, str] | None = None) -> "Axes":
        """Draw a forest plot of the subgroups, below the overall ratio.

        Args:
            ax: Where to draw. By default a new figure is made.
            labels: Texts to show, as for `Fit.plot`. `"Overall"`, the treatment and its levels can
                be renamed too.
        """
        from riskset._estimators.reports.plots import logs_of
        from riskset._plot.forest import Row, forest

        treatment, found = self.overall._terms[0], self.overall.coefficients.row(0, named=True)
        arms = {treatment.name: treatment.labels} if isinstance(treatment, Factor) else {}
        names = Names(labels, ["Overall", treatment.name, *self._levels], {**self._levels, **arms})
        is_ok = found["status"] == "ok"
        overall = Row(
            names.name("Overall"),
            is_heading=True,
            size=(self.n, self.n_events),
            logs=logs_of(found) if is_ok else None,
            note="" if is_ok else "no estimate",
            is_overall=True,
        )
        rows = [overall]
        for variable, levels in self._levels.items():
            table = self.table.filter(pl.col("variable") == variable)
            rows.append(Row(names.name(variable), is_heading=True, p_value=table[0, -1]))
            for level, (_, _, n, n_events, *ratios, _) in zip(levels, table.rows(), strict=True):
                row = Row(names.level(variable, level), 1, size=(n, n_events), note="no estimate")
                with np.errstate(divide="ignore"):
                    logs = np.log(np.array(ratios, dtype=float))
                rows.append(row if ratios[0] is None else replace(row, logs=logs, note=""))
        about, level = self._comparison(names), self.overall.level
        return forest(rows, "Hazard ratio", level, ax, about=about, p_title="p for interaction")

    def _comparison(self, names: Names) -> str:
        term = self.overall._terms[0]
        if not isinstance(term, Factor):
            return f"per unit of {names.name(term.name)}"
        arms = [names.level(term.name, arm) for arm in term.labels]
        return (
            f"{names.name(term.name)}: {' against '.join(arms if term.reference else arms[::-1])}"
        )

    def _summary(self) -> Summary:
        fit, found = self.overall, self.overall.coefficients.row(0, named=True)
        ratio, lower, upper = (number(found[f"hazard_ratio{s}"]) for s in ("", "_lower", "_upper"))
        overall = f"overall: {ratio} ({number(100 * fit.level)}% limits {lower} to {upper})"
        others = ", ".join(term.name for term in fit._terms[1:])
        parts = [self._size(), *fit._roles(), *[f"adjusted for {others}"] * bool(others)]
        title = f"Hazard ratios by subgroup, {self._comparison(Names(None, (), {}))}"
        return Summary(
            title + ", robust errors" * fit.robust,
            [*parts, self.table, overall, *self._notes],
            first_value="n",
        )


@advising
def subgroups(
    data: Data,
    y: Surv,
    treatment: str | Term,
    by: Columns,
    covariates: Covariates = (),
    *,
    strata: Columns | None = None,
    offset: Column | None = None,
    cluster: Columns | None = None,
    robust: bool | None = None,
    ties: Ties = "efron",
    test: TermTest = "wald",
    level: float = 0.95,
    max_iter: int = 100,
    progress: ProgressOption = None,
) -> Subgroups:
    """Estimate a treatment's hazard ratio in each subgroup, and test whether it differs.

    Each ratio is from a Cox fit to that subgroup's rows. Each test is from one Cox fit with the
    treatment, the variable and their interaction. The other arguments are those of `cox`.

    Args:
        data: The table.
        y: The outcome. With `missing="drop"`, a row that lacks one of the `by` variables is left
            out of that variable's subgroups only.
        treatment: A column with two levels, a Boolean or a number. `categorical` sets its
            reference.
        by: Columns or expressions, taken one at a time. Each value makes a subgroup.
        covariates: What every fit is adjusted for.
        test: The test of interaction: `"wald"`, or `"likelihood-ratio"` unless errors are robust.

    Warns:
        DataWarning: If a subgroup has too few events for a ratio, which is then null.
    """
    outcome, frame = outcome_of(y), Frame(data)
    outcome.require("subgroups", "right")
    one_of("test", test, *get_args(TermTest))
    if not (columns := listed("by", by)):
        raise DataError("by must name the columns whose values make the subgroups")
    if not isinstance(treatment, str | Categorical):
        raise DataError(
            f"treatment must be one column's name, or categorical(...); got {treatment!r:.80}"
        )
    terms = [treatment, *items_of(covariates)]
    _, roles = cox_inputs(outcome, strata, offset, cluster, robust, ties, max_iter)
    used = hazard_request(data, frame, replace(outcome, is_checked=True), terms, roles)
    table = frame.collect([*used.columns, *columns])
    _check_apart(used, columns)
    taken = [*used.terms[0]._columns(), *roots([column for _, column in outcome.columns])]
    columns = [one for column in columns for one in _selected(column, frame, taken)]
    # The end of a start/stop row may name its period, which is known at the time.
    clock = roots([one for role, one in outcome.columns if role == "time" and outcome.is_delayed])
    computed_from = [name for name in roots(columns) if name not in clock]
    warn_of_own_columns(outcome, [*plain_names(columns), *computed_from])
    overall = cox(
        table,
        y,
        terms,
        strata=strata,
        offset=offset,
        cluster=cluster,
        robust=robust,
        ties=ties,
        level=level,
        max_iter=max_iter,
        progress=progress,
    )
    if (width := overall._terms[0].width) != 1:
        raise DataError(
            f"the treatment {overall._terms[0].name!r} has {width} coefficients, and subgroups "
            "needs one. Keep the rows of the two arms that are to be compared"
        )
    if test == "likelihood-ratio":
        overall._require_likelihood()
    rows: list[tuple[object, ...]] = []
    levels: dict[str, tuple[Label, ...]] = {}
    notes: list[str] = []
    with Reporter("subgroups", progress) as reporter:
        fitter = _Fitter.of(overall, table, reporter)
        for values in _variables(table, columns):
            factor, sizes, p_value = fitter.interaction(values, test)
            levels[values.name] = factor.labels
            if lacking := fitter.lacking(values):
                notes.append(f"{lacking:,} rows lack {values.name}, and are in none of its levels")
            ratios = [_NO_RATIO] * len(sizes)
            for code in (code for code, (_, n_events) in enumerate(sizes) if n_events):
                try:
                    ratios[code] = fitter.within(values, factor, code)
                except DataError:
                    # The rows have passed every other check, so they are one cluster. A sandwich
                    # then shows no variance for this level in the fit with the interaction either.
                    p_value = None
            for own, size, three in zip(factor.labels, sizes, ratios, strict=True):
                rows.append((values.name, label(own), *size, *three, p_value))
    found = pl.DataFrame(rows, schema=_SCHEMA, orient="row")
    _warn_of_gaps(found)
    return Subgroups(**overall._sizes(), table=found, overall=overall, _levels=levels, _notes=notes)


def _selected(column: Column, frame: Frame, taken: Sequence[str]) -> Sequence[Column]:
    """A selector stands for the columns that it matches, apart from those `taken`."""
    if isinstance(column, str) or plain_name(column) or not column.meta.is_column_selection():
        return [column]
    if names := [name for name in frame.matching(column) if name not in taken]:
        return names
    raise DataError(f"the selector {column} matches no column that can make subgroups")


def _check_apart(request: Request, by: list[Column]) -> None:
    treatment, *others = request.terms
    for name in treatment._columns():
        if name in plain_names(request.roles["strata"]):
            raise DataError(
                f"the strata have the treatment {name!r}, so its arms would never be compared. "
                "Leave it out of them"
            )
        if name in roots(by):
            raise DataError(
                f"by has the treatment {name!r}, which cannot vary within its own level"
            )
        if any(name in term._columns() for term in others):
            raise DataError(
                f"the covariates use the treatment {name!r}, so it would have no single ratio. "
                "Leave it out of them"
            )


def _variables(table: pl.DataFrame, by: list[Column]) -> list[pl.Series]:
    # Polars names a when/then of plain values "literal".
    found = [
        series.alias(next(iter(roots([column])), series.name))
        if series.name == "literal"
        else series
        for column in by
        for series in evaluate(table, column)
    ]
    for place, series in enumerate(found):
        name = series.name
        if name in (other.name for other in found[:place]):
            raise DataError(f"by has {name!r} twice. Drop one, or rename it with alias")
        if series.n_unique() > (_MOST_TEXTS if isinstance(series.dtype, TEXT) else _MOST_NUMBERS):
            raise DataError(
                f"{name!r} has {series.n_unique():,} values, and each would be a subgroup. Group "
                f'them, as in pl.col("{name}") >= 60, or give up to {_MOST_TEXTS} values as text'
            )
    return found


def _warn_of_gaps(table: pl.DataFrame) -> None:
    gaps = table.filter(pl.col("hazard_ratio").is_null())
    if named := [f"{variable} = {level}" for variable, level, *_ in gaps.rows()]:
        errors.warn(
            f"there is no hazard ratio for {', '.join(named[:8])}{', …' * (len(named) > 8)}: a "
            "subgroup needs events in both arms while both are at risk, several clusters if there "
            "are any, and a fit that converges. Merge such a level with another",
            DataWarning,
        )


@dataclass(frozen=True, eq=False)
class _Fitter:
    """Fits some of the rows of the overall fit, with its knots and its reference arm."""

    table: pl.DataFrame
    request: Request
    options: "_native.CoxOptions"
    level: float
    # Which rows the overall fit has.
    is_kept: pl.Series
    reporter: Reporter

    @classmethod
    def of(cls, overall: CoxFit, table: pl.DataFrame, reporter: Reporter) -> "_Fitter":
        assert isinstance(overall._rows, Rows)
        is_kept = to_frame(overall._rows.sample.follow_up())["event"].is_not_null()
        treatment, *others = overall._terms
        added = {_TREATMENT: computed(treatment)[0]}
        terms: list[Term] = []
        for term in others:
            if isinstance(term, Factor | Numeric):
                is_number = isinstance(term, Numeric)
                terms.append(Bare(term.column) if is_number else Categorical(term.column, None))
                continue
            for column in computed(term):
                added[name := f"_riskset_x{len(added)}"] = column
                terms.append(Bare(name))
        table = table.with_columns(
            pl.when(is_kept).then(column).otherwise(0.0).alias(name)
            for name, column in added.items()
        )
        outcome = replace(overall._request.outcome, is_checked=True)
        # The treatment is last, so it is the term that is aliased if the others determine it.
        request = replace(overall._request, outcome=outcome, terms=[*terms, Bare(_TREATMENT)])
        return cls(table, request, overall._fit.options(), overall.level, is_kept, reporter)

    def lacking(self, values: pl.Series) -> int:
        known = values.fill_nan(None) if values.dtype.is_float() else values
        return int((known.is_null() & self.is_kept).sum())

    def interaction(
        self, values: pl.Series, test: TermTest
    ) -> tuple[Factor, list[tuple[int, int]], float | None]:
        """A variable's levels, their sizes, and the p-value of its interaction."""
        by = Categorical(_BY, None)
        terms = [by, *self.request.terms, Interaction(Bare(_TREATMENT), by, frozenset())]
        try:
            design = self._read(self.is_kept, terms, values.alias(_BY))
        except DataError as error:
            raise DataError(str(error).replace(_BY, values.name)) from None
        factor = design.terms[0]
        assert isinstance(factor, Factor)
        full, width = self._fit(design), len(design.covariates)
        first = width - factor.width
        if test == "likelihood-ratio":
            smaller = self._fit(replace(design, covariates=design.covariates[:first]))
            p_value = likelihood_ratio(full, smaller)["p_value"]
        elif full.statistics()["converged"]:
            p_value = full.estimates().test(list(range(first, width)))["p_value"]
        else:
            p_value = None
        return factor, design.rows.sample.level_sizes(0, None), p_value

    def within(self, values: pl.Series, factor: Factor, code: int) -> tuple[float | None, ...]:
        """The hazard ratio and its limits in one level."""
        place = Expressions(strict=False).position(factor.levels)
        is_own = values.to_frame(_BY).select((place == code).fill_null(False)).to_series()
        design = self._read(is_own & self.is_kept, self.request.terms)
        fit = self._fit(design)
        found = to_frame(fit.estimates().table([""] * len(design.covariates), self.level, True))[-1]
        if found["status"].item() != "ok" or not fit.statistics()["converged"]:
            return _NO_RATIO
        return found.select("hazard_ratio", "hazard_ratio_lower", "hazard_ratio_upper").row(0)

    def _read(self, wanted: pl.Series, terms: Sequence[Term], *added: pl.Series) -> Design:
        """Other rows get a count of 0. Filtering would change an expression such as a mean."""
        outcome = self.request.outcome
        counts = outcome.column("counts")
        own = pl.lit(1) if counts is None else col(counts)
        outcome = outcome.changed(counts=pl.when(wanted).then(own).otherwise(0).alias("counts"))
        request = replace(self.request, outcome=outcome, terms=terms)
        return request.read(Frame(self.table.with_columns(added)))

    def _fit(self, design: Design) -> _native.CoxFit:
        options = self.options | {"covariates": design.covariates}
        return _native.cox(design.rows.sample, options, self.reporter.on_pass)
