"""A ratio against the covariate that it belongs to."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from riskset._base.types import Matrix
from riskset._plot import ratios, style
from riskset._plot.panel import Panel

# How far apart the points of one level are, from one set of ratios to the next.
_DODGE = 0.08


def effect(
    x: Matrix | list[str],
    contrasts: Mapping[str, pl.DataFrame],
    name: str,
    reference: str,
    ratio: str,
    ax: Axes | None,
) -> Axes:
    """Each named table has a log ratio with its limits for each of `x`: numbers, or levels."""
    panel = Panel.on(ax)
    ax = panel.ax
    if ax.get_yscale() != "log":
        ax.set_yscale("log")
        ax.axhline(1, **style.GUIDE)
    for heading, table in contrasts.items():
        logs = table.select("estimate", "lower", "upper").to_numpy().T
        estimate, lower, upper = np.exp(np.where(abs(logs) > ratios.WIDEST, np.nan, logs))
        look = panel.next_look()
        if isinstance(x, list):
            places = np.arange(len(x)) + _DODGE * len(ax.collections)
            panel.line(places, estimate, heading, **look | {"linestyle": "", "marker": "s"})
            ax.vlines(places, lower, upper, colors=look["color"])
            ax.set_xticks(range(len(x)), list(map(style.literal, x)))
            ax.set_xlim(-0.5, len(x) - 0.5)
        else:
            panel.band(x, lower, upper, panel.line(x, estimate, heading, **look))
            ax.margins(x=0)
            ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    ax.set_ylim(*ratios.limits(np.log(ax.dataLim.intervaly)))
    ratios.label(ax.yaxis)
    panel.legend()
    about = style.literal(f"against {name} = {reference}")
    return panel.finish(style.literal(name), f"{ratio} (log scale)\n{about}")
