"""A model's curves: for chosen rows, or over the estimate that needs no model."""

from typing import Any

import polars as pl
from matplotlib.axes import Axes

from riskset._base.types import Labels
from riskset._plot import style
from riskset._plot.axes import probability_axis, time_axis
from riskset._plot.panel import Panel


def predicted(
    keys: pl.DataFrame,
    table: pl.DataFrame,
    is_smooth: bool,
    ax: Axes | None,
    until: float | None,
    labels: Labels | None,
) -> Axes:
    """`table` has the same times for each of the `keys` in turn, and the curves last."""
    names, column = style.names(keys, labels), table.columns[-1]
    panel = Panel.on(ax)
    joined = "default" if is_smooth else "steps-post"
    for name, own in zip(names, table.iter_slices(table.height // len(names)), strict=True):
        panel.line(
            own["time"].to_numpy(),
            own[column].to_numpy(),
            name,
            drawstyle=joined,
            **panel.next_look(),
        )
    time_axis(panel.ax, 0.0, until)
    if column == "survival":
        probability_axis(panel.ax)
    else:
        panel.ax.set_ylim(bottom=0, auto=None)
    panel.legend(style.heading(keys, labels))
    return panel.finish("Time", f"Predicted {'cumulative ' * (column == 'incidence')}{column}")


def over_curves(
    keys: pl.DataFrame,
    fitted: list[pl.DataFrame | None],
    name: str,
    ax: Axes,
    labels: Labels | None,
) -> Axes:
    """Adds a fitted curve, where there is one, to each of the curves last drawn on `ax`."""
    panel, alone, drawn = Panel.on(ax), len(fitted) == 1, ax.lines[-len(fitted) :]
    dashed: dict[str, Any] = {"linestyle": (0, (4, 1.5)), "linewidth": 1.8}
    for table, steps in zip(fitted, drawn, strict=True):
        if table is not None:
            steps.set_linewidth(1)
            colour = style.COLOURS[1] if alone else steps.get_color()
            ax.plot(table["time"], table["survival"], color=colour, **dashed)
    if alone and labels is None:
        drawn[0].set_label("Kaplan-Meier")
    panel.line([], [], name, color=style.COLOURS[1] if alone else "black", **dashed)
    panel.legend(style.heading(keys, labels))
    return panel.finish(ax.get_xlabel(), ax.get_ylabel())
