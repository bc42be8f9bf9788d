"""The smoothed hazard."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from riskset._base.types import Matrix
from riskset._plot import style, thin
from riskset._plot.axes import an_end, left_edge, time_axis
from riskset._plot.groups import Choices, Groups
from riskset._plot.panel import Panel

# Each point costs a pass over the events within a bandwidth, so a wide kernel gets few points.
_POINTS_A_BANDWIDTH, _FEWEST_POINTS, _MOST_POINTS = 12, 60, 2000


def grid(
    origin: float, first_entry: float, last_times: pl.Series, bandwidth: float, until: float | None
) -> Matrix:
    """The times at which to read the hazards of groups that are followed until `last_times`."""
    ends = last_times.drop_nulls().to_numpy()
    end = min(an_end(until, origin) or np.inf, ends.max(initial=origin))
    origin = left_edge(origin, first_entry, end)
    count = np.clip(_POINTS_A_BANDWIDTH * (end - origin) / bandwidth, _FEWEST_POINTS, _MOST_POINTS)
    return np.union1d(np.linspace(origin, end, int(count)), ends[(origin < ends) & (ends < end)])


def smoothed(
    keys: pl.DataFrame,
    hazards: pl.DataFrame,
    choices: Choices,
    *,
    band: bool | None,
    until: float | None,
) -> Axes:
    groups = Groups(keys, choices)
    band = style.wanted("band", band, len(groups.names) <= style.FEW)
    panel, tables = Panel.on(choices.ax), thin.groups(hazards, len(groups.names))
    for group, name, look in groups.each(panel):
        table = tables[group]
        times, hazard, lower, upper = table.select("time", "hazard", "lower", "upper").to_numpy().T
        line = panel.line(times, hazard, name, **look)
        if band:
            panel.band(times, lower, upper, line)
    time_axis(panel.ax, times[0], until)
    # Where few are at risk the upper limit is so high that it would flatten the curves.
    drawn = (np.nan_to_num(np.asarray(line.get_ydata(), float)) for line in panel.ax.lines)
    peak = max(values.max(initial=0) for values in drawn)
    panel.ax.set_ylim(0, min(panel.ax.dataLim.y1 * 1.05, 1.6 * peak) if peak else None)
    return groups.finish(panel, style.rate_label("Hazard rate", choices.unit))
