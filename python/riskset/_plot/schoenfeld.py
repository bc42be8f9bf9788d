"""Scaled Schoenfeld residuals against time: a coefficient as it would be if it could drift."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from riskset._base.errors import DataError
from riskset._base.summary import number
from riskset._base.types import Matrix
from riskset._plot import p_values, style, thin
from riskset._plot.axes import plain_log
from riskset._plot.panel import Panel

_TICKS = 6
_MOST_PANELS = 36
_PANEL_INCHES = (4.0, 3.2)
# The share of the data's height that is added above them, for the legend.
_HEADROOM = 0.45
_SCALES = {"km": "Kaplan-Meier scale", "log": "log scale", "identity": ""}


@dataclass(frozen=True)
class Drift:
    """One coefficient's residuals, and its row of the fit's table with the test's `p_value`."""

    term: str
    status: str
    estimate: float
    p_value: float | None
    residuals: Matrix
    # `estimate, lower, upper` at even steps of the transformed time.
    line: pl.DataFrame


@dataclass(frozen=True)
class Events:
    """The times of the events, and their transform g."""

    time: Matrix
    g: Matrix
    transform: str
    unit: str | None


def given_axes(ax: Axes | Sequence[Axes] | None, count: int) -> list[Axes] | None:
    """The user's Axes, which must be one for each of `count` coefficients."""
    if not 0 < count <= _MOST_PANELS:
        raise DataError(
            f"a figure shows from 1 to {_MOST_PANELS} coefficients, and this would have {count:,}. "
            "Give term= a list of some"
        )
    if ax is None:
        return None
    axes = list(np.array(ax, dtype=object).ravel())
    if len(axes) != count or not all(isinstance(one, Axes) for one in axes):
        raise DataError(
            f"ax must be one Matplotlib Axes for each of the {count} coefficients. Give term= to "
            "choose among them"
        )
    return axes


def schoenfeld(
    events: Events,
    drifts: list[Drift],
    axes: list[Axes] | None,
    *,
    band: bool,
    points: bool,
    title: str | None,
    overall: float | None,
) -> Axes:
    """A panel for each coefficient. A figure of several gives the `overall` p-value too."""
    if axes is None and len(drifts) > 1:
        note = p_values.note("Test of proportional hazards for all terms,", overall)
        axes, title = _grid(len(drifts), f"{title}\n{note}" if title else note), None
    places: Sequence[Axes | None] = axes or [None]
    drawn: list[Axes] = []
    for drift, ax in zip(drifts, places, strict=True):
        panel = Panel.on(ax)
        if drift.status == "ok":
            _draw(panel, events, drift, band, points)
        else:
            panel.ax.text(0.5, 0.5, drift.status, ha="center", transform=panel.ax.transAxes)
            panel.ax.set(xticks=[], yticks=[])
        x = style.time_label(events.unit, _SCALES[events.transform])
        y = "Scaled Schoenfeld residual\n" if points else "Coefficient\n"
        drawn.append(panel.finish(x, y + style.literal(drift.term), title=None if drawn else title))
    return drawn[0]


def _grid(count: int, title: str) -> list[Axes]:
    from matplotlib import pyplot

    across = 3 if count == 3 else math.ceil(math.sqrt(count))
    down = math.ceil(count / across)
    size = (across * _PANEL_INCHES[0], down * _PANEL_INCHES[1] + 0.4)
    figure = pyplot.figure(figsize=size, layout="constrained")
    figure.suptitle(title.replace("$", r"\$"))
    return [figure.add_subplot(down, across, place + 1) for place in range(count)]


def _draw(panel: Panel, events: Events, drift: Drift, band: bool, points: bool) -> None:
    ax, g, on_log = panel.ax, events.g, events.transform == "log"
    if points:
        x, shown = events.time if on_log else g, thin.points(g, drift.residuals)
        dots: dict[str, Any] = {"s": 10, "color": "#888888", "alpha": 0.6, "linewidths": 0}
        ax.scatter(x[shown], drift.residuals[shown], **dots)
    grid = np.linspace(g[0], g[-1], drift.line.height)
    along, (estimate, lower, upper) = np.exp(grid) if on_log else grid, drift.line.to_numpy().T
    line = panel.line(along, estimate, "LOESS", linewidth=2, **panel.next_look())
    if band:
        panel.band(along, lower, upper, line)
    fitted = number(drift.estimate, 3).replace("-", "\N{MINUS SIGN}")
    ax.axhline(drift.estimate, label=f"Fitted coefficient = {fitted}", **style.GUIDE)
    low, high = min(ax.dataLim.y0, drift.estimate), max(ax.dataLim.y1, drift.estimate)
    if low < high:
        ax.set_ylim(low - 0.05 * (high - low), high + _HEADROOM * (high - low))
    if on_log:
        ax.set_xscale("log")
        plain_log(ax)
    if events.transform == "km":
        _tick_times(ax, events.time, g)
    panel.note(p_values.note("Schoenfeld test", drift.p_value))
    panel.legend()


def _tick_times(ax: Axes, time: Matrix, g: Matrix) -> None:
    near = time[np.searchsorted(g, np.linspace(g[0], g[-1], _TICKS))]
    ticks = np.unique([float(f"{t:.2g}") for t in near]).clip(time[0], time[-1])
    # Where two digits cannot tell the times apart, they are given in full.
    ticks = ticks if len(ticks) == len(set(near)) else np.unique(near)
    ax.set_xticks(np.interp(ticks, time, g), [f"{t:.4g}" if t < 1e3 else f"{t:.0f}" for t in ticks])
