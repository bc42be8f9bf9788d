"""The logarithmic axis on which ratios are drawn."""

import math

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import Locator, LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from riskset._base.types import Matrix

# A ratio beyond exp(±this) is not drawn: the axis could not be labelled.
WIDEST = 200.0


class _Ticks(Locator):
    """A few round numbers, with 1 among them. They follow the limits."""

    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        doublings = math.log2(high / low)
        if doublings < 2.3:
            ticks = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
        elif doublings < 7.3:
            ticks = LogLocator(subs=(1, 2, 5), numticks=99).tick_values(low, high)
        else:
            step = math.ceil(math.log10(high / low) / 5)
            first, last = (math.log10(end) / step for end in (low, high))
            ticks = [10.0 ** (step * k) for k in range(math.ceil(first), math.floor(last) + 1)]
        return [float(tick) for tick in ticks if low <= tick <= high]


def label(axis: Axis) -> None:
    axis.set_major_locator(_Ticks())
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(NullLocator())


def limits(logs: Matrix) -> tuple[float, float]:
    """Room for some log ratios, and for 1."""
    drawn = np.append(logs, [-0.05, 0.05])
    low, high = np.nanmin(drawn), np.nanmax(drawn)
    return math.exp(low - 0.06 * (high - low)), math.exp(high + 0.06 * (high - low))
