"""The cumulative incidence of competing causes."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl
from matplotlib.axes import Axes

from riskset._base.errors import DataError
from riskset._base.summary import label
from riskset._base.types import Labels, Numbers
from riskset._plot import style, thin
from riskset._plot.at_risk import NumberAtRisk, Row, first_entry, ticks_asked
from riskset._plot.axes import an_end, time_axis
from riskset._plot.groups import Choices, Groups
from riskset._plot.panel import Panel
from riskset._plot.steps import Steps, edge_of
from riskset._terms.labels import place_of


def incidence(
    keys: pl.DataFrame,
    table: pl.DataFrame,
    n_risk: NumberAtRisk,
    cause: object,
    choices: Choices,
    *,
    band: bool | None,
    at_risk: bool | Numbers | None,
    note: str,
    until: float | None,
) -> Axes:
    until, ticks = an_end(until), ticks_asked(at_risk, True)
    causes = keys["cause"].unique(maintain_order=True).to_list()
    if not causes:
        raise DataError("there are no events, and so no cause to plot")
    by, count = keys.drop("cause").gather_every(len(causes)), keys.height
    shown, each, title = range(count), len(causes), "Cumulative incidence"
    # Colours and the order are those of the groups, or where there are none of the causes.
    coloured = by if by.width else keys
    if cause is not None:
        if (place := place_of(cause, causes)) is None:
            raise DataError(f"no row ends in cause {cause!r}. The causes are: {causes}")
        shown, each, keys = shown[place::each], 1, by
        coloured = by if by.width else coloured[place]
        title += f"\nof {'cause ' * (not isinstance(cause, str))}{style.literal(label(cause))}"
    curves = Groups(keys, replace(choices, colors=None, order=None))
    groups = Groups(coloured, replace(choices, labels=None, levels={"cause": causes}))
    band = style.wanted("band", band, len(shown) <= style.FEW)
    tables = thin.groups(table, count)
    entries = [first_entry(n_risk, i // each, 0.0, tables[c]["time"]) for i, c in enumerate(shown)]
    drawn = [
        Steps.of(tables[curve], "incidence", entry, until)
        for curve, entry in zip(shown, entries, strict=True)
    ]

    panel, size = Panel.on(choices.ax), len(shown) // len(groups.names)
    looks = _looks(panel, groups, size, is_chosen=choices.colors is not None)
    lines = {
        i: drawn[i].draw(panel, curves.names[i], band, False, **looks[i])
        for group in groups.order
        for i in range(group * size, (group + 1) * size)
    }
    time_axis(panel.ax, edge_of(drawn, 0.0, until), until)
    panel.ax.set_ylim(bottom=0, auto=None)
    if ticks is not None:
        rows, names = [], curves.names if each == 1 else _group_names(keys, by, choices.labels)
        for group in groups.order if by.width else [0]:
            first = group * each
            # A line stands for a group only if the group's curves share its colour.
            colours = {look["color"] for look in looks[first : first + each]}
            line = lines[first] if len(colours) == 1 else None
            rows.append(Row.of(names[group], line, n_risk, group, drawn[first].time))
        panel.count(rows, ticks)
    panel.note(note)
    return curves.finish(panel, title)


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


def _looks(panel: Panel, groups: Groups, causes: int, is_chosen: bool) -> list[style.Look]:
    """Colour is the group and dashes are the cause, while there are enough of both."""
    count = len(groups.names)
    if causes == 1:
        return [panel.claim(look) for look in groups.looks(panel)]
    if not (is_chosen or (count <= len(style.COLOURS) and causes <= len(style.DASHES))):
        return [panel.next_look() for _ in range(count * causes)]
    dashes = [style.DASHES[cause % len(style.DASHES)] for cause in range(causes)]
    return [
        panel.claim(look | {"linestyle": own}) for look in groups.looks(panel) for own in dashes
    ]
