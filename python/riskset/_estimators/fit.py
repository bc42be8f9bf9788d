"""What every regression fit shares."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, cast, get_args

import polars as pl

from riskset import _native
from riskset._base import errors
from riskset._base.errors import ConvergenceWarning, DataError, DataWarning, one_of
from riskset._base.progress import ProgressOption, Reporter
from riskset._base.results import Estimate, result, square
from riskset._base.types import Beyond, Colors, Data, Label, Labels, Matrix, Numbers, Order
from riskset._data.frames import Frame, plain_names, roots
from riskset._data.rows import Rows, to_frame
from riskset._data.stream import AnyData, Large, is_large, stream
from riskset._estimators import adjusted
from riskset._estimators.population import Population, warn_of_periods
from riskset._estimators.reports import lines, printout, refit, term_tests
from riskset._estimators.reports.contrast import contrast
from riskset._estimators.reports.effects import Effects
from riskset._estimators.reports.term_tests import TermTest
from riskset._models.base import Model
from riskset._models.inputs import Inputs
from riskset._terms.design import Request
from riskset._terms.frozen import Factor, Frozen, NaturalSpline, parts_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The most terms that a warning lists.
_MOST_NAMED = 8
# What a fit that read its rows in pieces has for their fingerprints.
IN_PIECES = (0, 0)


def without_rows(needer: str) -> DataError:
    """The refusal of a fit to a stream or a Dask DataFrame."""
    return DataError(
        f"{needer} needs all rows in memory, and this fit read them in pieces. Fit a sample that "
        "fits in memory, or score rows with the fit's model"
    )


@result
class Fit(Estimate):
    """A fitted regression. It keeps a view of its rows until it is pickled.

    Attributes:
        log_likelihood: At the estimates.
        null_log_likelihood: Without covariates.
        aic: Akaike's criterion; None under a sandwich variance.
        bic: Schwarz's criterion; None under a sandwich variance.
        iterations: The Newton steps taken.
        converged: Whether the likelihood stopped rising within them.
        level: The coverage of the intervals.
    """

    log_likelihood: float
    null_log_likelihood: float
    aic: float | None
    bic: float | None
    iterations: int
    converged: bool
    level: float
    _fit: object
    _estimates: _native.Estimates
    _request: Request
    _terms: list[Frozen]
    # The rows, or else their fingerprints, by which to know them again: zeros if in pieces.
    _rows: Rows | tuple[int, int]

    _MODEL: ClassVar[type[Model]] = Model
    _HAZARD_RATIOS: ClassVar[bool] = True
    # What exp(estimate) is called.
    _RATIO: ClassVar[str] = "Hazard ratio"
    # The place of the first covariate's coefficient.
    _FIRST: ClassVar[int] = 0

    @property
    def _names(self) -> list[str]:
        """The name of each coefficient."""
        return [name for term in self._terms for name in term.names]

    @cached_property
    def coefficients(self) -> pl.DataFrame:
        """The table `term, estimate, std_error, z, p_value, lower, upper, status`.

        `status` is `ok`, `aliased` (redundant: no statistics, and 0 in predictions) or `unbounded`
        (no finite maximum: no error or interval). Hazard models add `hazard_ratio`,
        `hazard_ratio_lower` and `hazard_ratio_upper`.
        """
        return to_frame(self._estimates.table(self._names, self.level, self._HAZARD_RATIOS))

    @cached_property
    def covariance(self) -> Matrix:
        """The coefficients' covariance: 0 for aliased terms, and NaN for unbounded ones."""
        return square(self._estimates.covariance())

    @cached_property
    def model(self) -> Model:
        """The model, for scoring and saving."""
        raise NotImplementedError

    def test_terms(
        self,
        test: TermTest = "wald",
        *,
        data: AnyData | None = None,
        progress: ProgressOption = None,
    ) -> pl.DataFrame:
        """Test each covariate as a whole: the table `term, statistic, df, p_value`.

        A category or a spline gets one test of all its coefficients. A term that is part of an
        interaction is tested together with that interaction, so the test is of any effect at all.

        Args:
            test: `"wald"` uses the fit's own covariance, robust or not. `"likelihood-ratio"` fits
                the same rows again without each term, and is refused under a sandwich variance.
            data: The fitted rows, which a pickled fit needs in order to fit again.
            progress: As for `cox`.
        """
        if one_of("test", test, *get_args(TermTest)) == "wald":
            return term_tests.wald_tests(self._effects)
        full = self._require_likelihood()
        with Reporter("test_terms", progress) as reporter:
            again = self._refit(full, data, reporter)
            return term_tests.likelihood_ratio_tests(self._effects, full, again)

    def contrast(self, first: Data, second: Data) -> pl.DataFrame:
        """Compare two sets of covariate values, as in `fit.contrast({"age": 70}, {"age": 60})`.

        The table has `estimate, std_error, lower, upper, p_value` for the first linear predictor
        less the second, and `ratio, ratio_lower, ratio_upper`: hazard ratios, or for `aft` time
        ratios. A row is null if it has a missing value, or needs an aliased or unbounded term.

        Args:
            first: A table, or a mapping from columns to values or lists of them. A column that is
                left out of both is held constant, which is refused if the ratio depends on it.
            second: The same columns, with as many rows or with one.
        """
        return contrast(self._effects, first, second)

    def report(self) -> pl.DataFrame:
        """A table for a paper: `variable, level, n, n_events, ratio, lower, upper, p_value`.

        The ratios are hazard ratios, or for `aft` time ratios. A category has a row for each level,
        starting with its reference, whose ratio is 1. A number has one row, for one unit of it. A
        spline has one row, with its Wald test and no ratio. Beside an interaction, a term's own
        rows hold where the other part is 0 or at its reference; `contrast` gives other ratios.
        """
        return lines.report(self._lines())

    def plot(self, *, ax: "Axes | None" = None, labels: Mapping[Any, str] | None = None) -> "Axes":
        """Draw a forest plot of the `report`: hazard ratios, or for `aft` time ratios.

        Args:
            ax: Where to draw. By default a new figure is made.
            labels: Texts to show. A key is a variable, a (variable, level) pair, a level that only
                one variable has, or a coefficient's name.
        """
        from riskset._estimators.reports.plots import forest_of_fits

        return forest_of_fits({"": list(self._lines())}, self._effects, self._RATIO, ax, labels)

    def plot_effect(
        self,
        name: str,
        *,
        reference: Label,
        others: Mapping[str, Label] | None = None,
        between: tuple[float, float] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the ratio against a covariate, with its pointwise band. It shows a spline's shape.

        Args:
            name: The covariate's column.
            reference: The value that the others are compared with, where the ratio is 1.
            others: A value for each column that this one has an interaction with.
            between: The least and greatest value to show. By default they are those of the data.
            ax: Where to draw. By default a new figure is made.
        """
        from riskset._estimators.reports.plots import effect_of_fits

        fits = {"": self._effects}
        return effect_of_fits(
            fits, self._extremes, self._RATIO, name, reference, others, between, ax
        )

    def plot_curves(
        self,
        data: Data,
        *,
        ax: "Axes | None" = None,
        until: float | None = None,
        labels: Labels | None = None,
        colors: Colors | None = None,
        order: Order | None = None,
        title: str | None = None,
    ) -> "Axes":
        """Draw the predicted survival of some rows; for `fine_gray`, their cumulative incidence.

        Args:
            data: Up to 32 rows with the model's columns.
            ax: Where to draw. By default a new figure is made.
            until: The last time to show. By default that is the last event time; for `aft`, when
                every curve has fallen to 0.1.
            labels: A list with a name for each row, or a mapping from the values that differ
                between the rows. By default those values are the names.
            colors: Their colours, as such a mapping or list; or one for all, with different dashes.
            order: The keys in the order of the legend. Any that are left out come after them.
            title: A title above the plot.
        """
        from riskset._estimators.predicted import for_rows
        from riskset._plot.groups import Choices

        choices, delayed = (
            Choices(ax, labels, colors, order, title, self._unit),
            self._request.outcome.is_delayed,
        )
        return for_rows(self.model, self.model.curves, data, choices, until=until, delayed=delayed)

    @property
    def _unit(self) -> str | None:
        """The unit of time, if it is known."""
        times = self._rows.of("time") if isinstance(self._rows, Rows) else []
        return self._request.outcome.known_unit(times)

    def adjusted_curves(
        self,
        by: str,
        at: Numbers,
        *,
        data: Data | None = None,
        levels: Iterable[object] | None = None,
        beyond: Beyond = "null",
        progress: ProgressOption = None,
    ) -> adjusted.AdjustedCurves:
        """The mean predicted survival if everyone had each level of `by` in turn.

        The other covariates keep their values, so the curves compare like with like. The errors
        allow for the fit, and for the population being a sample.

        Args:
            by: A column among the fit's covariates or strata.
            at: One time or several.
            data: The population to average over, by default the fitted rows. It needs the model's
                columns, and the fit's counts and weights. A pickled fit needs its fitted rows.
            levels: The values of `by` to compare. By default they are all that were fitted.
            beyond: After a stratum's last observed time the mean is null; `"last"` carries that
                stratum's survival forward.
            progress: True or False to show or hide a bar, or a function to call with each
                `Progress`.
        """
        if self._request.outcome.kind == "competing" or self._request.outcome.cause is not None:
            raise DataError(
                "adjusted_curves needs a model of survival, and this fit is of one of several "
                "causes. Fit an outcome in which every cause is an event"
            )
        rows, other = self._rows_or_other(data, "adjusted_curves")
        inputs = Inputs.of_fit(self._request, self._terms, rows.keys("strata"))
        status = zip(self._names, self._estimates.status(), strict=True)
        adjusted.check_by(by, inputs, {name for name, own in status if own == "aliased"})
        population = (
            Population.of_fit(rows, inputs)
            if other is None
            else Population.of_table(other, self._request, inputs, by)
        )
        chosen = adjusted.levels_of(rows, by, inputs, levels)
        times = errors.times("at", at)
        if other is not None:
            warn_of_periods(rows, max(times, default=0))
        average, fields = self._average(rows.sample), (self.n_events, self.level, self._unit)
        return adjusted.adjusted_curves(
            average, population, inputs, chosen, times, beyond, progress, *fields
        )

    def _average(self, sample: _native.Sample) -> adjusted.Average:
        """What computes adjusted curves, given the fitted sample."""
        raise NotImplementedError

    def _rows_or_other(self, data: Data | None, needer: str) -> tuple[Rows, Frame | None]:
        """The fitted rows, and `data` unless it holds just those."""
        if data is None or not isinstance(self._rows, Rows):
            return self._fitted_rows(data, needer), None
        frame = Frame(data)
        with suppress(DataError):
            return self._fitted_rows(frame.collect(self._request.columns), needer), None
        return self._rows, frame

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: getattr(self, name) for name in ("_digests", "_level_sizes", "_extremes")}
        return super().__getstate__() | kept | {"_rows": self._fingerprints()}

    @cached_property
    def _digests(self) -> dict[str | None, int] | None:
        """Those of `Rows.digests`. A fit that has no rows keeps them from when it had."""
        return self._rows.digests() if isinstance(self._rows, Rows) else None

    @cached_property
    def _level_sizes(self) -> dict[str, list[tuple[int, int]]]:
        """The subjects and events in each level of each category; kept as `_digests` are."""
        if not isinstance(rows := self._rows, Rows):
            return {}
        cause, columns = self._cause_code(rows), enumerate(rows.of("factor"))
        return {column.name: rows.sample.level_sizes(index, cause) for index, column in columns}

    def _cause_code(self, rows: Rows) -> int | None:
        """The cause whose events are counted, if the rows have several."""
        return None

    @cached_property
    def _extremes(self) -> dict[str, tuple[float, float]]:
        """The range of each column of numbers; kept likewise."""
        return self._rows.extremes() if isinstance(self._rows, Rows) else {}

    @cached_property
    def _pieces(self) -> Large | None:
        """The stream or Dask DataFrame that was fitted. A pickle leaves it out."""
        return None

    @cached_property
    def _effects(self) -> Effects:
        roles = self._request.roles
        strata = roots(roles.get("strata", []))
        if any(
            isinstance(c, pl.Expr) and c.meta.has_multiple_outputs()
            for c in roles.get("strata", [])
        ):
            strata += getattr(self, "_strata").names  # noqa: B009
        offset = next(iter(roles.get("offset", [])), None)
        return Effects(
            self._terms, self._estimates, self._names, self._FIRST, self.level, strata, offset
        )

    def _lines(self) -> Iterator[lines.Line]:
        return lines.lines(self._effects, (self.n, self.n_events), self._level_sizes)

    def _require_likelihood(self) -> term_tests.Maximised:
        """The native fit, if its likelihood can be compared with another's."""
        if not isinstance(self._fit, term_tests.Maximised) or self._fit.options()["robust"]:
            raise DataError(
                "a likelihood ratio is not chi-square under a sandwich variance (weights, cluster, "
                'robust or fine_gray). Use test="wald"'
            )
        if not self.converged or self.aic is None:
            raise DataError("a likelihood-ratio test needs a fit that has converged")
        return self._fit

    def _refit(
        self, full: term_tests.Maximised, data: AnyData | None, reporter: Reporter
    ) -> term_tests.Refit:
        data = self._pieces if data is None else data
        if self._rows != IN_PIECES and not is_large(data):
            rows = self._fitted_rows(cast("Data | None", data), "test_terms")
            return partial(refit.in_memory, full, self._effects, rows, reporter)
        if self._digests is None:
            raise DataError(
                "test_terms cannot check a fit that an earlier release pickled. Fit again"
            )
        if data is None:
            raise DataError(
                "test_terms needs the fitted rows, which a pickled fit lacks. Pass them as data="
            )
        pieces = data if is_large(data) else stream(Frame(data).collect(self._request.columns))
        return partial(
            refit.in_pieces, full, self._effects, pieces, self._request, self._digests, reporter
        )

    def _fingerprints(self) -> tuple[int, int]:
        return self._rows.sample.fingerprints() if isinstance(self._rows, Rows) else self._rows

    def _fitted_rows(self, data: Data | None, needer: str) -> Rows:
        """The rows that were fitted: the fit's own, or `data` if those are the same."""
        if self._rows == IN_PIECES:
            raise without_rows(needer)
        if data is None:
            if isinstance(self._rows, Rows):
                return self._rows
            raise DataError(
                f"{needer} needs the fitted rows, which a pickled fit lacks. Pass them as data="
            )
        outcome = replace(self._request.outcome, is_checked=True)
        design = replace(self._request, outcome=outcome).read(Frame(data))
        if design.terms != self._terms or design.rows.sample.fingerprints() != self._fingerprints():
            parts = (part for term in self._terms for part in parts_of(term))
            # Only a pickle of release 0.1.0 lacks digests, and its splines were rounded otherwise.
            if self._digests is None and any(isinstance(part, NaturalSpline) for part in parts):
                raise DataError(
                    f"{needer} cannot check data= against a fit with a spline that an earlier "
                    "release pickled. Fit again"
                )
            raise DataError(f"{needer} needs the rows that were fitted, and data= holds others")
        return design.rows

    @property
    def _df(self) -> int:
        return sum(status != "aliased" for status in self._estimates.status())

    def _check_nested(self, larger: "Fit") -> None:
        """Refuse a fit of this kind whose likelihood does not contain this one's, terms aside."""

    def _warn(self) -> None:
        """Warn of terms without an estimate, and of a fit that stopped early."""
        status = self._estimates.status()
        lone = [t.name for t in self._terms if isinstance(t, Factor) and len(t.labels) == 1]
        if lone:
            errors.warn(f"{lone} have one level each, and so no coefficient", DataWarning)
        clusters = self._request.roles.get("cluster", [])
        factors = [t.name for t in self._terms if isinstance(t, Factor) and t.width]
        if len(clusters) == 1 and (both := set(factors).intersection(plain_names(clusters))):
            errors.warn(
                f"{both.pop()!r} is both a category and the cluster, so each level is one cluster "
                "and its errors are far too small. Use it as strata, or as only one of the two",
                DataWarning,
            )
        if "aliased" in status:
            errors.warn(
                f"{self._with_status('aliased')} aliased: constant, or a combination of earlier "
                "terms, among the rows that are compared. Such a term counts as 0; leave it out",
                DataWarning,
            )
        if (unbounded := status.count("unbounded")) > _MOST_NAMED:
            errors.warn(
                f"{unbounded} of the {len(status)} terms are unbounded: together they separate the "
                f"{self.n_events:,} events from the other rows, so their estimates are arbitrary. "
                "Use fewer terms, or a penalised fit such as cox_path",
                ConvergenceWarning,
            )
        elif unbounded:
            errors.warn(
                f"{self._with_status('unbounded')} unbounded: the likelihood keeps rising as the "
                "coefficient grows, as when a level has no events. Such an estimate is arbitrary; "
                "merge levels or leave the term out",
                ConvergenceWarning,
            )
        if not self.converged:
            errors.warn(
                f"the fit did not converge in {self.iterations} iterations, so its estimates are "
                "not a maximum. Raise max_iter, or look for extreme covariates",
                ConvergenceWarning,
            )

    def _with_status(self, wanted: str) -> str:
        pairs = zip(self._names, self._estimates.status(), strict=True)
        names = [repr(name) for name, status in pairs if status == wanted]
        if len(names) == 1:
            return f"term {names[0]} is"
        more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        return f"terms {', '.join(names[:_MOST_NAMED])}{more} are"

    def _report(self) -> list[str | pl.DataFrame]:
        """The size, coefficients and likelihood, for a summary."""
        ratio = "hazard_ratio" if self._HAZARD_RATIOS else "time_ratio" if self._terms else None
        table = printout.coefficients(self._effects, self.coefficients, ratio)
        likelihood = (
            f"log-likelihood = {self.log_likelihood:.3f} (null {self.null_log_likelihood:.3f})"
        )
        likelihood += "" if self.aic is None else f", AIC = {self.aic:.2f}"
        stopped = [] if self.converged else [f"NOT CONVERGED after {self.iterations} iterations"]
        return [
            self._size(),
            *self._roles(),
            *stopped,
            *[table] * bool(table.height),
            *printout.notes(self._effects),
            likelihood,
        ]

    def _roles(self) -> list[str]:
        phrases = {"strata": "stratified by", "offset": "offset from", "cluster": "clustered by"}
        return [
            f"{phrase} {', '.join(columns)}"
            for role, phrase in phrases.items()
            if (columns := roots(self._request.roles.get(role, [])))
        ]
