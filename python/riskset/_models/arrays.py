"""A scoring method's values for any table, as a NumPy array."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
import polars as pl

from riskset._base.errors import DataError
from riskset._base.types import Beyond, Column, Data, Label, Matrix, Numbers
from riskset._data.convert import to_series
from riskset._data.frames import Frame
from riskset._models.scoring import Scoring, Unknown, select

Prediction: TypeAlias = Literal[
    "survival",
    "risk",
    "incidence",
    "cumulative_hazard",
    "hazard",
    "density",
    "median",
    "quantile",
    "rmst",
    "linear_predictor",
    "survival_interval",
]


class PredictOptions(TypedDict, total=False):
    """The keyword arguments of the scoring methods; see `Model.predict`."""

    tau: Numbers | Column
    given: Numbers | Column | None
    q: Numbers
    cause: Label | None
    level: float
    beyond: Beyond
    unknown: Unknown


_TIMES = ("at", "tau", "given")
_MAY_BE_LISTS = ("at", "tau", "q")


def predict(
    scoring: Scoring, method: Callable[..., pl.Expr], data: Data, options: Mapping[str, Any]
) -> Matrix:
    arguments = _arguments(method, options)
    series = {
        name: _as_series(name, arguments[name], data)
        for name in _TIMES
        if type(arguments.get(name)).__name__ in ("Series", "ChunkedArray")
    }
    arguments |= {name: pl.lit(values) for name, values in series.items()}
    if _is_list(arguments.get("given")):
        raise DataError("given must be a number, a column's name or a Series, not a list or array")
    varied = next((name for name in _MAY_BE_LISTS if _is_list(arguments.get(name))), None)
    calls = [arguments | {varied: one} for one in arguments[varied]] if varied else [arguments]
    if not calls:
        raise DataError(f"{varied} is empty. Give at least one value")
    scores = [method(**call) for call in calls]
    times = [call.get(name) for call in calls for name in _TIMES if name not in series]
    frame = read(scoring, data, times)
    for name, values in series.items():
        if len(values) != frame.height:
            raise DataError(
                f"{name} is a Series of {len(values):,} values, but the data have "
                f"{frame.height:,} rows. A Series gives each row its own time"
                + ". For every row at every time, give a list"
                * (name != "given")
            )
    first = _values(frame, scores[0])
    array = np.empty((frame.height, len(scores), *first.shape[1:]), order="F")
    for place, score in enumerate(scores):
        array[:, place] = _values(frame, score) if place else first
    return array if varied else array[:, 0]


def read(scoring: Scoring, data: Data, times: Sequence[object]) -> pl.DataFrame:
    """The columns that a model needs, and those of the `times` that are not numbers."""
    columns = [time for time in times if isinstance(time, str | pl.Expr)]
    return scoring.readable(Frame(data).narrow([*scoring.inputs.columns, *columns]))


def _arguments(method: Callable[..., pl.Expr], options: Mapping[str, Any]) -> dict[str, Any]:
    """The `options` that are set, under the method's own names for them."""
    kind, accepted = method.__name__, inspect.signature(method).parameters
    arguments = {name: value for name, value in options.items() if value is not None}
    if "tau" in accepted and "at" in arguments and "tau" not in arguments:
        arguments["tau"] = arguments.pop("at")
    for name in arguments:
        if name not in accepted:
            hint = '. For the chance of one cause, give kind="incidence"' * (name == "cause")
            raise DataError(f"kind={kind!r} takes no {name}=, only {', '.join(accepted)}{hint}")
    for name, parameter in accepted.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise DataError(f"kind={kind!r} needs {name}=")
    return arguments


def _is_list(value: object) -> bool:
    is_one = isinstance(value, str | bytes | pl.Expr) or getattr(value, "ndim", 1) == 0
    return isinstance(value, Iterable) and not is_one


def _as_series(name: str, values: Any, data: Any) -> pl.Series:
    # Users of pandas expect its rows to match by label, and here they match by place.
    is_labelled = hasattr(values, "iloc") and hasattr(data, "iloc")
    if is_labelled and len(values) == len(data) and not values.index.equals(data.index):
        raise DataError(
            f"the index of {name} differs from that of the data. Put it in the data as a column, "
            "and give the column's name"
        )
    return to_series(name, values)


def _values(frame: pl.DataFrame, score: pl.Expr) -> Matrix:
    scored = select(frame, score)
    if scored.shape != (frame.height, 1):
        raise DataError("a time must be one column, with a value for each row")
    values = scored.to_series()
    return (values.struct.unnest() if values.dtype == pl.Struct else values).to_numpy()
