"""The actuarial life table."""

from functools import partial
from typing import TYPE_CHECKING, Literal

import polars as pl

from riskset import _native
from riskset._base import errors
from riskset._base.errors import DataWarning
from riskset._base.progress import ProgressOption
from riskset._base.results import Estimate, result
from riskset._base.slips import advising
from riskset._base.summary import Summary, number
from riskset._base.types import Colors, Columns, Labels, Numbers, Order
from riskset._data.frames import listed
from riskset._data.options import is_robust
from riskset._data.stream import AnyData
from riskset._data.surv import Surv, outcome_of
from riskset._estimators.nonparametric.display import time_unit
from riskset._execution.curves import read_counts, to_breaks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@result
class LifeTable(Estimate):
    """Survival by intervals of time, from `life_table`.

    Attributes:
        table: The `by` columns, then `start, end, n_enter, n_event, n_censor, n_risk`, `survival`
            at `end` with its `std_error`, and the interval's `hazard` and `density`.
        robust: Whether the errors are those of the infinitesimal jackknife.
    """

    table: pl.DataFrame
    robust: bool
    _unit: str | None = None

    def plot(
        self,
        kind: Literal["survival", "hazard", "density"] = "survival",
        *,
        ax: "Axes | None" = None,
        labels: Labels | None = None,
        colors: Colors | None = None,
        order: Order | None = None,
        title: str | None = None,
    ) -> "Axes":
        """Draw a column of the table against time.

        Args:
            kind: Survival is joined by straight lines from break to break. The hazard and the
                density are level within each interval.
            ax: Where to draw. By default a new figure is made.
            labels: Names for the curves: a mapping from the groups' keys, or a list in their order.
            colors: Their colours, as such a mapping or list; or one for all, with different dashes.
            order: The keys in the order of the legend. Any that are left out come after them.
            title: A title above the plot.
        """
        from riskset._plot.groups import Choices
        from riskset._plot.intervals import life_table

        return life_table(self.table, kind, Choices(ax, labels, colors, order, title, self._unit))

    def _summary(self) -> Summary:
        notes = ["robust standard errors"] * self.robust
        return Summary("Actuarial life table", [self._size(), *notes, self.table], "n_enter")


@advising
def life_table(
    data: AnyData,
    y: Surv,
    breaks: Numbers,
    *,
    by: Columns | None = None,
    cluster: Columns | None = None,
    progress: ProgressOption = None,
) -> LifeTable:
    """Estimate survival over the intervals [start, end) between `breaks`, by the actuarial method.

    Whoever is censored in an interval is at risk for half of it, so `n_risk` is
    `n_enter − n_censor / 2`. Under delayed entry, whoever enters within it adds a half too. Errors
    are Greenwood's, or robust as in `kaplan_meier`.

    Args:
        data: The table, a `stream`, or a Dask DataFrame.
        y: The outcome.
        breaks: Two or more rising times. Survival is conditional on reaching the first.
        by: Columns whose groups get a table each.
        cluster: Columns that mark rows which may depend on each other.
        progress: Whether a stream or Dask DataFrame shows a bar, or a function to tell; see `cox`.
    """
    outcome = outcome_of(y)
    outcome.require("life_table", "right")
    times = errors.times("breaks", breaks)
    coarsen, clusters = partial(to_breaks, times, outcome.tolerance), listed("cluster", cluster)
    rows = read_counts(
        "life_table",
        data,
        outcome.with_errors(clusters),
        progress,
        coarsen=coarsen,
        strata=listed("by", by),
        cluster=clusters,
    )
    table = rows.keys("strata").label(_native.life_table(rows.sample, times))
    for start in table["start"].filter(table["n_event"] > table["n_risk"]).head(1):
        errors.warn(
            f"the interval from {number(start, 12)} has more events than n_risk, since rows that "
            "enter within it count half, so survival falls to 0 there. Use shorter intervals or a "
            "later first break, or use kaplan_meier",
            DataWarning,
        )
    robust, unit = is_robust(outcome, clusters), time_unit(data, outcome, rows)
    return LifeTable(**rows.size(), table=table, robust=robust, _unit=unit)
