"""The lines of a report: one for each level or slope, and one for a whole spline."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from riskset._base.summary import label
from riskset._base.types import Label
from riskset._data.rows import to_frame
from riskset._estimators.reports.effects import Effects
from riskset._terms.frozen import Factor, Frozen, NaturalSpline, Product, parts_of
from riskset._terms.labels import label_text

# The numbers of subjects and of events.
Size = tuple[int, int] | tuple[None, None]
UNKNOWN: Size = (None, None)

SCHEMA = {
    "variable": pl.String,
    "level": pl.String,
    "n": pl.Int64,
    "n_events": pl.Int64,
    **dict.fromkeys(("ratio", "lower", "upper", "p_value"), pl.Float64),
}
_RATIOS = ("hazard_ratio", "hazard_ratio_lower", "hazard_ratio_upper")


@dataclass(frozen=True)
class Line:
    term: Frozen
    # That of a coefficient, or `reference`.
    status: str
    size: Size
    # The coefficient's name, or what it would be for a reference.
    name: str = ""
    # Each category of the term, with its level.
    levels: tuple[tuple[str, Label], ...] = ()
    # Its row of a table of coefficients; for a spline, its Wald test.
    found: Mapping[str, Any] = field(default_factory=dict)

    @property
    def note(self) -> str:
        """What stands in place of a ratio."""
        if self.status != "ok":
            return self.status
        return f"spline, {self.found['df']} df" if is_curve(self.term) else ""


def is_curve(term: Frozen) -> bool:
    """Whether a term's coefficients mean nothing one by one."""
    return any(isinstance(part, NaturalSpline) for part in parts_of(term))


def curve_line(effects: Effects, index: int, size: Size = UNKNOWN) -> Line:
    term, places, every = effects.terms[index], effects.places([index]), effects.estimates.status()
    own = {every[place] for place in places}
    status = next((one for one in ("unbounded", "ok") if one in own), "aliased")
    return Line(term, status, size, found=effects.estimates.test(places))


def lines(effects: Effects, total: Size, sizes: Mapping[str, Sequence[Size]]) -> Iterator[Line]:
    """`sizes` has those of each category's levels, if they are known."""
    table = to_frame(effects.estimates.table(effects.names, effects.level, True)).to_dicts()
    for index, term in enumerate(effects.terms):
        size = UNKNOWN if isinstance(term, Product) else total
        own = [table[place] for place in effects.places([index])]
        if is_curve(term):
            yield curve_line(effects, index, size)
            continue
        by_level: dict[Label, Size] = {}
        if isinstance(term, Factor):
            known = sizes.get(term.column, [UNKNOWN] * len(term.labels))
            by_level = dict(zip(term.labels, known, strict=True))
            if term.reference is not None:
                level = term.labels[term.reference]
                name = f"{term.name}[{label_text(level)}]"
                yield Line(term, "reference", by_level[level], name, ((term.column, level),))
        for row, levels in zip(own, _levels(term), strict=True):
            own_size = by_level[levels[0][1]] if by_level else size
            yield Line(term, row["status"], own_size, row["term"], levels, row)


def _levels(term: Frozen) -> list[tuple[tuple[str, Label], ...]]:
    """The levels behind each of a term's coefficients."""
    if isinstance(term, Product):
        return [a + b for b, a in itertools.product(_levels(term.right), _levels(term.left))]
    if isinstance(term, Factor):
        return [((term.column, one),) for i, one in enumerate(term.labels) if i != term.reference]
    return [()] * term.width


def report(some: Iterator[Line]) -> pl.DataFrame:
    def row(line: Line) -> tuple[object, ...]:
        ratios = [None if line.note else line.found[name] for name in _RATIOS]
        if line.status == "reference":
            ratios[0] = 1.0
        level = ":".join(label(level) for _, level in line.levels) if line.levels else None
        return (line.term.name, level, *line.size, *ratios, line.found.get("p_value"))

    return pl.DataFrame(list(map(row, some)), schema=SCHEMA, orient="row")
