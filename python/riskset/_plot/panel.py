"""One Axes, with room around it for what a plot writes beside and below it."""

from collections.abc import Callable, Sequence
from typing import Any, Self, TypeAlias

from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.transforms import Bbox

from riskset._base.errors import DataError
from riskset._plot import style
from riskset._plot.at_risk import AtRisk, Row

# A group: each of its columns with the text of its value.
Key: TypeAlias = frozenset[tuple[str, str]]

# The points to the left of an Axes that any layout leaves for its tick labels.
_USUAL_MARGIN = 30.0
_LEAST_SHARE = 0.2
_PLOT_SIZE = (400.0, 290.0)


class Panel:
    """An Axes' locator, which shrinks it within its own place to fit tables and legends.

    So nothing is clipped or runs into a neighbour, whatever lays out the user's figure, and that
    layout is never changed. Plots on one Axes share a panel, and with it colours and a table.
    """

    def __init__(self, ax: Axes, owns_figure: bool) -> None:
        self.ax, self.table = ax, AtRisk(ax)
        self.left = self.right = 0.0
        self.groups: dict[Key, style.Look] = {}
        self._owns_figure = owns_figure
        self._looks: list[style.Look] = []
        self._notes: list[Rectangle] = []
        # Clearing the Axes replaces its title, by which a stale panel is known.
        self._title = ax.title
        outer: Any = ax.get_axes_locator()
        self._outer: Callable[[Axes, RendererBase | None], Bbox] | None = (
            outer._outer if isinstance(outer, Panel) else outer
        )
        ax.set_axes_locator(self)  # type: ignore[arg-type]
        ax.spines[["top", "right"]].set_visible(False)

    @classmethod
    def on(cls, ax: Axes | None) -> Self:
        """The panel of `ax`, or of a new figure."""
        if ax is None:
            from matplotlib import pyplot

            return cls(pyplot.subplots(layout="constrained")[1], owns_figure=True)
        if not isinstance(ax, Axes):
            raise DataError(f"ax must be one Matplotlib Axes; got a {type(ax).__name__}")
        return cls._existing(ax) or cls(ax, False)

    @classmethod
    def _existing(cls, ax: Axes) -> Self | None:
        known = ax.get_axes_locator()
        return known if isinstance(known, cls) and known._title is ax.title else None

    def __call__(self, ax: Axes, renderer: RendererBase | None) -> Bbox:
        place = self._outer(ax, renderer) if self._outer else ax.get_position(original=True)
        if self._title is not ax.title:
            return place
        self.table.refresh()
        across, up = (side * 72 / ax.figure.dpi for side in ax.figure.bbox.size)
        left, right, bottom = self._inset() / across, self.right / across, self.table.height / up
        most = 1 - _LEAST_SHARE
        squeeze = min(1.0, most * place.width / (left + right)) if left + right else 1.0
        return Bbox.from_extents(
            place.x0 + left * squeeze,
            place.y0 + min(bottom, most * place.height),
            place.x1 - right * squeeze,
            place.y1,
        )

    def get_subplotspec(self) -> SubplotSpec | None:
        """`tight_layout` asks this of a locator."""
        return self.ax.get_subplotspec()

    def next_look(self) -> style.Look:
        """A colour and dashes that no earlier curve on this Axes has."""
        return self.claim(self.free_look(0))

    def free_look(self, place: int, taken: Sequence[style.Look] = ()) -> style.Look:
        """The look of a place, or else the first that is neither on this Axes nor `taken`."""
        looks = map(style.look, [place, *range(style.MOST_CURVES)])
        free = (look for look in looks if look not in self._looks and look not in taken)
        return next(free, style.look(place))

    def claim(self, look: style.Look) -> style.Look:
        """`look` for a new curve, with other dashes if an earlier one on this Axes has it."""
        variants = (look | {"linestyle": dashes} for dashes in (look["linestyle"], *style.DASHES))
        self._looks.append(next((own for own in variants if own not in self._looks), look))
        return self._looks[-1]

    def group_looks(self) -> dict[Key, style.Look]:
        """The looks that groups have anywhere in the figure."""
        # The figure of a subfigure is the whole one, which is its own figure.
        panels = filter(None, map(self._existing, self.ax.figure.figure.axes))
        return {key: look for panel in (*panels, self) for key, look in panel.groups.items()}

    def line(self, x: Any, y: Any, name: str, **look: Any) -> Line2D:
        return self.ax.plot(x, y, label=style.literal(name) or None, **look)[0]

    def band(self, x: Any, lower: Any, upper: Any, line: Line2D) -> None:
        step: Any = "post" if line.get_drawstyle() == "steps-post" else None
        shade: dict[str, Any] = {"color": line.get_color(), "alpha": 0.13, "linewidth": 0}
        self.ax.fill_between(x, lower, upper, step=step, **shade)

    def count(self, rows: list[Row], ticks: list[float]) -> None:
        """Add rows to the table of numbers at risk, and set the `ticks` if there are any."""
        if ticks:
            self.ax.set_xticks(ticks)
        self.table.extend(rows)
        self.left = self.table.left

    def note(self, text: str) -> None:
        """A line of the legend without a key, since a legend finds a place free of curves."""
        if text:
            self._notes.append(Rectangle((0, 0), 0, 0, alpha=0, label=style.literal(text)))
            self.ax.add_artist(self._notes[-1]).set_in_layout(False)

    def legend(self, title: str = "") -> None:
        """A short legend goes inside. A long one goes beside, unless the table can stand for it."""
        handles, names = self.ax.get_legend_handles_labels()
        keyed = [name for key, name in zip(handles, names, strict=True) if key not in self._notes]
        size, title = style.small(), style.literal(title)
        options: dict[str, Any] = {"frameon": False, "fontsize": size, "title_fontsize": size}
        self.right = 0.0
        if old := self.ax.get_legend():
            old.remove()
        if keyed and sum(1 + name.count("\n") for name in keyed) <= style.FEW + 1:
            self.ax.legend(title=title, alignment="left", **options)
        elif len(keyed) > len(self.table.rows):
            beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
            self.ax.legend(title=title, alignment="left", **beside, **options)
            self.right = max(style.width(name, size) for name in [title, *names]) + 4.5 * size
        elif self._notes:
            self.ax.legend(handles=self._notes, handlelength=0, **options)

    def finish(
        self, x: str, y: str, size: tuple[float, float] = _PLOT_SIZE, *, title: str | None = None
    ) -> Axes:
        """Label the axes. A new figure gets `size` points, and more for what is around them."""
        self.ax.set(xlabel=x, ylabel=y)
        if title:
            self.ax.set_title(title.replace("$", r"\$"), wrap=True)
        if self._owns_figure:
            figure: Any = self.ax.figure
            legend = self.ax.get_legend()
            lines = sum(1.5 + t.get_text().count("\n") for t in legend.texts) if legend else 0
            tall = max(size[1], lines * style.LEADING * style.small() + 50)
            tall += 2 * style.small() * len(self.ax.get_title().splitlines())
            wide = size[0] + self._inset() + self.right
            figure.set_size_inches(wide / 72, (tall + self.table.height) / 72)
        self.ax.apply_aspect(self(self.ax, None))
        self.table.refresh()
        return self.ax

    def _inset(self) -> float:
        return max(0.0, self.left - _USUAL_MARGIN)
