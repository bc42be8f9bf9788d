"""Risk tables, Kaplan-Meier and Nelson-Aalen."""

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeAlias, get_args

import polars as pl

from riskset import _native
from riskset._base import errors
from riskset._base.errors import DataError, a_share, a_time, finite, one_of, several
from riskset._base.progress import ProgressOption
from riskset._base.results import Estimate, result
from riskset._base.slips import advising
from riskset._base.summary import Summary, number
from riskset._base.types import (
    Beyond,
    Colors,
    Columns,
    Interval,
    Labels,
    Numbers,
    Order,
    QuantileMethod,
)
from riskset._data.frames import listed
from riskset._data.options import INTERVALS, curve_options, is_robust
from riskset._data.rows import Keys, to_frame
from riskset._data.stream import AnyData
from riskset._data.surv import Surv, outcome_of
from riskset._estimators.nonparametric.checks import warn_of_premature_end
from riskset._estimators.nonparametric.display import Headcount, n_risk, time_unit
from riskset._estimators.nonparametric.logrank import LogRank
from riskset._estimators.nonparametric.pairs import label_pairs
from riskset._execution.curves import read_counts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CurveKind: TypeAlias = Literal["survival", "failure", "cumulative_hazard", "loglog"]

_COUNTS = ("time", "n_risk", "n_event", "n_censor")
_BAND = ("survival", "std_error", "lower", "upper")


@advising
def risk_table(
    data: AnyData, y: Surv, *, by: Columns | None = None, progress: ProgressOption = None
) -> pl.DataFrame:
    """Count who is at risk, and who leaves, at each exit time.

    Returns:
        The `by` columns, then `time, n_risk, n_event, n_censor`.
    """
    outcome = outcome_of(y)
    outcome.require("risk_table", "right", "competing")
    rows = read_counts("risk_table", data, outcome, progress, strata=listed("by", by))
    return rows.keys("strata").label(_native.risk_table(rows.sample))


@result
class Curve(Estimate):
    """A step function for each group.

    Attributes:
        level: The coverage of the intervals.
        robust: Whether the errors are those of the infinitesimal jackknife.
    """

    level: float
    robust: bool = False
    _curve: _native.Curve
    _keys: Keys
    _start: float | None
    _delayed: bool
    _unit: str | None = None
    _headcount: Headcount | None = None

    _KIND: ClassVar[CurveKind] = "survival"

    @cached_property
    def table(self) -> pl.DataFrame:
        """The risk table, then the estimate with its `std_error`, `lower` and `upper`."""
        return self._keys.label(self._curve.table())

    def at(self, times: Numbers, *, beyond: Beyond = "null") -> pl.DataFrame:
        """Read the curve, and the number at risk, at any times.

        Args:
            times: One time or several.
            beyond: After a group's last observed time its curve is null, unless survival has
                reached 0. `"last"` carries the last value forward instead.
        """
        one_of("beyond", beyond, *get_args(Beyond))
        return self._keys.label(self._curve.at(errors.times("times", times), beyond))

    def plot(
        self,
        kind: CurveKind | None = None,
        *,
        ax: "Axes | None" = None,
        band: bool | None = None,
        censors: bool | None = None,
        at_risk: bool | Numbers | None = None,
        p_value: bool | LogRank = False,
        until: float | None = None,
        labels: Labels | None = None,
        colors: Colors | None = None,
        order: Order | None = None,
        title: str | None = None,
    ) -> "Axes":
        """Draw the curves, with bands, censoring marks and the numbers at risk.

        Args:
            kind: `"survival"`; `"failure"`, 1 − S; `"cumulative_hazard"`, −log S; or `"loglog"`,
                log(−log S) against log time, on which proportional hazards are parallel and which
                is bare by default. The default is what was estimated.
            ax: Where to draw. By default a new figure is made.
            band: Whether to shade the pointwise intervals. By default, for up to four curves.
            censors: Whether to mark censorings. By default, unless a curve has over 200 such times.
            at_risk: Whether to put the numbers at risk under the ticks, or the times to tick.
                They count subjects, whatever their weights.
            p_value: True adds the log-rank test of the curves over all their follow-up. With
                weights or clusters, or for strata or a weighting, give the result of `logrank`.
            until: The last time to show.
            labels: Names for the curves: a mapping from the groups' keys, or a list in their order.
            colors: Their colours, as such a mapping or list; or one for all, with different dashes.
            order: The keys in the order of the legend. Any that are left out come after them.
            title: A title above the plot.
        """
        from riskset._estimators.nonparametric import notes
        from riskset._plot.groups import Choices
        from riskset._plot.steps import curves

        if p_value is True:
            note = notes.of_curves(self._curve, self.robust, self._delayed)
        else:
            note = "" if p_value is False else notes.of_logrank(self._keys.frame, p_value)
        return curves(
            self._keys.frame,
            to_frame(self._curve.table()),
            self._KIND if kind is None else kind,
            self._start or 0.0,
            self._n_risk,
            Choices(ax, labels, colors, order, title, self._unit),
            band=band,
            censors=censors,
            at_risk=at_risk,
            note=note,
            until=until,
        )

    def _n_risk(self, group: int, times: list[float]) -> list[float]:
        return n_risk(self._headcount.curve if self._headcount else self._curve, group, times)

    def _follow_up(self) -> list[tuple[float, pl.Series]]:
        """For each group of a plot, when its follow-up begins, and its exit times."""
        from riskset._plot import style, thin
        from riskset._plot.at_risk import first_entry

        style.check_count(count := self._keys.frame.height or 1)
        exits = [own["time"] for own in thin.groups(to_frame(self._curve.table()), count)]
        at_risk, start = partial(n_risk, self._curve), self._start or 0.0
        return [(first_entry(at_risk, group, start, own), own) for group, own in enumerate(exits)]

    def _heading(self) -> list[str]:
        given = [] if self._start is None else [f"given survival beyond {number(self._start)}"]
        return [self._size(), *given, *["robust standard errors"] * self.robust]


@result
class KaplanMeier(Curve):
    """Survival curves, from `kaplan_meier`."""

    def quantile(self, q: Numbers, *, method: QuantileMethod = "first") -> pl.DataFrame:
        """The times by which a share `q` have had the event; null where not reached.

        Args:
            q: One share or several, each above 0 and at most 1.
            method: `"first"` gives the smallest time at which survival is at most 1 − q. Where
                survival stays at exactly that, `"midpoint"` gives the middle of the plateau.

        Returns:
            The `by` columns, then `q, time, lower, upper`.
        """
        one_of("method", method, *get_args(QuantileMethod))
        shares = [a_share(share) for share in several(q)]
        return self._keys.label(self._curve.quantiles(shares, method))

    def median(self, *, method: QuantileMethod = "first") -> pl.DataFrame:
        """The quantile for q = 0.5."""
        return self.quantile(0.5, method=method)

    def rmst(self, tau: float) -> pl.DataFrame:
        """The restricted mean survival time: the area under the curve from 0 to `tau`.

        It is null for a group whose follow-up ends before `tau`, unless survival has reached 0.
        With `start`, it is the mean of min(T, tau) given T > start, still counted from 0.

        Returns:
            The `by` columns, then `rmst, std_error, lower, upper`. The interval is symmetric.
        """
        return self._keys.label(self._curve.rmst(a_time("tau", tau)))

    def compare_rmst(self, tau: float) -> pl.DataFrame:
        """Compare the restricted means of every pair of groups, unadjusted for their number.

        Robust errors allow for clusters that have rows in both groups.

        Returns:
            `first, second` (the keys; structs if `by` has several columns), then `difference`
            (first − second), `std_error, lower, upper, p_value`, and `ratio` (first / second),
            `ratio_lower, ratio_upper`.
        """
        if not self._keys.names:
            raise DataError("compare_rmst needs groups: give by= to kaplan_meier")
        return label_pairs(self._keys, self._curve.compare_rmst(a_time("tau", tau)))

    def _summary(self) -> Summary:
        overview, median = self._keys.label(self._curve.overview()), self.median()
        pairs = zip(median["time"], overview["last_time"], strict=True)
        times = [
            number(t) if t is not None or last is None else f"> {number(last)}" for t, last in pairs
        ]
        table = overview.drop("last_time").hstack(
            [pl.Series("median time", times), median["lower"], median["upper"]]
        )
        note = f"lower and upper are the median's {number(100 * self.level)}% limits"
        return Summary("Kaplan-Meier estimate", [*self._heading(), table, note], "n_event")


@result
class NelsonAalen(Curve):
    """Cumulative hazard curves, from `nelson_aalen`. Their `survival` column is exp(−H)."""

    _KIND: ClassVar[CurveKind] = "cumulative_hazard"

    def smoothed_hazard(self, times: Numbers, *, bandwidth: float) -> pl.DataFrame:
        """The hazard rate, by Epanechnikov's kernel, corrected at both ends of follow-up.

        Args:
            times: One time or several. The hazard is null before a group's first entry (or
                `start`) and after its last observed time.
            bandwidth: Events less than this far from a time count towards its hazard.

        Returns:
            The `by` columns, then `time, hazard, std_error, lower, upper`. The error does not
            include the bias that smoothing brings.
        """
        at = errors.times("times", times)
        return self._keys.label(self._curve.smoothed_hazard(at, _a_bandwidth(bandwidth)))

    def plot_hazard(
        self,
        *,
        bandwidth: float,
        ax: "Axes | None" = None,
        band: bool | None = None,
        until: float | None = None,
        labels: Labels | None = None,
        colors: Colors | None = None,
        order: Order | None = None,
        title: str | None = None,
    ) -> "Axes":
        """Draw `smoothed_hazard` over the follow-up. The other arguments are those of `plot`."""
        from riskset._plot.groups import Choices
        from riskset._plot.hazard import grid, smoothed

        keys, bandwidth = self._keys.frame, _a_bandwidth(bandwidth)
        ends = to_frame(self._curve.overview())["last_time"]
        first = min(entry for entry, _ in self._follow_up())
        times = grid(self._start or 0.0, first, ends, bandwidth, until).tolist()
        table = to_frame(self._curve.smoothed_hazard(times, bandwidth))
        choices = Choices(ax, labels, colors, order, title, self._unit)
        return smoothed(keys, table, choices, band=band, until=until)

    def _summary(self) -> Summary:
        last = self.table.group_by(self._keys.names or None, maintain_order=True).last()
        table = last.select(*self._keys.names, "time", "cumulative_hazard", *_BAND[1:])
        note = f"values at the last observed time, with {number(100 * self.level)}% limits"
        return Summary("Nelson-Aalen estimate", [*self._heading(), table, note], "time")


def _a_bandwidth(bandwidth: float) -> float:
    if (width := finite("bandwidth", bandwidth)) <= 0:
        raise DataError(f"bandwidth must be above 0; got {bandwidth!r}")
    return width


def _estimate(
    name: str,
    data: AnyData,
    y: Surv,
    by: Columns | None,
    cluster: Columns | None,
    options: "_native.CurveOptions",
    progress: ProgressOption,
) -> dict[str, Any]:
    """The fields of a `Curve`, by the native estimator `name`."""
    outcome = outcome_of(y)
    outcome.require(name, "right")
    clusters, groups = listed("cluster", cluster), listed("by", by)
    outcome = outcome.with_errors(clusters)
    rows = read_counts(name, data, outcome, progress, strata=groups, cluster=clusters)
    keys = rows.keys("strata")
    if groups:
        keys.check([*_COUNTS, *_BAND, *["cumulative_hazard"] * (name == "nelson_aalen")])
    return rows.size() | {
        "level": options["level"],
        "robust": is_robust(outcome, clusters),
        "_curve": getattr(_native, name)(rows.sample, options),
        "_keys": keys,
        "_start": options["start"],
        "_delayed": outcome.is_delayed,
        "_unit": time_unit(data, outcome, rows),
        "_headcount": Headcount.of(rows, outcome),
    }


@advising
def kaplan_meier(
    data: AnyData,
    y: Surv,
    *,
    by: Columns | None = None,
    level: float = 0.95,
    interval: Interval = "log",
    start: float | None = None,
    cluster: Columns | None = None,
    progress: ProgressOption = None,
) -> KaplanMeier:
    """Estimate survival by the product-limit method, with Greenwood's errors.

    With `cluster`, or an outcome that has `weights`, the errors are robust: those of the
    infinitesimal jackknife over clusters, else over subjects (`id`), else over rows.

    Args:
        data: The table, a `stream`, or a Dask DataFrame.
        y: The outcome.
        by: Columns whose groups get a curve each.
        level: The coverage of the pointwise intervals.
        interval: The scale on which they are symmetric.
        start: Conditions on surviving beyond this time.
        cluster: Columns that mark rows which may depend on each other.
        progress: Whether a stream or Dask DataFrame shows a bar, or a function to tell; see `cox`.
    """
    options = curve_options(level, interval, start, INTERVALS)
    curves = KaplanMeier(**_estimate("kaplan_meier", data, y, by, cluster, options, progress))
    advice = "Condition on a later time with start=, or use nelson_aalen"
    warn_of_premature_end(curves._curve.premature_end(), curves._keys, advice)
    return curves


@advising
def nelson_aalen(
    data: AnyData,
    y: Surv,
    *,
    by: Columns | None = None,
    level: float = 0.95,
    interval: Literal["log", "plain"] = "log",
    start: float | None = None,
    cluster: Columns | None = None,
    progress: ProgressOption = None,
) -> NelsonAalen:
    """Estimate the cumulative hazard Σ d/n, with variance Σ d/n².

    The arguments, and the robust errors under `cluster` or `weights`, are those of `kaplan_meier`.
    """
    options = curve_options(level, interval, start, ("log", "plain"))
    return NelsonAalen(**_estimate("nelson_aalen", data, y, by, cluster, options, progress))
