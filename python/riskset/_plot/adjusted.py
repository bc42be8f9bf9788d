"""Adjusted survival curves."""

import polars as pl
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from riskset._base.types import Labels
from riskset._plot import style
from riskset._plot.axes import probability_axis, time_axis
from riskset._plot.panel import Panel

# With fewer times, a line between them would suggest more than is known.
_FEWEST_FOR_A_LINE = 10
_POINTS_APART = 5


def adjusted(
    table: pl.DataFrame,
    *,
    ax: Axes | None,
    band: bool | None,
    labels: Labels | None,
) -> Axes:
    """`table` has the levels first, and the same times for each in turn."""
    keys = table.to_series().unique(maintain_order=True).to_frame()
    names = style.names(keys, labels)
    band = style.wanted("band", band, len(names) <= style.FEW)
    panel = Panel.on(ax)
    tables = table.iter_slices(table.height // len(names))
    for place, (name, own) in enumerate(zip(names, tables, strict=True)):
        time, survival, lower, upper = (
            own.sort("time").select("time", "survival", "lower", "upper").to_numpy().T
        )
        look = panel.next_look()
        if len(time) >= _FEWEST_FOR_A_LINE:
            line = panel.line(time, survival, name, **look)
            if band:
                panel.band(time, lower, upper, line)
        else:
            # Points at one time stand side by side, so that no interval hides another.
            aside = (place - (len(names) - 1) / 2) * _POINTS_APART / 72
            moved = panel.ax.transData + ScaledTranslation(
                aside, 0, panel.ax.figure.dpi_scale_trans
            )
            [line] = panel.ax.plot(
                time, survival, "o", color=look["color"], label=style.literal(name)
            )
            line.set_transform(moved)
            if band:
                panel.ax.vlines(time, lower, upper, color=look["color"]).set_transform(moved)
    time_axis(panel.ax, 0.0, None)
    probability_axis(panel.ax)
    panel.legend(style.heading(keys, labels))
    return panel.finish("Time", "Adjusted survival")
