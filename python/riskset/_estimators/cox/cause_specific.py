"""Cox models of every cause's hazard."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar

import polars as pl

from riskset import _native
from riskset._base.progress import ProgressOption
from riskset._base.results import Estimate, result
from riskset._base.slips import advising
from riskset._base.summary import Summary, label
from riskset._base.types import Colors, Column, Columns, Data, Label, Labels, Numbers, Order, Ties
from riskset._data.causes import Causes
from riskset._data.frames import Frame, col
from riskset._data.options import cox_inputs
from riskset._data.surv import Surv, outcome_of
from riskset._estimators.cox.fit import CoxFit, cox, hazard_request
from riskset._estimators.reports.term_tests import TermTest
from riskset._models.competing import CauseSpecificCoxModel
from riskset._terms.labels import labels_of
from riskset._terms.requests import Covariates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RATIO = "Cause-specific hazard ratio"


@result
class CauseSpecificCoxFit(Estimate):
    """A Cox fit for each cause, from `cause_specific_cox`.

    Attributes:
        fits: Each cause's `CoxFit`, in the causes' sorted order.
    """

    fits: Mapping[Label, CoxFit]
    _causes: pl.Series

    _MODEL: ClassVar[type[CauseSpecificCoxModel]] = CauseSpecificCoxModel

    @cached_property
    def coefficients(self) -> pl.DataFrame:
        """`cause`, then the columns of each fit's `coefficients`."""
        return self._stacked(fit.coefficients for fit in self.fits.values())

    @property
    def converged(self) -> bool:
        """Whether every fit converged."""
        return all(fit.converged for fit in self.fits.values())

    @cached_property
    def model(self) -> CauseSpecificCoxModel:
        """The model of absolute risk, for scoring and saving. It is built on first use."""
        fits = list(self.fits.values())
        inputs = replace(fits[0]._inputs(), causes=tuple(self.fits), event=None)
        # A pickled fit has its hazards but no rows; any other can skip the sums behind intervals.
        hazards = [vars(fit).get("_hazards") or fit._build_hazards(False) for fit in fits]
        return CauseSpecificCoxModel._of(_native.join_causes(hazards), inputs)

    def model_at(self, times: Numbers) -> CauseSpecificCoxModel:
        """The same as `model.compact(times)`."""
        return self.model.compact(times)

    def test_terms(
        self,
        test: TermTest = "wald",
        *,
        data: Data | None = None,
        progress: ProgressOption = None,
    ) -> pl.DataFrame:
        """`cause`, then the columns of each fit's `Fit.test_terms`."""
        fits = self.fits.values()
        return self._stacked(fit.test_terms(test, data=data, progress=progress) for fit in fits)

    def contrast(self, first: Data, second: Data) -> pl.DataFrame:
        """`cause`, then the columns of each fit's `Fit.contrast`."""
        return self._stacked(fit.contrast(first, second) for fit in self.fits.values())

    def report(self) -> pl.DataFrame:
        """`cause`, then the columns of each fit's `Fit.report`."""
        return self._stacked(fit.report() for fit in self.fits.values())

    def plot(self, *, ax: "Axes | None" = None, labels: Mapping[Any, str] | None = None) -> "Axes":
        """Draw a forest plot of each cause's hazard ratios. The arguments are as for `Fit.plot`."""
        from riskset._estimators.reports.plots import forest_of_fits

        fits = {f"Cause: {label(k)}": list(fit._lines()) for k, fit in self.fits.items()}
        return forest_of_fits(fits, next(iter(self.fits.values()))._effects, _RATIO, ax, labels)

    def plot_effect(
        self,
        name: str,
        *,
        reference: Label,
        others: Mapping[str, Label] | None = None,
        between: tuple[float, float] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw each cause's hazard ratio against a covariate, as `Fit.plot_effect` does."""
        from riskset._estimators.reports.plots import effect_of_fits

        fits = {f"Cause: {label(k)}": fit._effects for k, fit in self.fits.items()}
        extremes = next(iter(self.fits.values()))._extremes
        return effect_of_fits(fits, extremes, _RATIO, name, reference, others, between, ax)

    def plot_curves(
        self,
        data: Data,
        *,
        cause: Label | None = None,
        ax: "Axes | None" = None,
        until: float | None = None,
        labels: Labels | None = None,
        colors: Colors | None = None,
        order: Order | None = None,
        title: str | None = None,
    ) -> "Axes":
        """Draw some rows' predicted incidence of `cause`, or without one their survival.

        The other arguments are those of `Fit.plot_curves`.
        """
        from riskset._estimators.predicted import for_rows
        from riskset._plot.groups import Choices

        read, fit = partial(self.model.curves, cause=cause), next(iter(self.fits.values()))
        choices = Choices(ax, labels, colors, order, title, fit._unit)
        delayed = fit._request.outcome.is_delayed
        return for_rows(self.model, read, data, choices, until=until, delayed=delayed)

    def _stacked(self, tables: Iterable[pl.DataFrame]) -> pl.DataFrame:
        return pl.concat(
            pl.DataFrame([self._causes.new_from_index(index, table.height), *table])
            for index, table in enumerate(tables)
        )

    def _summary(self) -> Summary:
        parts: list[str | pl.DataFrame] = [self._size()]
        for cause, fit in self.fits.items():
            size, *rest = fit._report()
            parts += ["", f"cause {cause!r}: {size}", *rest]
        return Summary(f"Cause-specific {fit._title()}", parts)


@advising
def cause_specific_cox(
    data: Data,
    y: Surv,
    covariates: Covariates,
    *,
    strata: Columns | None = None,
    offset: Column | None = None,
    cluster: Columns | None = None,
    robust: bool | None = None,
    ties: Ties = "efron",
    baseline: Ties | None = None,
    level: float = 0.95,
    max_iter: int = 100,
    progress: ProgressOption = None,
) -> CauseSpecificCoxFit:
    """Fit a Cox model to each cause, with the others as censoring, to predict absolute risk.

    `y` comes from `Surv.competing`. The other arguments are those of `cox`, for every cause.
    """
    outcome = outcome_of(y)
    outcome.require("cause_specific_cox", "competing")
    _, roles = cox_inputs(outcome, strata, offset, cluster, robust, ties, max_iter)
    frame = Frame(data)
    request = hazard_request(data, frame, outcome, covariates, roles)
    table = frame.collect(request.columns)
    rows = request.read(Frame(table)).rows
    causes, column = Causes.of(rows).values, outcome.column("cause")
    assert column is not None
    if causes.dtype.is_float():
        outcome = outcome.changed(cause=col(column).fill_nan(None))
    y = Surv._of(replace(outcome, is_checked=True))
    fits = {
        cause: cox(
            table,
            y.cause(cause),
            request.terms,
            strata=request.roles["strata"],
            offset=next(iter(request.roles["offset"]), None),
            cluster=cluster,
            robust=robust,
            ties=ties,
            baseline=baseline,
            level=level,
            max_iter=max_iter,
            progress=progress,
        )
        for cause in labels_of(causes)
    }
    return CauseSpecificCoxFit(**rows.size(), fits=fits, _causes=causes.alias("cause"))
