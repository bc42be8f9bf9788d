"""What the plots of a fit's ratios show. Importing this imports Matplotlib."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from riskset._base.errors import DataError, finite, nearest, several
from riskset._base.summary import label
from riskset._base.types import Label, Matrix
from riskset._estimators.reports.contrast import contrast
from riskset._estimators.reports.effects import Effects
from riskset._estimators.reports.lines import Line
from riskset._estimators.reports.names import Names
from riskset._plot.effect import effect
from riskset._plot.forest import Row, forest
from riskset._terms.frozen import NaturalSpline, parts_of

_POINTS = 200


def forest_of_fits(
    fits: Mapping[str, Sequence[Line]],
    effects: Effects,
    ratio: str,
    ax: Axes | None,
    labels: Mapping[Any, str] | None,
) -> Axes:
    """The lines of some fits with the same terms, each under its heading if that is not empty."""
    if not any(fits.values()):
        raise DataError("the fit has no covariates, and so no ratios to plot")
    known = [term.name for term in (*effects.terms, *effects.parts)] + [*filter(None, fits)]
    known += [name for term in effects.terms for name in term.names]
    known += [line.name for some in fits.values() for line in some if line.status == "reference"]
    names = Names(labels, known, {name: own.labels for name, own in effects.factors.items()})
    rows: list[Row] = []
    for look, (heading, some) in enumerate(fits.items()):
        depth = int(bool(heading))
        rows += [Row(names.name(heading), is_heading=True, look=look, is_key=True)] * depth
        for term, own in groupby(some, lambda line: line.term):
            title = names.name(term.name, " × ".join(names.name(p.name) for p in parts_of(term)))
            held = [
                f"{names.name(name)} = {names.level(name, value)}"
                for name, value in effects.held(term)
            ]
            title += f", at {', '.join(held)}" * bool(held)
            for place, line in enumerate(own):
                name = " × ".join(names.level(*pair) for pair in line.levels) or title
                if line.levels and not place:
                    rows.append(Row(title, depth, is_heading=True))
                row = Row(
                    names.name(line.name, name) if line.name != term.name else title,
                    depth + bool(line.levels),
                    is_heading=not line.levels,
                    size=line.size,
                    logs=None if line.note else logs_of(line.found),
                    note=line.note,
                    p_value=line.found.get("p_value"),
                    look=look,
                )
                rows.append(row)
    return forest(rows, ratio, effects.level, ax)


def logs_of(found: Mapping[str, Any]) -> Matrix:
    return np.array([found["estimate"], found["lower"], found["upper"]], dtype=float)


def effect_of_fits(
    fits: Mapping[str, Effects],
    extremes: Mapping[str, tuple[float, float]],
    ratio: str,
    name: str,
    reference: Label,
    others: Mapping[str, Label] | None,
    between: tuple[float, float] | None,
    ax: Axes | None,
) -> Axes:
    """The ratio against a covariate, for some named fits with the same terms."""
    effects = next(iter(fits.values()))
    if not isinstance(name, str) or name not in effects.columns:
        hint = nearest(str(name), effects.columns, "covariates")
        raise DataError(f"name must be a column among the fit's covariates; got {name!r}. {hint}")
    others = {} if others is None else others
    if not isinstance(others, Mapping) or any(len(several(v)) != 1 for v in others.values()):
        raise DataError("others must map columns to one value each. Plot again for another value")
    for other in (other for other in others if other == name or other not in effects.columns):
        hint = nearest(str(other), (one for one in effects.columns if one != name), "others")
        raise DataError(f"others has {other!r}, which is no other covariate of the fit. {hint}")
    values: list[Any]
    if name in effects.factors:
        if between is not None:
            raise DataError(f"between is for numbers, and {name!r} is a category")
        values = list(effects.factors[name].labels)
        if len(several(reference)) != 1 or reference is None:
            raise DataError(f"reference must be one level of {name!r}; got {reference!r}")
    else:
        reference = finite(
            "reference", int(reference) if isinstance(reference, bool) else reference
        )
        low, high = _range(effects, extremes, name, between)
        values = np.union1d(np.linspace(low, high, _POINTS), np.clip(reference, low, high)).tolist()
    held = [f"{other} = {label(value)}" for other, value in others.items()]
    tables: dict[str, pl.DataFrame] = {}
    for heading, own in fits.items():
        table = contrast(own, {**others, name: values}, {**others, name: reference}, "in others=")
        if table["estimate"].count() <= 1 < len(values) and table["estimate"].null_count():
            raise DataError(
                f"{name!r} has no ratio to plot: a term of it is aliased or unbounded, or the "
                "reference or a value in others is one that the fit cannot use"
            )
        tables[", ".join([*filter(None, [heading]), *held])] = table
    x = [label(value) for value in values] if name in effects.factors else np.array(values)
    return effect(x, tables, name, label(reference), ratio, ax)


def _range(
    effects: Effects,
    extremes: Mapping[str, tuple[float, float]],
    name: str,
    between: tuple[float, float] | None,
) -> tuple[float, float]:
    if between is not None:
        ends = [finite("between", end) for end in several(between)]
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise DataError(f"between must be two rising numbers; got {between!r}")
        return ends[0], ends[1]
    for part in effects.parts:
        if isinstance(part, NaturalSpline) and part.column == name:
            return part.knots[0], part.knots[-1]
    if name not in extremes:
        raise DataError(
            f"a fit that an earlier release pickled lacks the range of {name!r}. Give between="
        )
    return extremes[name]
