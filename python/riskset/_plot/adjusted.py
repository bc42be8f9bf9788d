"""Adjusted survival curves."""

import polars as pl
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from riskset._plot import style
from riskset._plot.axes import probability_axis, time_axis
from riskset._plot.groups import Choices, Groups
from riskset._plot.panel import Panel

# With fewer times, a line between them would suggest more than is known.
_FEWEST_FOR_A_LINE = 10
_POINTS_APART = 5


def adjusted(table: pl.DataFrame, choices: Choices, band: bool | None) -> Axes:
    """`table` has the levels first, and the same times for each in turn."""
    keys = table.to_series().unique(maintain_order=True).to_frame()
    groups, tables = Groups(keys, choices), list(table.iter_slices(table.height // keys.height))
    band, panel = style.wanted("band", band, keys.height <= style.FEW), Panel.on(choices.ax)
    for place, (group, name, look) in enumerate(groups.each(panel)):
        own = tables[group].sort("time").select("time", "survival", "lower", "upper")
        time, survival, lower, upper = own.to_numpy().T
        line = panel.line(time, survival, name, **look)
        if len(time) < _FEWEST_FOR_A_LINE:
            # Points at one time stand side by side, so that no interval hides another.
            aside = (place - (keys.height - 1) / 2) * _POINTS_APART / 72
            moved = panel.ax.transData + ScaledTranslation(
                aside, 0, panel.ax.figure.dpi_scale_trans
            )
            line.set(linestyle="", marker="o", transform=moved)
            if band:
                panel.ax.vlines(time, lower, upper, color=line.get_color()).set_transform(moved)
        elif band:
            panel.band(time, lower, upper, line)
    time_axis(panel.ax, min(table["time"]) if len(time) >= _FEWEST_FOR_A_LINE else 0.0, None)
    probability_axis(panel.ax)
    return groups.finish(panel, "Adjusted survival")
