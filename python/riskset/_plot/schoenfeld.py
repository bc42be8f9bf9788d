"""Scaled Schoenfeld residuals against time: a coefficient as it would be if it could drift."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from riskset._base.types import Matrix
from riskset._plot import style, thin
from riskset._plot.axes import plain_log
from riskset._plot.panel import Panel

_TICKS = 6


def schoenfeld(
    points: pl.DataFrame, line: Matrix, term: str, estimate: float, transform: str, ax: Axes | None
) -> Axes:
    """`points` has each event's `time`, its transform `g`, and the `residual`. The smooth `line`
    has values at even steps of g."""
    time, g, y = (points[name].to_numpy() for name in ("time", "g", "residual"))
    x, grid = time if transform == "log" else g, np.linspace(g[0], g[-1], len(line))
    panel = Panel.on(ax)
    ax, shown = panel.ax, thin.points(g, y)
    ax.scatter(x[shown], y[shown], s=10, color="#888888", alpha=0.6, linewidths=0)
    along = np.exp(grid) if transform == "log" else grid
    panel.line(along, line, "LOESS", linewidth=2, **panel.next_look())
    ax.axhline(estimate, label="Constant coefficient", **style.GUIDE)
    if transform == "log":
        ax.set_xscale("log")
        plain_log(ax)
    if transform == "km":
        near = time[np.searchsorted(x, np.linspace(x[0], x[-1], _TICKS))]
        ticks = np.unique([float(f"{t:.2g}") for t in near]).clip(time[0], time[-1])
        # Where two digits cannot tell the times apart, they are given in full.
        ticks = ticks if len(ticks) == len(set(near)) else np.unique(near)
        ax.set_xticks(
            np.interp(ticks, time, x), [f"{t:.4g}" if t < 1e3 else f"{t:.0f}" for t in ticks]
        )
    panel.legend()
    scale = {"km": " (Kaplan-Meier scale)", "log": " (log scale)", "identity": ""}[transform]
    return panel.finish(f"Time{scale}", f"Scaled Schoenfeld residual\n{style.literal(term)}")
