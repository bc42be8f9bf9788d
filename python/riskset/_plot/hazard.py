"""The smoothed hazard."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from riskset._base.types import Labels
from riskset._data.rows import to_frame
from riskset._estimators.nonparametric.checks import a_bandwidth
from riskset._plot import style
from riskset._plot.axes import an_end, time_axis
from riskset._plot.panel import Panel

if TYPE_CHECKING:
    from riskset._estimators.nonparametric.curves import NelsonAalen

# Each point costs a pass over the events within a bandwidth, so a wide kernel gets few points.
_POINTS_A_BANDWIDTH, _FEWEST_POINTS, _MOST_POINTS = 12, 60, 2000


def smoothed(
    curve: NelsonAalen,
    bandwidth: float,
    *,
    ax: Axes | None,
    band: bool | None,
    until: float | None,
    labels: Labels | None,
) -> Axes:
    origin, keys = curve._start or 0.0, curve._keys.frame
    names = style.names(keys, labels)
    band = style.wanted("band", band, len(names) <= style.FEW)
    bandwidth = a_bandwidth(bandwidth)
    ends = to_frame(curve._curve.overview())["last_time"].drop_nulls().to_numpy()
    end = min(an_end(until, origin) or np.inf, ends.max(initial=origin))
    count = np.clip(_POINTS_A_BANDWIDTH * (end - origin) / bandwidth, _FEWEST_POINTS, _MOST_POINTS)
    times = np.union1d(np.linspace(origin, end, int(count)), ends[ends < end])
    tables = curve.smoothed_hazard(times, bandwidth=bandwidth).iter_slices(len(times))

    panel = Panel.on(ax)
    for name, table in zip(names, tables, strict=True):
        hazard, lower, upper = table.select("hazard", "lower", "upper").to_numpy().T
        line = panel.line(times, hazard, name, **panel.next_look())
        if band:
            panel.band(times, lower, upper, line)
    time_axis(panel.ax, origin, until)
    # Where few are at risk the upper limit is so high that it would flatten the curves.
    drawn = (np.nan_to_num(np.asarray(line.get_ydata(), float)) for line in panel.ax.lines)
    peak = max(values.max(initial=0) for values in drawn)
    panel.ax.set_ylim(0, min(panel.ax.dataLim.y1 * 1.05, 1.6 * peak) if peak else None)
    panel.legend(style.heading(keys, labels))
    return panel.finish("Time", "Hazard rate")
