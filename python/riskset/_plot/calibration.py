"""Observed against predicted survival."""

import polars as pl
from matplotlib.axes import Axes

from riskset._plot import style
from riskset._plot.panel import Panel


def calibration(table: pl.DataFrame, x: str, y: str, ax: Axes | None, label: str | None) -> Axes:
    predicted, observed, lower, upper = (
        table.select("predicted", "observed", "lower", "upper").to_numpy().T
    )
    panel = Panel.on(ax)
    ax, look = panel.ax, panel.next_look()
    panel.line(predicted, observed, label or "", marker="o", markersize=4.5, linewidth=1, **look)
    ax.vlines(predicted, lower, upper, color=look["color"], linewidth=1)
    # Both axes have one range, so that agreement is the diagonal.
    low, high = ax.dataLim.get_points().min(), ax.dataLim.get_points().max()
    margin = 0.05 * (high - low) or 0.05
    limits = (max(low - margin, -0.02), min(high + margin, 1.02))
    ax.plot([0, 1], [0, 1], transform=ax.transAxes, **style.GUIDE)
    ax.set(xlim=limits, ylim=limits)
    panel.legend()
    return panel.finish(x.replace("$", r"\$"), y, (310, 300))
