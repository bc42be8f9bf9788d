"""Step curves, and the plot of Kaplan-Meier and Nelson-Aalen."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from riskset._base.errors import DataError, one_of
from riskset._base.types import Matrix, Numbers
from riskset._plot import style, thin
from riskset._plot.at_risk import NumberAtRisk, Row, first_entry, ticks_asked
from riskset._plot.axes import an_end, left_edge, plain_log, probability_axis, time_axis
from riskset._plot.groups import Choices, Groups
from riskset._plot.panel import Panel

# More marks than this merge into a thick line.
_MOST_MARKS = 200
_TITLES = {
    "survival": "Survival probability",
    "failure": "Probability of the event",
    "cumulative_hazard": "Cumulative hazard",
    "loglog": "log(−log S)",
}
# From the column that is estimated to what is drawn.
_SCALES: dict[tuple[str, str], Callable[[Matrix], Matrix]] = {
    ("survival", "failure"): lambda s: 1 - s,
    ("survival", "cumulative_hazard"): lambda s: -np.log(s),
    ("survival", "loglog"): lambda s: np.log(-np.log(s)),
    ("cumulative_hazard", "survival"): lambda h: np.exp(-h),
    ("cumulative_hazard", "failure"): lambda h: -np.expm1(-h),
    ("cumulative_hazard", "loglog"): np.log,
}


@dataclass(frozen=True)
class Steps:
    """One curve, thinned. The rows of `values` are the estimate and its two limits."""

    time: Matrix
    values: Matrix
    # The times of censorings, and the estimate then.
    censored: Matrix

    @classmethod
    def of(cls, table: pl.DataFrame, column: str, origin: float, until: float | None) -> Steps:
        if table.is_empty():
            return cls(np.empty(0), np.empty((3, 0)), np.empty((2, 0)))
        time = table["time"].to_numpy()
        end = time[-1] if until is None else min(until, time[-1])
        time = time[: np.searchsorted(time, end, "right")]
        estimate = table[column].to_numpy()[: len(time)]
        rows = thin.steps(time, estimate)
        values = table.select(column, "lower", "upper")[rows].to_numpy().T
        values = np.hstack([np.full((3, 1), float(column == "survival")), values])
        leaving = table["n_censor"].to_numpy()[: len(time)] if "n_censor" in table else np.empty(0)
        marks = thin.marks(time, np.flatnonzero(leaving > 0))
        return cls(
            np.concatenate([[min(origin, end)], time[rows], [end]]),
            np.hstack([values, values[:, -1:]]),
            np.array([time[marks], estimate[marks]]),
        )

    def on(self, column: str, kind: str) -> Steps:
        """The curve on another scale, where what is infinite is left out."""

        def convert(time: Matrix, values: Matrix) -> Matrix:
            with np.errstate(divide="ignore", invalid="ignore"):
                scaled = _SCALES.get((column, kind), np.asarray)(values)
            return np.where(np.isfinite(scaled) & ((time > 0) | (kind != "loglog")), scaled, np.nan)

        marks = np.array([self.censored[0], convert(*self.censored)])
        return Steps(self.time, convert(self.time, self.values), marks)

    def draw(self, panel: Panel, name: str, band: bool, censors: bool, **look: Any) -> Line2D:
        # A value holds until the next time, even where the next value does not exist.
        ends = np.flatnonzero(np.diff(np.isnan(self.values).sum(axis=0)) > 0) + 1
        time = np.insert(self.time, ends, self.time[ends])
        estimate, lower, upper = np.insert(self.values, ends, self.values[:, ends - 1], axis=1)
        line = panel.line(time, estimate, name, drawstyle="steps-post", **look)
        if band:
            # The limits at the last time have no width, and should not stretch the axis.
            shown = np.searchsorted(time, time[-1:]).sum()
            rows = np.minimum(np.arange(len(time)), max(shown - 1, 0))
            panel.band(time, lower[rows], upper[rows], line)
        if censors and self.censored.size:
            x, y = self.censored
            panel.ax.scatter(x, y, s=36, marker="|", linewidths=1, color=look["color"], zorder=2)
        return line


def edge_of(drawn: list[Steps], origin: float, until: float | None) -> float:
    """Where the time axis of these curves starts."""
    times = [one.time for one in drawn if len(one.time)]
    first = min((own[0] for own in times), default=origin)
    return left_edge(origin, first, until or max((own[-1] for own in times), default=origin))


def curves(
    keys: pl.DataFrame,
    table: pl.DataFrame,
    kind: str,
    origin: float,
    n_risk: NumberAtRisk,
    choices: Choices,
    *,
    band: bool | None,
    censors: bool | None,
    at_risk: bool | Numbers | None,
    note: str,
    until: float | None,
) -> Axes:
    one_of("kind", kind, *_TITLES)
    groups, until, on_log = Groups(keys, choices), an_end(until, origin), kind == "loglog"
    ticks, count = ticks_asked(at_risk, not on_log), len(groups.names)
    column = "cumulative_hazard" if "cumulative_hazard" in table else "survival"
    drawn = [
        Steps.of(own, column, first_entry(n_risk, i, origin, own["time"]), until).on(column, kind)
        for i, own in enumerate(thin.groups(table, count))
    ]
    if on_log and not any(np.isfinite(one.values[0]).any() for one in drawn):
        raise DataError("log(−log S) needs a time above 0 at which survival is between 0 and 1")
    sparse = all(one.censored.shape[1] <= _MOST_MARKS for one in drawn)
    band = style.wanted("band", band, count <= style.FEW and not on_log)
    censors = style.wanted("censors", censors, sparse and not on_log)

    panel = Panel.on(choices.ax)
    lines = {
        i: drawn[i].draw(panel, name, band, censors, **look) for i, name, look in groups.each(panel)
    }
    if on_log:
        panel.ax.set_xscale("log")
        panel.ax.set_xlim(right=until)
        plain_log(panel.ax)
    else:
        time_axis(panel.ax, edge_of(drawn, origin, until), until)
    if kind in ("survival", "failure"):
        probability_axis(panel.ax)
    if ticks is not None:
        rows = [
            Row.of(groups.names[i], line, n_risk, i, drawn[i].time) for i, line in lines.items()
        ]
        panel.count(rows, ticks)
    panel.note(note)
    return groups.finish(panel, _TITLES[kind], "log scale" * on_log)
