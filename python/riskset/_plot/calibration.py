"""Observed against predicted survival."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from riskset._base.summary import number
from riskset._plot import style
from riskset._plot.panel import Panel

if TYPE_CHECKING:
    from riskset._estimators.metrics.calibration import Calibration


def calibration(found: Calibration, ax: Axes | None, label: str | None) -> Axes:
    predicted, observed, lower, upper = (
        found.table.select("predicted", "observed", "lower", "upper").to_numpy().T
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
    x = f"Predicted {found._quantity} at time {number(found.at)}".replace("$", r"\$")
    y = "survival (Kaplan-Meier)" if found.cause is None else "incidence (Aalen-Johansen)"
    return panel.finish(x, f"Observed {y}", (310, 300))
