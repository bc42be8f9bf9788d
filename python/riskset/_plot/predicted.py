"""A model's curves: for chosen rows, or over the estimate that needs no model."""

from typing import Any

import polars as pl
from matplotlib.axes import Axes

from riskset._plot import style
from riskset._plot.axes import probability_axis, time_axis
from riskset._plot.groups import Choices, Groups
from riskset._plot.panel import Panel


def predicted(
    keys: pl.DataFrame,
    table: pl.DataFrame,
    is_smooth: bool,
    until: float | None,
    choices: Choices,
) -> Axes:
    """`table` has the same times for each of the `keys` in turn, and the curves last."""
    groups, column, panel = Groups(keys, choices), table.columns[-1], Panel.on(choices.ax)
    joined, size = "default" if is_smooth else "steps-post", table.height // len(groups.names)
    for group, name, look in groups.each(panel):
        own = table.slice(group * size, size)
        panel.line(own["time"].to_numpy(), own[column].to_numpy(), name, drawstyle=joined, **look)
    time_axis(panel.ax, table["time"][0], until)
    if column == "survival":
        probability_axis(panel.ax)
    else:
        panel.ax.set_ylim(bottom=0, auto=None)
    return groups.finish(panel, f"Predicted {'cumulative ' * (column == 'incidence')}{column}")


def over_curves(
    keys: pl.DataFrame,
    fitted: list[pl.DataFrame | None],
    name: str,
    ax: Axes,
    choices: Choices,
) -> Axes:
    """Adds a fitted curve, where there is one, to each of the curves last drawn on `ax`."""
    panel, alone, drawn = Panel.on(ax), len(fitted) == 1, ax.lines[-len(fitted) :]
    dashed: dict[str, Any] = {"linestyle": (0, (4, 1.5)), "linewidth": 1.8}
    groups = Groups(keys, choices)
    for group, steps in zip(groups.order, drawn, strict=True):
        if (table := fitted[group]) is not None:
            steps.set_linewidth(1)
            colour = style.COLOURS[1] if alone else steps.get_color()
            ax.plot(table["time"], table["survival"], color=colour, **dashed)
    if alone and choices.labels is None:
        drawn[0].set_label("Kaplan-Meier")
    panel.line([], [], name, color=style.COLOURS[1] if alone else "black", **dashed)
    probability_axis(ax)
    return groups.finish(panel, ax.get_ylabel())
