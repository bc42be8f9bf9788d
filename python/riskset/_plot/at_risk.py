"""The table of numbers at risk, under the ticks of the time axis."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, Self, TypeAlias

import numpy as np
import polars as pl
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.text import Annotation
from matplotlib.transforms import Affine2D, ScaledTranslation

from riskset._base import errors
from riskset._base.types import Matrix, Numbers
from riskset._plot import style

# How many are at risk in one group at some times, which change with the ticks.
NumberAtRisk: TypeAlias = Callable[[int, list[float]], list[float]]

_KEY, _GAP = 18.0, 5.0


@dataclass(frozen=True)
class Row:
    """A group's name, the line that stands for it if any, and how many are at risk at any times."""

    name: str
    line: Line2D | None
    n_risk: Callable[[list[float]], list[float]]
    most: float
    first_entry: float = 0.0

    @classmethod
    def of(
        cls, name: str, line: Line2D | None, n_risk: NumberAtRisk, group: int, times: Matrix
    ) -> Self:
        """The row of a group whose curve has these `times`."""
        some = times[:: len(times) // 100 + 1].tolist()
        most = max(n_risk(group, some), default=0.0)
        return cls(name, line, partial(n_risk, group), most, some[0] if some else 0.0)

    def counts(self, times: list[float]) -> list[float]:
        """Nobody is yet at risk at the first entry, so there it is those who enter, as at 0."""
        counts = self.n_risk(times)
        return [
            self.n_risk([time * (1 + 1e-9)])[0]
            if not count and math.isclose(time, self.first_entry, rel_tol=1e-10)
            else count
            for time, count in zip(times, counts, strict=True)
        ]


def first_entry(n_risk: NumberAtRisk, group: int, start: float, exits: pl.Series) -> float:
    """When a group's follow-up begins. Its curve is conditional on that time."""
    if exits.is_empty():
        return math.inf
    if n_risk(group, [start])[0] > 0:
        return start
    before, after = start, exits[0]
    # Eight searches among 64 times leave only the tolerance of ties, which the rounding removes.
    for _ in range(8):
        times = np.linspace(before, after, 64).tolist()
        place = int(np.argmax(np.array(n_risk(group, times)) > 0))
        before, after = times[max(place - 1, 0)], times[place]
    return min(float(f"{before:.11g}"), float(exits[0]))


def ticks_asked(at_risk: bool | Numbers | None, default: bool) -> list[float] | None:
    """What a plot's `at_risk` asks for: None for no table, and no times for the usual ticks."""
    if isinstance(at_risk, bool | None):
        return [] if style.wanted("at_risk", at_risk, default) else None
    return errors.times("at_risk", at_risk) or None


def _text(count: float) -> str:
    """An old pickle has sums of weights, and a small one must not read as nobody."""
    return f"{count:,.0f}" if count >= 10 or count.is_integer() else f"{count:.2g}"


class AtRisk:
    """The counts follow the ticks, so they stay true when a user changes those or the limits.

    Attributes:
        height: The points that the table needs below the axis' own label.
        left: The points that its names need to the left of the Axes.
    """

    def __init__(self, ax: Axes) -> None:
        self.rows: list[Row] = []
        self.height = self.left = 0.0
        self._ax, self._size = ax, style.small()
        self._top = 4.2 * rcParams["font.size"]
        self._depths: list[float] = []
        self._times: list[float] | None = None
        self._cells: list[Annotation] = []
        self._cell_width = 0.0

    def extend(self, rows: list[Row]) -> None:
        step = style.LEADING * self._size
        widest = max(style.width(_text(float(row.most)), self._size) for row in rows)
        self._cell_width = max(self._cell_width, widest)
        edge = self._cell_width / 2 + 2 * _GAP
        if not self.rows:
            self._write("Number at risk", 0, -widest / 2, self._top + step / 2, weight="bold")
            self.height = step + 4
        for row in rows:
            name = style.literal(row.name)
            tall = step * (1 + name.count("\n")) + 2
            depth = self._top + self.height + tall / 2
            indent = edge
            if row.line:
                self._key(row.line, -edge, depth)
                indent += _KEY + _GAP
            self._write(name, 0, -indent, depth, ha="right")
            self.left = max(self.left, indent + style.width(name, self._size))
            self.height += tall
            self._depths.append(depth)
        self.height += self._size
        self.rows += rows
        self._times = None

    def refresh(self) -> None:
        """Write the counts under the ticks as they are now."""
        if not self.rows or (times := self._ticks()) == self._times:
            return
        for cell in self._cells:
            cell.remove()
        self._times, below = times, self._ax.get_xaxis_transform()
        self._cells = [
            self._write(_text(count), time, 0, depth, ha="center", xycoords=below)
            for row, depth in zip(self.rows, self._depths, strict=True)
            for time, count in zip(times, row.counts(times), strict=True)
        ]

    def _ticks(self) -> list[float]:
        """The ticks in view, or every other one and so on where the counts would collide."""
        ax = self._ax
        low, high = sorted(ax.get_xlim())
        slack = 1e-9 * (high - low)
        ticks = sorted(
            {float(t) for t in ax.get_xticks() if max(low - slack, 0) <= t <= high + slack}
        )
        places = [ax.transData.transform((t, 1))[0] * 72 / ax.figure.dpi for t in ticks]
        room = min((abs(b - a) for a, b in pairwise(places)), default=math.inf)
        return ticks[:: max(1, math.ceil((self._cell_width + _GAP) / room))]

    def _write(self, text: str, x: float, shift: float, depth: float, **options: Any) -> Annotation:
        options.setdefault("xycoords", "axes fraction")
        return self._ax.annotate(
            text,
            (x, 0),
            (shift, -depth),
            textcoords="offset points",
            annotation_clip=False,
            fontsize=self._size,
            va="center",
            **options,
        )

    def _key(self, line: Line2D, right: float, depth: float) -> None:
        ax = self._ax
        points = Affine2D().scale(1 / 72) + ax.figure.dpi_scale_trans
        key = PathPatch(
            Path([(right - _KEY, -depth), (right, -depth)]),
            transform=points + ScaledTranslation(0, 0, ax.transAxes),  # type: ignore[arg-type]
            edgecolor=line.get_color(),
            linestyle=line.get_linestyle(),
            linewidth=line.get_linewidth(),
            fill=False,
            clip_on=False,
        )
        ax.add_artist(key)
