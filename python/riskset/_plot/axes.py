"""Limits and ticks that several plots share."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import (
    LogLocator,
    MaxNLocator,
    NullFormatter,
    ScalarFormatter,
    StrMethodFormatter,
)

from riskset._base.errors import DataError, a_time

# Curves that all stay this close to 0, or to 1, get an axis that fits them.
_RARE = 0.25
# An empty stretch at the start of the time axis is cut off if it takes more than this share.
_EMPTY = 0.1


def an_end(until: float | None, origin: float = 0.0) -> float | None:
    if until is not None and a_time("until", until) <= origin:
        raise DataError(f"until must be after the curves' start, {origin:g}; got {until!r}")
    return until


def left_edge(origin: float, first: float, end: float) -> float:
    """Where the time axis starts, if nothing is known between the `origin` and `first`."""
    return first if origin + _EMPTY * (end - origin) < first < end else origin


def time_axis(ax: Axes, origin: float, until: float | None) -> None:
    """Without `until`, the axis still grows for whatever is drawn on it later."""
    if until is not None:
        sharing = ax.get_shared_x_axes().get_siblings(ax)
        earlier = [edge for one in sharing for line in one.lines for edge in line.sticky_edges.x]
        ax.set_xlim(min([origin, *earlier]), until)
    if ax.lines:
        ax.lines[-1].sticky_edges.x[:] = [origin]
        ax.update_datalim([(origin, 0)], updatey=False)
        ax.autoscale_view(scaley=False)


def probability_axis(ax: Axes) -> None:
    """From 0 to 1, unless events are rare in all that is drawn against this axis."""
    sharing = ax.get_shared_y_axes().get_siblings(ax)
    points = np.vstack(
        [np.empty((0, 2)), *(np.asarray(line.get_xydata()) for a in sharing for line in a.lines)]
    )
    values, low, high = points[np.isfinite(points).all(axis=1), 1], 0.0, 1.0
    if len(values) and 1 - _RARE <= values.min() < 1:
        low = max(low, 1 - 1.1 * (1 - min(one.dataLim.y0 for one in sharing)))
    elif len(values) and 0 < values.max() <= _RARE:
        high = min(high, 1.1 * max(one.dataLim.y1 for one in sharing))
    margin = 0.02 * (high - low)
    ax.set_ylim(low - margin, high + margin)
    if isinstance(formatter := ax.yaxis.get_major_formatter(), ScalarFormatter):
        formatter.set_useOffset(False)


def plain_log(ax: Axes) -> None:
    """Label a logarithmic x axis with plain numbers, of which there are always a few."""
    low, high = ax.get_xlim()
    decades = math.log10(high / low)
    if decades < 0.7:
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    else:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2.2 else (1,)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
