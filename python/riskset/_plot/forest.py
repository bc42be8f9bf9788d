"""The forest plot: a table of ratios, with each drawn beside its counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from riskset._base.summary import number
from riskset._base.types import Matrix
from riskset._plot import p_values, ratios, style
from riskset._plot.panel import Panel

_GAP, _INDENT = 12.0, 10.0
# `style.width` measures plain type.
_BOLD = 1.17
_TEXT_SHARE, _LEAST_SCALE = 0.8, 0.6
_DECIMALS = (2, 3, 4)


@dataclass(frozen=True, eq=False)
class Row:
    name: str
    depth: int = 0
    is_heading: bool = False
    # The numbers of subjects and of events.
    size: tuple[int | None, int | None] = (None, None)
    # The log ratio and its limits, or else a `note` of why there is none.
    logs: Matrix | None = None
    note: str = ""
    p_value: float | None = None
    look: int = 0
    # Whether it heads all the rows of its look, and so takes their colour.
    is_key: bool = False
    # Whether the other rows are to be compared with this one.
    is_overall: bool = False


def forest(
    rows: Sequence[Row],
    ratio: str,
    level: float,
    ax: Axes | None,
    *,
    about: str = "",
    p_title: str = "p",
) -> Axes:
    """`ratio` is what the ratios are called, and `about` says what they compare."""
    names = [style.literal(row.name) for row in rows]
    heights = np.array([1 + 0.7 * name.count("\n") for name in names])
    places = heights.cumsum() - heights / 2
    counts = [
        [title, *("" if (n := row.size[side]) is None else f"{n:,}" for row in rows)]
        for side, title in enumerate(("n", "Events"))
    ]
    before = [column for column in counts if any(column[1:])]
    # "Subdistribution hazard ratio" would make its column twice as wide.
    title = f"{' '.join(ratio.split()[-2:]).capitalize()} ({number(100 * level)}% CI)"
    texts, tests = [title, *_texts(rows)], [p_title, *(_p_text(row.p_value) for row in rows)]
    size = float(rcParams["font.size"])
    left = sum(_GAP + _width(column) for column in before) + _GAP
    left += max(
        style.width(name, size) * (_BOLD if row.is_heading else 1.05) + _INDENT * row.depth
        for name, row in zip(names, rows, strict=True)
    )
    right = 2 * _GAP + _width(texts) + _width(tests)

    panel = Panel.on(ax)
    scale = 1.0 if ax is None else _scale(ax, left + right)
    ax, panel.left, panel.right = panel.ax, scale * left, scale * right
    # The first row's place above holds the columns' headings.
    ax.set_ylim(heights.sum() + 0.2, -1.2)
    _draw(ax, rows, places)
    write, shift = partial(_write, ax, [-0.6, *places], scale), -_GAP
    for column in reversed(before):
        write(column, shift, "right")
        shift -= _GAP + _width(column)
    write(texts, _GAP, "left")
    write(tests, right, "right")
    if scale < 1:
        ax.tick_params(axis="x", labelsize=scale * size)
        ax.xaxis.label.set_fontsize(scale * size)
    ax.tick_params(axis="y", length=0, pad=panel.left)
    ax.set_yticks(places, names, fontsize=scale * size, ha="left")
    for tick, row in zip(ax.get_yticklabels(), rows, strict=True):
        tick.set_fontweight("bold" if row.is_heading else "normal")
        if row.is_key:
            tick.set_color(style.look(row.look)["color"])
        indent = ScaledTranslation(scale * _INDENT * row.depth / 72, 0, ax.figure.dpi_scale_trans)
        tick.set_transform(tick.get_transform() + indent)
    ax.spines["left"].set_visible(False)
    below = f"\n{style.literal(about)}" * bool(about)
    tall = 50 + size * (1.7 * (heights.sum() + 1.4) + style.LEADING * below.count("\n"))
    return panel.finish(f"{ratio} (log scale){below}", "", (230, tall))


def _scale(ax: Axes, needed: float) -> float:
    """How far the type must shrink for `needed` points of text to fit in a user's Axes."""
    room = ax.get_position(original=True).width * ax.figure.bbox.width * 72 / ax.figure.dpi
    return float(np.clip(_TEXT_SHARE * room / needed, _LEAST_SCALE, 1))


def _draw(ax: Axes, rows: Sequence[Row], places: Matrix) -> None:
    logs = np.full((len(rows), 3), np.nan)
    for own, row in zip(logs, rows, strict=True):
        if row.note == "reference":
            own[0] = 0.0
        elif row.logs is not None and not (abs(row.logs) > ratios.WIDEST).any():
            own[:] = row.logs
    estimate, lower, upper = np.exp(logs).T
    colours = [style.look(row.look)["color"] for row in rows]
    fills = ["white" if row.note else colour for row, colour in zip(rows, colours, strict=True)]
    ax.set_xscale("log")
    ax.axvline(1, **style.GUIDE)
    ax.hlines(places, lower, upper, colors=colours)
    ax.scatter(estimate, places, s=28, marker="s", facecolors=fills, edgecolors=colours, zorder=3)
    for i in (i for i, row in enumerate(rows) if row.is_overall and not np.isnan(estimate[i])):
        ax.axvline(estimate[i], color=colours[i], linewidth=0.8, linestyle=":", zorder=1)
        corners = [lower[i], estimate[i], upper[i], estimate[i]]
        ax.fill(corners, places[i] + np.array([0, -0.4, 0, 0.4]), color=colours[i], linewidth=0)
    ax.set_xlim(*ratios.limits(logs))
    ratios.label(ax.xaxis)


def _texts(rows: Sequence[Row]) -> list[str]:
    """All ratios have as many decimals as it takes to tell the closest limits apart."""
    with np.errstate(over="ignore"):
        found = [None if row.logs is None else np.exp(row.logs) for row in rows]
    limits = [own[1:] for own in found if own is not None and not np.isnan(own).any()]
    decimals = next(
        (d for d in _DECIMALS if all(f"{a:.{d}f}" != f"{b:.{d}f}" for a, b in limits)),
        _DECIMALS[-1],
    )

    def text(value: float) -> str:
        if np.isinf(value):
            return "∞"
        return f"{value:.{decimals}f}" if 10.0**-decimals <= value < 1e5 else f"{value:.2g}"

    def with_limits(ratio: float, lower: float, upper: float) -> str:
        return text(ratio) + ("" if np.isnan(lower) else f" ({text(lower)} to {text(upper)})")

    pairs = zip(rows, found, strict=True)
    return [row.note if own is None else with_limits(*own) for row, own in pairs]


def _p_text(p: float | None) -> str:
    """Three decimals, unless those would hide which side of 0.05 it is on."""
    if p is None:
        return ""
    return p_values.text(p) if p < 0.001 or f"{p:.3f}" == "0.050" else f"{p:.3f}"


def _width(column: list[str]) -> float:
    title, *cells = (style.width(text, style.small()) for text in column)
    return max(_BOLD * title, *cells)


def _write(
    ax: Axes, places: list[float], scale: float, column: list[str], shift: float, align: str
) -> None:
    """Write a column with its heading, `shift` points to the right of the Axes, or to its left."""
    for index, (text, place) in enumerate(zip(column, places, strict=True)):
        if text:
            ax.annotate(
                text,
                (int(shift > 0), place),
                (scale * shift, 0),
                ax.get_yaxis_transform(),
                "offset points",
                ha=align,
                va="center_baseline",
                fontsize=scale * style.small(),
                weight="normal" if index else "bold",
            )
