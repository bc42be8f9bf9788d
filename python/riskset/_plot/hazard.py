"""The smoothed hazard."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from riskset._base.types import Labels, Matrix
from riskset._plot import style, thin
from riskset._plot.axes import an_end, time_axis
from riskset._plot.panel import Panel

# Each point costs a pass over the events within a bandwidth, so a wide kernel gets few points.
_POINTS_A_BANDWIDTH, _FEWEST_POINTS, _MOST_POINTS = 12, 60, 2000


def grid(origin: float, last_times: pl.Series, bandwidth: float, until: float | None) -> Matrix:
    """The times at which to read the hazards of groups that are followed until `last_times`."""
    style.check_count(len(last_times))
    ends = last_times.drop_nulls().to_numpy()
    end = min(an_end(until, origin) or np.inf, ends.max(initial=origin))
    count = np.clip(_POINTS_A_BANDWIDTH * (end - origin) / bandwidth, _FEWEST_POINTS, _MOST_POINTS)
    return np.union1d(np.linspace(origin, end, int(count)), ends[ends < end])


def smoothed(
    keys: pl.DataFrame,
    hazards: pl.DataFrame,
    *,
    ax: Axes | None,
    band: bool | None,
    until: float | None,
    labels: Labels | None,
) -> Axes:
    names = style.names(keys, labels)
    band = style.wanted("band", band, len(names) <= style.FEW)
    panel = Panel.on(ax)
    for name, table in zip(names, thin.groups(hazards, len(names)), strict=True):
        times, hazard, lower, upper = table.select("time", "hazard", "lower", "upper").to_numpy().T
        line = panel.line(times, hazard, name, **panel.next_look())
        if band:
            panel.band(times, lower, upper, line)
    time_axis(panel.ax, times[0], until)
    # Where few are at risk the upper limit is so high that it would flatten the curves.
    drawn = (np.nan_to_num(np.asarray(line.get_ydata(), float)) for line in panel.ax.lines)
    peak = max(values.max(initial=0) for values in drawn)
    panel.ax.set_ylim(0, min(panel.ax.dataLim.y1 * 1.05, 1.6 * peak) if peak else None)
    panel.legend(style.heading(keys, labels))
    return panel.finish("Time", "Hazard rate")
