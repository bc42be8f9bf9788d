"""The forest plot of a regression's ratios."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes

from riskset._base.errors import DataError, nearest
from riskset._base.summary import number
from riskset._plot import p_values, style
from riskset._plot.axes import plain_log
from riskset._plot.panel import Panel

_GAP = 12.0
# A ratio beyond exp(±this) is written but not drawn: the axis could not be labelled.
_WIDEST = 200.0


@dataclass(frozen=True)
class _Row:
    name: str
    text: str = ""
    p: str = ""
    # The ratio and its limits.
    ratios: tuple[float, float, float] = (math.nan,) * 3
    is_heading: bool = False
    colour: str = style.COLOURS[0]


def _ratio(value: float) -> str:
    return f"{value:#.3g}".rstrip(".") if math.isfinite(value) else "∞"


def _row(found: Mapping[str, Any]) -> _Row:
    name = found["term"]
    if found["status"] == "reference":
        return _Row(name, "reference", ratios=(1.0, math.nan, math.nan))
    if found["status"] != "ok":
        return _Row(name, found["status"])
    logs = np.array([found["estimate"], found["lower"], found["upper"]], dtype=float)
    with np.errstate(over="ignore"):
        ratio, lower, upper = np.exp(logs)
    limits = "" if np.isnan(lower) else f" ({_ratio(lower)} to {_ratio(upper)})"
    row = _Row(name, _ratio(ratio) + limits, p_values.text(found["p_value"]))
    return row if (abs(logs) > _WIDEST).any() else replace(row, ratios=(ratio, lower, upper))


def forest(
    fits: Mapping[str, list[dict[str, Any]]],
    ratio: str,
    level: float,
    ax: Axes | None,
    labels: Mapping[str, str] | None,
) -> Axes:
    """The rows of each table of coefficients, under its heading if that is not empty."""
    rows: list[_Row] = []
    for index, (heading, table) in enumerate(fits.items()):
        rows += [_Row(heading, is_heading=True)] * bool(heading)
        rows += [replace(_row(row), colour=style.look(index)["color"]) for row in table]
    if all(row.is_heading for row in rows):
        raise DataError("the fit has no covariates, and so no ratios to plot")
    if not isinstance(labels := {} if labels is None else labels, Mapping):
        raise DataError("labels must map terms to the texts to show for them")
    for name in set(labels).difference(known := [row.name for row in rows]):
        raise DataError(
            f"labels has {name!r}, which is no term. {nearest(str(name), known, 'terms')}"
        )
    names = [style.literal(str(labels.get(row.name, row.name))) for row in rows]
    heights = np.array([1 + 0.6 * name.count("\n") for name in names])
    places = heights.cumsum() - heights / 2

    panel, size = Panel.on(ax), float(rcParams["font.size"])
    ax = panel.ax
    ax.set_xscale("log")
    ax.axvline(1, **style.GUIDE)
    estimate, lower, upper = np.array([row.ratios for row in rows]).T
    colours = [row.colour for row in rows]
    fills = ["white" if row.text == "reference" else row.colour for row in rows]
    ax.hlines(places, lower, upper, colors=colours)
    ax.scatter(estimate, places, s=28, marker="s", facecolors=fills, edgecolors=colours, zorder=3)
    drawn = np.log(np.concatenate([estimate, lower, upper, [0.95, 1.05]]))
    low, high = np.nanmin(drawn), np.nanmax(drawn)
    ax.set_xlim(np.exp(low - 0.06 * (high - low)), np.exp(high + 0.06 * (high - low)))
    plain_log(ax)
    # The first row's place above holds the columns' headings.
    ax.set_ylim(heights.sum() + 0.2, -1)
    ax.set_yticks(places, names, fontsize=size)
    for tick, row in zip(ax.get_yticklabels(), rows, strict=True):
        tick.set_fontweight("bold" if row.is_heading else "normal")
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)

    panel.left = 1.1 * max(style.width(name, size) for name in names) + 4
    title = f"Ratio ({number(100 * level)}% CI)"
    panel.right = 0.0
    for column in ([title, *(row.text for row in rows)], ["p", *(row.p for row in rows)]):
        panel.right += _write(ax, column, [-0.5, *places], panel.right + _GAP) + _GAP
    return panel.finish(f"{ratio} (log scale)", "", (260, 60 + 2 * size * (heights.sum() + 1)))


def _write(ax: Axes, column: list[str], places: list[float], shift: float) -> float:
    """Write a column with its heading to the right of the Axes, and give its width."""
    for index, (text, place) in enumerate(zip(column, places, strict=True)):
        ax.annotate(
            text,
            (1, place),
            (shift, 0),
            ax.get_yaxis_transform(),
            "offset points",
            va="center",
            fontsize=style.small(),
            weight="normal" if index else "bold",
        )
    return max(style.width(text, style.small()) for text in column)
