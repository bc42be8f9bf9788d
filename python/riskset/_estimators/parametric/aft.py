"""Accelerated failure time regression."""

import math
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, get_args

import polars as pl

from riskset import _native
from riskset._base import errors
from riskset._base.errors import ConvergenceWarning, DataError, a_level, one_of, whole
from riskset._base.progress import ProgressOption, Reporter
from riskset._base.results import ChiSquareTest, result
from riskset._base.slips import advising
from riskset._base.summary import Summary, number
from riskset._base.types import Colors, Column, Columns, Family, Labels, Numbers, Order
from riskset._data.frames import Frame, listed, single
from riskset._data.options import is_robust
from riskset._data.rows import Keys, Rows, to_frame
from riskset._data.stream import AnyData, is_large
from riskset._data.surv import Surv, outcome_of
from riskset._estimators.adjusted import Average
from riskset._estimators.fit import IN_PIECES, Fit
from riskset._estimators.nonparametric.curves import KaplanMeier
from riskset._execution.aft import large_aft, open_for_aft
from riskset._execution.parts import Passes
from riskset._execution.source import empty_frame
from riskset._models.aft import PROPORTIONAL, AftModel
from riskset._models.inputs import Inputs
from riskset._terms.design import Request
from riskset._terms.frozen import Frozen
from riskset._terms.requests import Covariates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLES = {
    "weibull": "Weibull",
    "exponential": "Exponential",
    "lognormal": "Log-normal",
    "loglogistic": "Log-logistic",
}
_INTERCEPT, _LOG_SIGMA = "(intercept)", "log(sigma)"


@result
class AftFit(Fit):
    """A fitted accelerated failure time model, from `aft`: ln T = intercept + x·β + σ Z.

    The terms are `(intercept)`, the covariates and, unless the distribution is exponential,
    `log(sigma)`. A positive coefficient means longer times, by the factor exp(estimate).

    Attributes:
        distribution: The family of the times' distribution.
        sigma: The scale of the log times; 1 for the exponential distribution.
        robust: Whether the variance is a sandwich.
        likelihood_ratio: The test that the covariates have no effect; None under a sandwich
            variance.
        wald: Wald's test of the same.
    """

    distribution: Family
    sigma: float
    robust: bool
    likelihood_ratio: ChiSquareTest | None
    wald: ChiSquareTest
    _fit: _native.AftFit
    _null_converged: bool

    _HAZARD_RATIOS: ClassVar[bool] = False
    _RATIO: ClassVar[str] = "Time ratio"
    _FIRST: ClassVar[int] = 1

    @property
    def _names(self) -> list[str]:
        return [_INTERCEPT, *super()._names, *[_LOG_SIGMA] * (self.distribution != "exponential")]

    @cached_property
    def coefficients(self) -> pl.DataFrame:
        """The table `term, estimate, std_error, z, p_value, lower, upper, status`.

        `status` is `ok`, `aliased` (redundant: no statistics, and 0 in predictions) or `unbounded`
        (no finite maximum: no error or interval). Weibull and exponential fits add each
        covariate's `hazard_ratio`, exp(−estimate/σ), with `hazard_ratio_lower` and
        `hazard_ratio_upper`. Last come each covariate's `time_ratio`, exp(estimate), with
        `time_ratio_lower` and `time_ratio_upper`.
        """
        return to_frame(self._fit.table(self._names, self.level))

    @property
    def weibull_shape(self) -> float | None:
        """1/σ; None unless the distribution is Weibull or exponential."""
        return 1 / self.sigma if self.distribution in PROPORTIONAL else None

    @property
    def weibull_scale(self) -> float | None:
        """exp(intercept), the scale at covariates zero; None as for `weibull_shape`."""
        scale: float = self.coefficients["estimate"].exp()[0]
        return scale if self.weibull_shape is not None and math.isfinite(scale) else None

    @cached_property
    def model(self) -> AftModel:
        """The model, for scoring and saving."""
        inputs = Inputs.of_fit(self._request, self._terms, Keys(pl.DataFrame()))
        return AftModel._of(self._fit.model(self._request.outcome.tolerance), inputs)

    def model_at(self, times: Numbers, *, intervals: bool = False) -> AftModel:
        """The same as `model.compact(times, intervals=intervals)`."""
        return self.model.compact(times, intervals=intervals)

    def plot_over(
        self,
        curves: KaplanMeier,
        *,
        ax: "Axes | None" = None,
        until: float | None = None,
        labels: Labels | None = None,
        colors: Colors | None = None,
        order: Order | None = None,
        title: str | None = None,
    ) -> "Axes":
        """Draw the fitted survival over Kaplan-Meier curves, to judge the distribution.

        Like the curves, the fit is conditioned on their `start`, or on each group's first entry.

        Args:
            curves: From `kaplan_meier`, grouped by at least the columns that the fit uses.
            ax: Where to draw. By default a new figure is made.
            until: The last time to show.
            labels: Names for the curves: a mapping from the groups' keys, or a list in their order.
            colors: Their colours, as such a mapping or list; or one for all, with different dashes.
            order: The keys in the order of the legend. Any that are left out come after them.
            title: A title above the plot.
        """
        from riskset._estimators.predicted import over_kaplan_meier
        from riskset._plot.groups import Choices

        choices = Choices(ax, labels, colors, order, title, self._unit)
        return over_kaplan_meier(self.model, curves, _TITLES[self.distribution], choices, until)

    def _average(self, sample: _native.Sample) -> Average:
        return partial(_native.adjusted_aft, self._fit, sample)

    def _check_nested(self, larger: Fit) -> None:
        assert isinstance(larger, AftFit)
        pair = (self.distribution, larger.distribution)
        if pair[0] != pair[1] and pair != ("exponential", "weibull"):
            raise DataError(
                f"the {pair[0]} distribution is no special case of the {pair[1]}, so the fits are "
                "not nested. Compare their aic"
            )

    def _warn(self) -> None:
        super()._warn()
        if self.converged and not self._null_converged:
            errors.warn(
                "the fit without covariates did not converge, so null_log_likelihood is only a "
                "lower bound, and the likelihood-ratio test has no statistic",
                ConvergenceWarning,
            )

    def _summary(self) -> Summary:
        scale = f"sigma = {number(self.sigma)}"
        if self.distribution == "weibull":
            scale += f", shape = {number(self.weibull_shape)}"
        tests = {"Likelihood ratio": self.likelihood_ratio, "Wald": self.wald}
        lines = [f"{name} test: {t._line()}" for name, t in tests.items() if t and t.df]
        note = ["estimates are of log time: above 0 means a later event"] * bool(self._terms)
        title = f"{_TITLES[self.distribution]} accelerated failure time model"
        return Summary(
            title + ", robust errors" * self.robust, [*self._report(), scale, *lines, *note]
        )


@advising
def aft(
    data: AnyData,
    y: Surv,
    covariates: Covariates = (),
    *,
    distribution: Family = "weibull",
    offset: Column | None = None,
    cluster: Columns | None = None,
    robust: bool | None = None,
    level: float = 0.95,
    max_iter: int = 100,
    progress: ProgressOption = None,
) -> AftFit:
    """Fit an accelerated failure time model, or without covariates a distribution.

    Args:
        data: The table, a `stream`, or a Dask DataFrame.
        y: The outcome: a plain `Surv`, or `Surv.interval` for left and interval censoring. A row
            with an `entry` is conditioned on having outlived it. No event may be at time 0.
        covariates: Column names, selectors or terms, as for `cox`. An intercept is always added.
        distribution: `"weibull"`, `"exponential"`, `"lognormal"` or `"loglogistic"`.
        offset: A known part of the log time.
        cluster: Columns that mark rows which may depend on each other.
        robust: Whether the variance is a sandwich over clusters, else subjects, else rows. By
            default it is with `cluster` or with weights.
        level: The coverage of the intervals.
        max_iter: The most Newton steps to take.
        progress: Whether to show a progress bar, or a function to call with each `Progress`. By
            default a slow fit shows one in a terminal or notebook.

    Warns:
        ConvergenceWarning: If a term has no finite estimate, or `max_iter` steps were too few.
        DataWarning: If a term is redundant.
    """
    outcome = outcome_of(y)
    outcome.require("aft", "right", "interval")
    clusters = listed("cluster", cluster)
    options: _native.AftOptions = {
        "distribution": one_of("distribution", distribution, *get_args(Family)),
        "robust": is_robust(outcome, clusters, robust),
        "max_iter": whole("max_iter", max_iter, 0),
    }
    level, frame = a_level(level), Frame(empty_frame(data) if is_large(data) else data)
    offsets = [] if offset is None else [single("offset", offset)]
    roles: dict[str, list[Column]] = {"offset": offsets, "cluster": clusters}
    request = Request.of(frame, outcome.with_errors(clusters, robust), covariates, roles)
    with Reporter("aft", progress) as reporter:
        if is_large(data):
            with open_for_aft(data, request, options, Passes(reporter)) as (prepared, found):
                _check_names(terms := prepared.regression.terms)
                native = large_aft(prepared, found)
            fit = _finished(native, request, terms, IN_PIECES, prepared.size, level)
            vars(fit).update(prepared.summary.for_fit(), _pieces=data)
            return fit
        design = request.read(frame)
        _check_names(design.terms)
        options["covariates"] = design.covariates
        native = _native.aft(design.rows.sample, options, reporter.on_pass)
    return _finished(native, request, design.terms, design.rows, design.rows.size(), level)


def _check_names(terms: list[Frozen]) -> None:
    """Refuse a covariate that has the name of one of the model's own parameters."""
    for name in {_INTERCEPT, _LOG_SIGMA}.intersection(n for term in terms for n in term.names):
        raise DataError(f"the term {name!r} clashes with a parameter of aft. Rename the column")


def _finished(
    native: _native.AftFit,
    request: Request,
    terms: list[Frozen],
    rows: Rows | tuple[int, int],
    size: dict[str, Any],
    level: float,
) -> AftFit:
    """A native fit as a result, with its warnings. `rows` may be just their fingerprints."""
    statistics: dict[str, Any] = {**native.statistics()}
    statistics["_null_converged"] = statistics.pop("null_converged")
    for name in ("likelihood_ratio", "wald"):
        statistics[name] = statistics[name] and ChiSquareTest(**statistics[name])
    fit = AftFit(
        **size,
        **statistics,
        level=level,
        _estimates=native.estimates(),
        _request=request,
        _terms=terms,
        _rows=rows,
        _fit=native,
    )
    fit._warn()
    return fit
