"""Scaled Schoenfeld residuals against time: a coefficient as it would be if it could drift."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from riskset import _native
from riskset._base.errors import DataError, finite, nearest, one_of
from riskset._base.types import Data, Matrix
from riskset._data.rows import Rows, to_frame
from riskset._data.surv import Surv, outcome_of
from riskset._plot import style, thin
from riskset._plot.axes import plain_log
from riskset._plot.loess import loess
from riskset._plot.panel import Panel

if TYPE_CHECKING:
    from riskset._estimators.cox.fit import CoxFit

_LINE_POINTS, _TICKS = 100, 6


def schoenfeld(
    fit: CoxFit, term: str | None, transform: str, span: float, ax: Axes | None, data: Data | None
) -> Axes:
    one_of("transform", transform, "km", "identity", "log")
    if not 0 < finite("span", span) <= 1:
        raise DataError(f"span must be above 0 and at most 1; got {span!r}")
    term = fit._names[0] if term is None and len(fit._names) == 1 else term
    if term not in fit._names:
        hint = nearest(str(term or ""), fit._names, "terms")
        raise DataError(f"term must name one coefficient of the fit; got {term!r}. {hint}")
    found = fit.coefficients.row(fit._names.index(term), named=True)
    if found["status"] != "ok":
        raise DataError(f"term {term!r} is {found['status']}, so it has no scaled residuals")
    rows = fit._fitted_rows(data, "plot_schoenfeld")
    residuals = fit.residuals("scaled_schoenfeld", data=data)
    weights = np.ones(residuals.height)
    for column in (*rows.of("counts"), *rows.of("weights")):
        weights *= column.gather(residuals["row"]).cast(pl.Float64).to_numpy()
    time, y = (residuals[name].to_numpy()[weights > 0] for name in ("time", term))
    if transform == "log" and time[0] == 0:
        raise DataError('transform="log" cannot take an event at time 0')
    x = _failed_before(fit, rows, time) if transform == "km" else time
    g = np.log(x) if transform == "log" else x
    grid = np.linspace(g[0], g[-1], _LINE_POINTS)
    smooth = loess(g, y, weights[weights > 0], grid, span)

    panel = Panel.on(ax)
    ax, shown = panel.ax, thin.points(g, y)
    ax.scatter(x[shown], y[shown], s=10, color="#888888", alpha=0.6, linewidths=0)
    along = np.exp(grid) if transform == "log" else grid
    panel.line(along, smooth, "LOESS", linewidth=2, **panel.next_look())
    ax.axhline(found["estimate"], label="Constant coefficient", **style.GUIDE)
    if transform == "log":
        ax.set_xscale("log")
        plain_log(ax)
    if transform == "km":
        near = time[np.searchsorted(x, np.linspace(x[0], x[-1], _TICKS))]
        ticks = np.unique([float(f"{t:.2g}") for t in near]).clip(time[0], time[-1])
        # Where two digits cannot tell the times apart, they are given in full.
        ticks = ticks if len(ticks) == len(set(near)) else np.unique(near)
        ax.set_xticks(
            np.interp(ticks, time, x), [f"{t:.4g}" if t < 1e3 else f"{t:.0f}" for t in ticks]
        )
    panel.legend()
    scale = {"km": " (Kaplan-Meier scale)", "log": " (log scale)", "identity": ""}[transform]
    return panel.finish(f"Time{scale}", f"Scaled Schoenfeld residual\n{style.literal(term)}")


def _failed_before(fit: CoxFit, rows: Rows, time: Matrix) -> Matrix:
    """1 − S(t−) over all strata and without weights, as in the test of proportional hazards."""
    outcome = fit._request.outcome
    counts = [column.alias("counts") for column in rows.of("counts")]
    table = to_frame(rows.sample.follow_up()).with_columns(counts).drop_nulls("time")
    y = Surv(
        "time",
        "event",
        # An entry from the origin has no value in the table.
        entry=pl.col("entry").fill_null(-np.inf) if table["entry"].count() else None,
        counts="counts" if counts else None,
        entry_inclusive=outcome.entry_inclusive,
        tolerance=outcome.tolerance,
    )
    pooled = to_frame(_native.kaplan_meier(Rows.read(table, outcome_of(y)).sample, {}).table())
    failed = np.append(0.0, 1 - pooled["survival"].to_numpy())
    before: Matrix = failed[np.searchsorted(pooled["time"].to_numpy(), time, "right").clip(1) - 1]
    return before
