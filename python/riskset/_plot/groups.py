"""What users choose about a plot of curves, and the name, place and colour of each group."""

from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Any

import polars as pl
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like, to_hex

from riskset._base.errors import DataError
from riskset._base.summary import label
from riskset._base.types import Colors, Label, Labels, Order
from riskset._plot import style
from riskset._plot.panel import Key, Panel
from riskset._terms.labels import place_of


@dataclass(frozen=True)
class Choices:
    """The arguments that every plot of curves takes, and the unit of time if it is known."""

    ax: Axes | None
    labels: Labels | None
    colors: Colors | None
    order: Order | None
    title: str | None
    unit: str | None
    # The levels of some keys in the fitted data, of which a plot may show only a few.
    levels: Mapping[str, Sequence[Label]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        style.check_title(self.title)
        if self.order is not None and not isinstance(style.by_key(self.labels), Mapping | None):
            raise DataError(
                "with order=, a list of labels could follow either order. Give labels as a "
                "mapping from keys to names"
            )


class Groups:
    """The rows of `keys`. Making them checks the choices, so a refusal leaves no figure.

    Attributes:
        names: A name for each.
        order: Their numbers, in the order in which they are shown.
    """

    def __init__(self, keys: pl.DataFrame, choices: Choices) -> None:
        self.names = style.names(keys, choices.labels)
        self.order = _in_order(keys, len(self.names), choices.order)
        self._keys, self._choices = keys, choices
        self._colours = _chosen_colours(keys, self.order, choices.colors)

    def looks(self, panel: Panel) -> list[style.Look]:
        """The user's colour; else the one that the group has in this figure; else the one of its
        place among the levels, if that is free."""
        known, names = panel.group_looks(), set(self._keys.columns)
        keys: list[Key] = [
            frozenset((name, label(value)) for name, value in row.items())
            for row in self._keys.iter_rows(named=True)
        ] or [frozenset()]
        chosen = {group: {"color": own, "linestyle": "-"} for group, own in self._colours.items()}
        taken = [look for key, look in known.items() if {name for name, _ in key} == names]
        taken += chosen.values()
        looks = []
        places = _places(self._keys, self._choices.levels)
        for group, (key, place) in enumerate(zip(keys, places, strict=True)):
            looks.append(chosen.get(group) or known.get(key) or panel.free_look(place, taken))
            taken.append(looks[-1])
            if key:
                panel.groups[key] = known[key] = looks[-1]
        return looks

    def each(self, panel: Panel) -> Iterator[tuple[int, str, style.Look]]:
        """The number, name and look of each group's curve, in the order of showing."""
        looks = [panel.claim(look) for look in self.looks(panel)]
        return ((group, self.names[group], looks[group]) for group in self.order)

    def finish(self, panel: Panel, y: str, scale: str = "") -> Axes:
        """Write the legend, the title and the labels of the axes."""
        panel.legend(style.heading(self._keys, self._choices.labels))
        return panel.finish(
            style.time_label(self._choices.unit, scale), y, title=self._choices.title
        )


def _places(keys: pl.DataFrame, levels: Mapping[str, Sequence[Label]]) -> list[int]:
    """Each group's place in sorted order, among all levels if they are known and few."""
    ranks = []
    for column in keys:
        known: Sequence[Any] = levels.get(column.name, ())
        if isinstance(column.dtype, pl.Enum):
            known = column.dtype.categories.to_list()
        elif column.dtype == pl.Boolean:
            known = (False, True)
        found = [place for value in column if (place := place_of(value, known)) is not None]
        if len(found) == len(column) and keys.width == 1 and len(known) <= len(style.COLOURS):
            return found
        ranks.append(found if len(found) == len(column) else column.rank("dense").to_list())
    rows = list(zip(*ranks, strict=True))
    return [sorted(set(rows)).index(row) for row in rows] or [0]


def _in_order(keys: pl.DataFrame, count: int, order: Order | None) -> list[int]:
    if order is None:
        return list(range(count))
    if isinstance(order, str | Set | Mapping) or not hasattr(order, "__len__"):
        raise DataError(f"order must be a list of the groups' keys; got {order!r:.80}")
    listed = []
    for wanted in order:
        if not (rows := style.rows_with(keys, wanted, "order")[1]):
            raise style.no_key(keys, wanted, "order")
        listed += sorted(rows)
    return list(dict.fromkeys([*listed, *range(count)]))


def _chosen_colours(keys: pl.DataFrame, order: list[int], colors: Colors | None) -> dict[int, str]:
    given: Any = style.by_key(colors)
    if given is None:
        return {}
    if isinstance(given, str) or (
        isinstance(given, tuple) and isinstance(next(iter(given), None), float | int)
    ):
        return dict.fromkeys(order, _a_colour(given))
    if not isinstance(given, Mapping):
        if isinstance(given, Set) or not hasattr(given, "__len__") or len(given) < len(order):
            raise DataError(
                f"colors must be a list with a colour for each of the {len(order)} groups, a "
                "mapping from their keys, or one colour's name"
            )
        return dict(zip(order, map(_a_colour, given), strict=False))
    found = {wanted: style.rows_with(keys, wanted, "colors")[1] for wanted in given}
    # A whole key goes last, so that it overrides a single value.
    ranked = sorted(given, key=lambda wanted: isinstance(wanted, tuple))
    chosen = {row: _a_colour(given[wanted]) for wanted in ranked for row in found[wanted]}
    # One palette may serve plots of different groups, but a slip leaves a group without a colour.
    for wanted in (wanted for wanted in given if not found[wanted] and len(chosen) < len(order)):
        raise style.no_key(keys, wanted, "colors")
    return chosen


def _a_colour(colour: Any) -> str:
    if not is_color_like(colour):
        raise DataError(
            f'colors has {colour!r:.40}, which is no colour. Give a name such as "navy", a code '
            'such as "#0072B2", or a tuple of red, green and blue from 0 to 1'
        )
    return to_hex(colour, keep_alpha=True).upper().removesuffix("FF")
