"""The coefficients of a fit as they are printed."""

import polars as pl

from riskset._base.summary import label, number
from riskset._estimators.reports.effects import Effects
from riskset._estimators.reports.lines import curve_line, is_curve
from riskset._terms.frozen import Factor

_MOST_NAMED = 12


def coefficients(effects: Effects, table: pl.DataFrame, ratio: str | None) -> pl.DataFrame:
    """A spline becomes one row, with its Wald test. The limits are those of the `ratio` column."""
    rows = table.to_dicts()
    for index, term in reversed(list(enumerate(effects.terms))):
        if is_curve(term) and (places := effects.places([index])):
            line = curve_line(effects, index)
            name = f"{term.name} (spline, {line.found['df']} df)"
            row = {"term": name, "p_value": line.found["p_value"], "status": line.status}
            rows[places[0] : places[-1] + 1] = [row]
    names = {name: name for name in ("term", "estimate", "std_error", "z", "p_value")}
    names |= {ratio: ratio} if ratio else {}
    for side in ("lower", "upper"):
        names[f"{side} {number(100 * effects.level)}%"] = f"{ratio}_{side}" if ratio else side
    if any(row["status"] != "ok" for row in rows):
        names["status"] = "status"
    return pl.DataFrame(
        pl.Series(shown, [row.get(name) for row in rows], table[name].dtype)
        for shown, name in names.items()
    )


def notes(effects: Effects) -> list[str]:
    """Lines that name the reference levels, and where an interaction's parts have their ratios."""
    references = {
        f"{part.column} = {label(part.labels[part.reference])}": None
        for part in effects.parts
        if isinstance(part, Factor) and part.reference is not None
    }
    held = [
        f"{term.name} at {' and '.join(f'{name} = {label(value)}' for name, value in values)}"
        for term in effects.terms
        if (values := effects.held(term))
    ]
    lists = {
        f"reference level{'s' * (len(references) > 1)}:": list(references),
        "with interactions, the rows are for": held,
    }
    return [
        f"{start} {', '.join(some[:_MOST_NAMED])}"
        + f" and {len(some) - _MOST_NAMED} more" * (len(some) > _MOST_NAMED)
        for start, some in lists.items()
        if some
    ]
