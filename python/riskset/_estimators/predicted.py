"""The curves of a model that a plot shows: for chosen rows, or beside Kaplan-Meier's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from riskset._base.errors import DataError, DataWarning, warn
from riskset._base.types import Data, Matrix
from riskset._data.frames import Frame
from riskset._estimators.nonparametric.curves import KaplanMeier
from riskset._models.aft import AftModel
from riskset._models.base import Model
from riskset._plot import style, thin
from riskset._plot.axes import an_end, left_edge
from riskset._plot.groups import Choices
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
    choices: Choices,
    *,
    until: float | None,
    delayed: bool,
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
    if delayed and (edge := left_edge(0.0, _onset(times, curves), times[-1])):
        table = read(frame, np.union1d(edge, times[times > edge]))
    levels = {
        name: key.labels
        for known in model._scoring.inputs.levels
        for name, key in zip(known.columns, known.keys, strict=True)
    }
    choices = replace(choices, levels=levels)
    return predicted(keys, table, isinstance(model, AftModel), until, choices)


def _onset(times: Matrix, curves: Matrix) -> float:
    """A time shortly before the first visible change in any curve."""
    change = np.nan_to_num(abs(curves - curves[:, :1])).max(axis=0)
    first = times[np.argmax(change > change.max() / 500)]
    return float(first - 0.05 * (times[-1] - first))


def over_kaplan_meier(
    model: AftModel,
    curves: KaplanMeier,
    family: str,
    choices: Choices,
    until: float | None,
) -> Axes:
    if not isinstance(curves, KaplanMeier):
        raise DataError(f"curves must come from kaplan_meier; got a {type(curves).__name__}")
    keys = curves._keys.frame
    if absent := [name for name in model.columns if name not in keys]:
        raise DataError(
            f"the fit's survival depends on {absent}, which the curves are not grouped by. Give "
            f"kaplan_meier by={model.columns}, or fit only the columns that make the groups"
        )
    if curves._unit and choices.unit and curves._unit != choices.unit:
        warn(
            f"the curves are in {curves._unit}, but the fit is in {choices.unit}, so they cannot "
            "be compared. Give both outcomes one unit",
            DataWarning,
        )
    ax = curves.plot(
        ax=choices.ax,
        band=keys.height <= 1,
        until=until,
        labels=choices.labels,
        colors=choices.colors,
        order=choices.order,
        title=choices.title,
    )

    def fitted(group: int, origin: float, exits: pl.Series) -> pl.DataFrame | None:
        if exits.is_empty():
            return None
        times = _smooth_grid(origin, max(origin, min(until or np.inf, exits[-1])))
        row = keys[group] if keys.width else pl.DataFrame({"row": [0]})
        return model.curves(row, times, given=origin or None)

    found = [fitted(group, *own) for group, own in enumerate(curves._follow_up())]
    choices = replace(choices, unit=curves._unit or choices.unit)
    return over_curves(keys, found, f"{family} fit", ax, choices)
