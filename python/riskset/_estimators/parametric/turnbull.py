"""The nonparametric estimate of survival from interval-censored times."""

from functools import cached_property
from typing import TYPE_CHECKING

import polars as pl

from riskset import _native
from riskset._base import errors
from riskset._base.errors import ConvergenceWarning, whole
from riskset._base.progress import ProgressOption, Reporter
from riskset._base.results import Estimate, result
from riskset._base.slips import advising
from riskset._base.summary import Summary
from riskset._base.types import Colors, Columns, Data, Labels, Numbers, Order
from riskset._data.frames import listed
from riskset._data.rows import Keys, Rows, to_frame
from riskset._data.surv import Surv, outcome_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@result
class Turnbull(Estimate):
    """Distributions of interval-censored times, from `turnbull`.

    Attributes:
        log_likelihood: The sum, over all groups, of the log probability of each row's interval.
        iterations: The most rounds that a group took.
        converged: Whether the conditions for a maximum hold in every group.
    """

    log_likelihood: float
    iterations: int
    converged: bool
    _estimate: _native.Turnbull
    _keys: Keys
    _unit: str | None = None

    @cached_property
    def table(self) -> pl.DataFrame:
        """The `by` columns, then `left, right, mass, survival`: a row per interval with mass.

        The interval is (left, right], or the one time where the two are equal. A null `right`
        means that it has no end. `survival` is the chance of outliving it.
        """
        return self._keys.label(self._estimate.table())

    def at(self, times: Numbers) -> pl.DataFrame:
        """Read the curve at any times.

        Returns:
            The `by` columns, then `time, survival`. Survival is null strictly inside an interval
            with mass, since the data do not say where in it the mass lies.
        """
        return self._keys.label(self._estimate.at(errors.times("times", times)))

    def plot(
        self,
        *,
        ax: "Axes | None" = None,
        labels: Labels | None = None,
        colors: Colors | None = None,
        order: Order | None = None,
        title: str | None = None,
    ) -> "Axes":
        """Draw the curves. Over an interval with mass, a curve may lie anywhere in the shaded box.

        Args:
            ax: Where to draw. By default a new figure is made.
            labels: Names for the curves: a mapping from the groups' keys, or a list in their order.
            colors: Their colours, as such a mapping or list; or one for all, with different dashes.
            order: The keys in the order of the legend. Any that are left out come after them.
            title: A title above the plot.
        """
        from riskset._plot.groups import Choices
        from riskset._plot.intervals import turnbull

        choices = Choices(ax, labels, colors, order, title, self._unit)
        return turnbull(self._keys.frame, to_frame(self._estimate.table()), choices)

    def _summary(self) -> Summary:
        stopped = [] if self.converged else [f"NOT CONVERGED after {self.iterations} iterations"]
        likelihood = f"log-likelihood = {self.log_likelihood:.3f}"
        return Summary(
            "Turnbull estimate", [self._size(), *stopped, self.table, likelihood], "left"
        )


@advising
def turnbull(
    data: Data,
    y: Surv,
    *,
    by: Columns | None = None,
    max_iter: int = 1000,
    progress: ProgressOption = None,
) -> Turnbull:
    """Estimate a distribution from interval-censored times, by nonparametric maximum likelihood.

    Args:
        data: The table.
        y: The outcome, from `Surv.interval`. A plain `Surv` gives the Kaplan-Meier estimate.
            Counts and weights work; `entry` and `id` are refused.
        by: Columns whose groups get an estimate each.
        max_iter: The most rounds to take in a group.
        progress: As for `aft`. Each round is a pass.

    Warns:
        ConvergenceWarning: If the conditions for a maximum do not hold after `max_iter` rounds.
    """
    outcome = outcome_of(y)
    outcome.require("turnbull", "interval", "right")
    outcome.refuse("turnbull", "entry", "id")
    max_iter = whole("max_iter", max_iter, 0)
    with Reporter("turnbull", progress) as reporter:
        rows = Rows.read(data, outcome, strata=listed("by", by))
        keys = rows.keys("strata")
        keys.check(["left", "right", "mass", "survival"])
        native = _native.turnbull(rows.sample, max_iter, reporter.on_pass)
    statistics = native.statistics()
    unit = outcome.known_unit(rows.of("time") + rows.of("upper"))
    estimate = Turnbull(**rows.size(), **statistics, _estimate=native, _keys=keys, _unit=unit)
    if not estimate.converged:
        errors.warn(
            f"turnbull did not converge in {estimate.iterations} iterations, so its masses are not "
            "the maximum. Raise max_iter",
            ConvergenceWarning,
        )
    return estimate
