"""Limits and ticks that several plots share."""

import math

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from riskset._base.errors import DataError, a_time


def an_end(until: float | None, origin: float = 0.0) -> float | None:
    if until is not None and a_time("until", until) <= origin:
        raise DataError(f"until must be after the curves' start, {origin:g}; got {until!r}")
    return until


def time_axis(ax: Axes, origin: float, until: float | None) -> None:
    """Without `until`, the axis still grows for whatever is drawn on it later."""
    if until is not None:
        ax.set_xlim(origin, until)
    elif ax.lines:
        ax.lines[-1].sticky_edges.x[:] = [origin]
        ax.autoscale_view(scaley=False)


def probability_axis(ax: Axes) -> None:
    ax.set_ylim(-0.02, 1.02)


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
