"""The cumulative incidence of competing causes."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import polars as pl
from matplotlib.axes import Axes

from riskset._base.errors import DataError
from riskset._base.summary import label
from riskset._base.types import Labels, Numbers
from riskset._plot import style, thin
from riskset._plot.at_risk import NumberAtRisk, Row, ticks_asked
from riskset._plot.axes import an_end, time_axis
from riskset._plot.panel import Panel
from riskset._plot.steps import Steps
from riskset._terms.labels import place_of


def incidence(
    keys: pl.DataFrame,
    table: pl.DataFrame,
    n_risk: NumberAtRisk,
    cause: object,
    *,
    ax: Axes | None,
    band: bool | None,
    at_risk: bool | Numbers | None,
    note: str,
    until: float | None,
    labels: Labels | None,
) -> Axes:
    until, ticks = an_end(until), ticks_asked(at_risk, True)
    causes = keys["cause"].unique(maintain_order=True).to_list()
    if not causes:
        raise DataError("there are no events, and so no cause to plot")
    groups = keys.drop("cause").gather_every(len(causes))
    count = keys.height
    shown, each, title = range(count), len(causes), "Cumulative incidence"
    if cause is not None:
        if (place := place_of(cause, causes)) is None:
            raise DataError(f"no row ends in cause {cause!r}. The causes are: {causes}")
        shown, each, keys = shown[place::each], 1, groups
        title += f"\nof {'cause ' * (not isinstance(cause, str))}{style.literal(label(cause))}"
    names = style.names(keys, labels)
    band = style.wanted("band", band, len(names) <= style.FEW)
    tables = thin.groups(table, count)
    drawn = [Steps.of(tables[curve], "incidence", 0.0, until) for curve in shown]

    panel = Panel.on(ax)
    looks = _looks(panel, len(shown) // each, each)
    lines = [
        one.draw(panel, name, band, False, **look)
        for one, name, look in zip(drawn, names, looks, strict=True)
    ]
    time_axis(panel.ax, 0.0, until)
    panel.ax.set_ylim(bottom=0, auto=None)
    if ticks is not None:
        rows = []
        for group, name in enumerate(names if each == 1 else _group_names(keys, groups, labels)):
            first = group * each
            own = partial(n_risk, shown[first])
            # A line stands for a group only if the group's curves share its colour.
            colours = {look["color"] for look in looks[first : first + each]}
            line = lines[first] if len(colours) == 1 else None
            rows.append(Row(name, line, own, max(own(drawn[first].time.tolist()))))
        panel.count(rows, ticks)
    panel.note(note)
    panel.legend(style.heading(keys, labels))
    return panel.finish("Time", title)


def _group_names(keys: pl.DataFrame, groups: pl.DataFrame, labels: Labels | None) -> list[str]:
    """The groups' names, with those of the `labels` that rename a value of theirs."""
    if not isinstance(labels, Mapping):
        return style.names(groups)
    own = {
        wanted: text
        for wanted, text in labels.items()
        if any(name != "cause" for name, _ in style.renamed(keys, {wanted: text})[1])
    }
    return style.names(groups, own)


def _looks(panel: Panel, groups: int, causes: int) -> list[dict[str, Any]]:
    """Colour is the group and dashes are the cause, while there are enough of both."""
    if not (1 < groups <= len(style.COLOURS) and 1 < causes <= len(style.DASHES)):
        return [panel.next_look() for _ in range(groups * causes)]
    colours = [panel.next_look() for _ in range(groups)]
    return [look | {"linestyle": dashes} for look in colours for dashes in style.DASHES[:causes]]
