"""Cumulative incidence of competing causes."""

from functools import cached_property
from typing import TYPE_CHECKING, get_args

import polars as pl

from riskset import _native
from riskset._base import errors
from riskset._base.errors import a_level, one_of
from riskset._base.forks import require_polars_threads
from riskset._base.progress import ProgressOption
from riskset._base.results import Estimate, result
from riskset._base.slips import advising
from riskset._base.summary import Summary, number
from riskset._base.types import Beyond, Colors, Columns, Interval, Label, Labels, Numbers, Order
from riskset._data.causes import Causes
from riskset._data.frames import listed
from riskset._data.rows import Keys, to_frame
from riskset._data.stream import AnyData
from riskset._data.surv import Surv, outcome_of
from riskset._estimators.nonparametric.checks import warn_of_premature_end
from riskset._estimators.nonparametric.display import Headcount, n_risk, time_unit
from riskset._estimators.nonparametric.gray import GrayTest
from riskset._execution.curves import read_counts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ("cause", "time", "incidence", "std_error", "lower", "upper")


@result
class CumulativeIncidence(Estimate):
    """The chance of each cause over time, from `cumulative_incidence`.

    Attributes:
        level: The coverage of the intervals.
    """

    level: float
    _curves: _native.Incidence
    # A row for each curve: its group's keys, then its cause.
    _keys: Keys
    _unit: str | None = None
    _headcount: Headcount | None = None

    @cached_property
    def table(self) -> pl.DataFrame:
        """The `by` columns, then `cause, time, incidence, std_error, lower, upper`.

        Every cause has a row at each of the group's exit times.
        """
        return self._keys.label(self._curves.table())

    def at(self, times: Numbers, *, beyond: Beyond = "null") -> pl.DataFrame:
        """Read every curve at any times.

        Args:
            times: One time or several.
            beyond: After a group's last observed time its curves are null, unless survival has
                reached 0. `"last"` carries the last values forward instead.

        Returns:
            The columns of `table`.
        """
        one_of("beyond", beyond, *get_args(Beyond))
        return self._keys.label(self._curves.at(errors.times("times", times), beyond))

    def plot(
        self,
        *,
        cause: Label | None = None,
        ax: "Axes | None" = None,
        band: bool | None = None,
        at_risk: bool | Numbers | None = None,
        p_value: GrayTest | None = None,
        until: float | None = None,
        labels: Labels | None = None,
        colors: Colors | None = None,
        order: Order | None = None,
        title: str | None = None,
    ) -> "Axes":
        """Draw the incidence of every cause, or of one, in each group, with the numbers at risk.

        Args:
            cause: The only cause to draw.
            ax: Where to draw. By default a new figure is made.
            band: Whether to shade the pointwise intervals. By default, for up to four curves.
            at_risk: Whether to put each group's numbers at risk under the ticks, or the times
                to tick. They count the subjects who have had no event of any cause, whatever
                their weights.
            p_value: The result of `gray_test` for `cause`, to write on the plot.
            until: The last time to show.
            labels: Names for the curves: a mapping from groups, causes or (group, cause) pairs, or
                a list in the order of the groups and then of the causes.
            colors: The colours of the groups, or without `by` of the causes: a mapping from their
                keys, a list, or one for all.
            order: Those keys in the order of the legend. Any that are left out come after them.
            title: A title above the plot.
        """
        from riskset._estimators.nonparametric import notes
        from riskset._plot.groups import Choices
        from riskset._plot.incidence import incidence

        return incidence(
            self._keys.frame,
            to_frame(self._curves.table()),
            self._n_risk,
            cause,
            Choices(ax, labels, colors, order, title, self._unit),
            band=band,
            at_risk=at_risk,
            note="" if p_value is None else notes.of_gray(self._keys.frame, cause, p_value),
            until=until,
        )

    def _n_risk(self, group: int, times: list[float]) -> list[float]:
        if self._headcount:
            return n_risk(self._headcount.curve, group, times)
        return self._curves.n_risk(group * self._keys.frame["cause"].n_unique(), times)

    def _summary(self) -> Summary:
        last = self.table.group_by(self._keys.names, maintain_order=True).last()
        note = f"values at the last observed time, with {number(100 * self.level)}% limits"
        return Summary("Cumulative incidence (Aalen-Johansen)", [self._size(), last, note], "time")


@advising
def cumulative_incidence(
    data: AnyData,
    y: Surv,
    *,
    by: Columns | None = None,
    level: float = 0.95,
    interval: Interval = "log-log",
    cluster: Columns | None = None,
    progress: ProgressOption = None,
) -> CumulativeIncidence:
    """Estimate the chance of having had each cause, by the Aalen-Johansen method.

    Errors are those of the infinitesimal jackknife, and null in a group with only one cluster.

    Args:
        data: The table, a `stream`, or a Dask DataFrame.
        y: An outcome from `Surv.competing`.
        by: Columns whose groups get their own curves.
        level: The coverage of the pointwise intervals.
        interval: The scale on which they are symmetric.
        cluster: Columns that mark rows which may depend on each other. The default is the
            outcome's `id`.
        progress: Whether a stream or Dask DataFrame shows a bar, or a function to tell; see `cox`.
    """
    outcome = outcome_of(y)
    outcome.require("cumulative_incidence", "competing")
    level, interval = a_level(level), one_of("interval", interval, *get_args(Interval))
    rows = read_counts(
        "cumulative_incidence",
        data,
        outcome,
        progress,
        jackknife=True,
        strata=listed("by", by),
        cluster=listed("cluster", cluster),
    )
    groups = rows.keys("strata")
    groups.check(_COLUMNS)
    keys = Causes.of(rows).values.to_frame("cause")
    if groups.names:
        require_polars_threads()
        keys = groups.frame.join(keys, how="cross", maintain_order="left_right")
    curves = _native.cumulative_incidence(rows.sample, level, interval)
    advice = "To start later, keep the rows that end after that time"
    warn_of_premature_end(curves.premature_end(), groups, advice)
    return CumulativeIncidence(
        **rows.size(),
        level=level,
        _curves=curves,
        _keys=Keys(keys),
        _unit=time_unit(data, outcome, rows),
        _headcount=Headcount.of(rows, outcome),
    )
