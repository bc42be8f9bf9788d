"""The numbers behind a plot of scaled Schoenfeld residuals.

An event's scaled residual has a variance of about W·V/w, where V is that of the coefficient, w the
event's weight and W the sum of those (Grambsch and Therneau, 1994). The band follows from that.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from riskset import _native
from riskset._base.errors import DataError, nearest
from riskset._data.frames import items_of
from riskset._data.rows import Rows, to_frame
from riskset._plot.schoenfeld import Drift, Events
from riskset._terms.frozen import Frozen

_LINE_POINTS = 100


def chosen(term: str | Sequence[str] | None, terms: list[Frozen]) -> list[str]:
    """The coefficients that `term` names, one by one or as those of a covariate."""
    names = [name for one in terms for name in one.names]
    if not names:
        raise DataError("the fit has no covariates, and so no residuals to plot")
    known = {one.name: one.names for one in terms} | {name: [name] for name in names}
    found = []
    for one in names if term is None else items_of(term):
        if not isinstance(one, str) or one not in known:
            hint = nearest(str(one), known, "terms")
            raise DataError(f"term must name coefficients of the fit; got {one!r:.80}. {hint}")
        found += known[one]
    return list(dict.fromkeys(found))


def drifts(
    rows: Rows,
    residuals: pl.DataFrame,
    coefficients: list[dict[str, Any]],
    transform: "_native._Transform",
    *,
    span: float,
    level: float,
    unit: str | None,
) -> tuple[Events, list[Drift]]:
    """`coefficients` are rows of the fit's table, with the `p_value` of the test of drift."""
    weights = np.ones(residuals.height)
    for column in (*rows.of("counts"), *rows.of("weights")):
        weights *= column.gather(residuals["row"]).cast(pl.Float64).to_numpy()
    time, masses = residuals["time"].to_numpy()[weights > 0], weights[weights > 0].tobytes()
    g = np.frombuffer(_native.transform_times(rows.sample, transform, time.tobytes()))
    grid = np.linspace(g[0], g[-1], _LINE_POINTS).tobytes()

    def drift(row: dict[str, Any]) -> Drift:
        y, line = residuals[row["term"]].to_numpy()[weights > 0], pl.DataFrame()
        if row["status"] == "ok":
            variance = np.nan if row["std_error"] is None else row["std_error"] ** 2
            smooth = _native.loess(g.tobytes(), y.tobytes(), masses, grid, span, variance, level)
            line = to_frame(smooth)
        return Drift(row["term"], row["status"], row["estimate"], row["p_value"], y, line)

    return Events(time, g, transform, unit), list(map(drift, coefficients))
