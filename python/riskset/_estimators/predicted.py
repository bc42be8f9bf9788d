"""The curves of a model that a plot shows: for chosen rows, or beside Kaplan-Meier's."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from riskset._base.errors import DataError
from riskset._base.types import Data, Labels, Matrix
from riskset._data.frames import Frame
from riskset._data.rows import to_frame
from riskset._estimators.nonparametric.curves import KaplanMeier
from riskset._models.aft import AftModel
from riskset._models.base import Model
from riskset._plot import style, thin
from riskset._plot.axes import an_end
from riskset._plot.predicted import over_curves, predicted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMOOTH_POINTS = 400


def _smooth_grid(start: float, end: float) -> Matrix:
    """Closer at the start, where a curve with a shape below 1 falls steeply."""
    return start + (end - start) * np.linspace(0, 1, _SMOOTH_POINTS) ** 2


def _times(model: Model, frame: pl.DataFrame, until: float | None) -> Matrix:
    """Where to read the curves: at a step function's own times."""
    if isinstance(model, AftModel):
        late = frame.with_columns(model.quantile(0.9))["quantile"].drop_nulls().to_numpy()
        return _smooth_grid(0.0, until or late.max(initial=0.0))
    times = np.frombuffer(model._scoring.native.step_times())
    if until is not None:
        times = np.append(times[times < until], until)
    return np.union1d(0.0, times[thin.steps(times)])


def for_rows(
    model: Model,
    read: Callable[[pl.DataFrame, Matrix], pl.DataFrame],
    data: Data,
    *,
    ax: Axes | None,
    until: float | None,
    labels: Labels | None,
) -> Axes:
    """The curves that `read` gives for the rows of `data`, named by the columns that differ."""
    frame = Frame(data).collect(model.columns)
    style.check_count(frame.height)
    keys = pl.DataFrame([frame[name] for name in model.columns if frame[name].n_unique() > 1])
    if not keys.width and frame.height > 1:
        keys = pl.DataFrame({"row": range(frame.height)})
    times = _times(model, frame, an_end(until))
    table = read(frame, times)
    curves = table[:, -1].to_numpy().reshape(frame.height, len(times))
    for row in np.flatnonzero(np.isnan(curves).all(axis=1)):
        raise DataError(f"row {row} has no curve, since one of {model.columns} is missing in it")
    return predicted(keys, table, isinstance(model, AftModel), ax, until, labels)


def over_kaplan_meier(
    model: AftModel,
    curves: KaplanMeier,
    family: str,
    *,
    ax: Axes | None,
    until: float | None,
    labels: Labels | None,
) -> Axes:
    if not isinstance(curves, KaplanMeier):
        raise DataError(f"curves must come from kaplan_meier; got a {type(curves).__name__}")
    keys = curves._keys.frame
    if absent := [name for name in model.columns if name not in keys]:
        raise DataError(
            f"the fit's survival depends on {absent}, which the curves are not grouped by. Give "
            f"kaplan_meier by={model.columns}, or fit only the columns that make the groups"
        )
    count = keys.height or 1
    ax = curves.plot(ax=ax, band=count == 1, until=until, labels=labels)

    def fitted(group: int, exits: pl.Series) -> pl.DataFrame:
        origin = _first_entry(curves, group, curves._start or 0.0, exits[0])
        times = _smooth_grid(origin, max(origin, min(until or np.inf, exits[-1])))
        row = keys[group] if keys.width else pl.DataFrame({"row": [0]})
        return model.curves(row, times, given=origin or None)

    tables = enumerate(thin.groups(to_frame(curves._curve.table()), count))
    found = [fitted(group, table["time"]) if table.height else None for group, table in tables]
    return over_curves(keys, found, f"{family} fit", ax, labels)


def _first_entry(curves: KaplanMeier, group: int, start: float, first_exit: float) -> float:
    """The time on whose survival a group's curve is conditional, to within a pixel."""
    if not curves._delayed:
        return start
    times = np.linspace(start, first_exit, thin.CELLS)
    n_risk = curves.at(times)["n_risk"].to_numpy().reshape(-1, len(times))[group]
    return float(times[max(int(np.argmax(n_risk > 0)) - 1, 0)])
