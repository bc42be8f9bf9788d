"""Estimates that are known by intervals of time: life tables and Turnbull's."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from riskset._base.errors import one_of
from riskset._plot import style, thin
from riskset._plot.axes import probability_axis, time_axis
from riskset._plot.groups import Choices, Groups
from riskset._plot.panel import Panel

_TITLES = {"survival": "Survival probability", "hazard": "Hazard rate", "density": "Density"}
_MOST_MARKERS = 40


def life_table(life: pl.DataFrame, kind: str, choices: Choices) -> Axes:
    one_of("kind", kind, *_TITLES)
    size = life["start"].n_unique()
    keys = life.select(life.columns[: life.get_column_index("start")])
    keys = keys.gather_every(size)
    groups, panel = Groups(keys, choices), Panel.on(choices.ax)
    for group, name, look in groups.each(panel):
        table = life.slice(group * size, size)
        breaks, values = np.append(table["start"][0], table["end"]), table[kind].to_numpy()
        if kind == "survival":
            marker = "o" if size <= _MOST_MARKERS else ""
            panel.line(breaks, np.append(1.0, values), name, marker=marker, markersize=3.5, **look)
        else:
            panel.line(breaks.repeat(2)[1:-1], values.repeat(2), name, **look)
    time_axis(panel.ax, life["start"][0], None)
    if kind == "survival":
        probability_axis(panel.ax)
        return groups.finish(panel, _TITLES[kind])
    panel.ax.set_ylim(bottom=0, auto=None)
    return groups.finish(panel, style.rate_label(_TITLES[kind], choices.unit))


def turnbull(keys: pl.DataFrame, estimate: pl.DataFrame, choices: Choices) -> Axes:
    groups, panel = Groups(keys, choices), Panel.on(choices.ax)
    tables = thin.groups(estimate, len(groups.names))
    for group, name, look in groups.each(panel):
        table = tables[group]
        left, right, after = table.select("left", "right", "survival").to_numpy().T
        left, before = np.nan_to_num(left), np.append(1.0, after[:-1])
        rows = thin.steps(left, after)
        # An interval without an end has a null `right`, so the curve stops at its left.
        time = np.append(0.0, np.column_stack([left, right])[rows])
        survival = np.append(1.0, np.column_stack([before, after])[rows])
        line = panel.line(time, survival, name, **look)
        if len(boxes := rows[right[rows] > left[rows]]):
            gap = np.full(len(boxes), np.nan)
            edges = np.column_stack([left[boxes], right[boxes], gap]).ravel()
            panel.band(edges, after[boxes].repeat(3), before[boxes].repeat(3), line)
    time_axis(panel.ax, 0.0, None)
    probability_axis(panel.ax)
    return groups.finish(panel, _TITLES["survival"])
