"""A scoring method's values for any table: as a NumPy array, or as curves in a long table."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from itertools import pairwise
from numbers import Real
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
import polars as pl

from riskset._base import errors
from riskset._base.errors import DataError, DataWarning, warn
from riskset._base.forks import require_polars_threads
from riskset._base.types import Beyond, Column, Data, Label, Matrix, Numbers
from riskset._data.convert import to_series
from riskset._data.frames import TICKS_A_SECOND, Frame, evaluate, plain_names
from riskset._data.outcome import SECONDS
from riskset._models.scoring import Scoring, Unknown, select
from riskset._models.times import Time, check_choice

Prediction: TypeAlias = Literal[
    "survival",
    "risk",
    "incidence",
    "cumulative_hazard",
    "hazard",
    "density",
    "median",
    "quantile",
    "mean",
    "rmst",
    "linear_predictor",
    "survival_interval",
]


class PredictOptions(TypedDict, total=False):
    """The keyword arguments of the scoring methods; see `Model.predict`."""

    tau: Numbers | Column
    given: Numbers | Column | None
    within: Numbers | Column | None
    remaining: bool
    q: Numbers
    cause: Label | None
    level: float
    beyond: Beyond
    unknown: Unknown


_TIMES = ("at", "tau", "within", "given")
_MAY_BE_LISTS = ("at", "tau", "within", "q")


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
    if varied and isinstance(arguments[varied], Set):
        raise DataError(
            f"{varied} is a set, which would leave the columns in no order. Give a list"
        )
    calls = [arguments | {varied: one} for one in arguments[varied]] if varied else [arguments]
    if not calls:
        raise DataError(f"{varied} is empty. Give at least one value")
    first_score = method(**calls[0])
    times = [call.get(name) for call in calls for name in _TIMES if name not in series]
    frame = _read(scoring, data, times)
    for name, values in series.items():
        if len(values) != frame.height:
            raise DataError(
                f"{name} is a Series of {len(values):,} values, but the data have "
                f"{frame.height:,} rows. A Series gives each row its own time"
                + ". For every row at every time, give a list"
                * (name != "given")
            )
    if varied in _TIMES and len(calls) == frame.height:
        _warn_unless_grid(varied, [call[varied] for call in calls])
    first = _values(frame, first_score)
    array = np.empty((frame.height, len(calls), *first.shape[1:]), order="F")
    for place, call in enumerate(calls):
        array[:, place] = _values(frame, method(**call)) if place else first
    return array if varied else array[:, 0]


def _warn_unless_grid(name: str, times: list[Any]) -> None:
    """As many times as rows are likely to be the rows' own, unless they rise or fall."""
    if not all(isinstance(time, Real) for time in times):
        return
    if not (all(a < b for a, b in pairwise(times)) or all(a > b for a, b in pairwise(times))):
        warn(
            f"{name} has as many times as the data have rows, but a list or array scores every row "
            "at every time. For each row at its own time, give a column's name or a Series",
            DataWarning,
        )


def curves(
    scoring: Scoring,
    method: Callable[..., pl.Expr],
    data: Data,
    times: Numbers | None,
    given: Time | None,
    within: Numbers | None,
) -> pl.DataFrame:
    """`row, time` and the value of `method`, for every row and every one of the times."""
    check_choice("times", times is not None, within is not None, given is not None)
    require_polars_threads()
    values = errors.times("times", times) if within is None else errors.times("within", within)
    grid = pl.Series("time", values, dtype=pl.Float64)
    frame = _read(scoring, data, [given])
    pairs = pl.int_range(frame.height * len(grid), dtype=pl.UInt64, eager=True)
    rows = (pairs // max(len(grid), 1)).cast(pl.UInt32).alias("row")
    at = grid.gather(pairs % max(len(grid), 1))
    own = evaluate(frame, given)[0].gather(rows) if isinstance(given, str | pl.Expr) else None
    since = given if own is None else pl.lit(own)
    asked = method(**{"at" if within is None else "within": pl.lit(at)}, given=since)
    scores = select(frame[rows], asked).to_series()
    if within is None:
        return pl.DataFrame([rows, at, scores])
    start = given if own is None else _in_unit(own, scoring.inputs.unit)
    return pl.DataFrame([rows, at.alias("within"), (at + start).fill_nan(None), scores])


def _in_unit(times: pl.Series, unit: str) -> pl.Series:
    if isinstance(times.dtype, pl.Duration):
        return times.to_physical() / (SECONDS[unit] * TICKS_A_SECOND[times.dtype.time_unit])
    return times.cast(pl.Float64)


def _read(scoring: Scoring, data: Data, times: Sequence[object]) -> pl.DataFrame:
    """The columns that a model needs, and those of the `times` that are not numbers."""
    if type(data).__name__ == "Series":
        raise DataError("data must be a table, not a Series. For one row, use score_row")
    columns = [time for time in times if isinstance(time, str | pl.Expr)]
    frame = Frame(data).narrow([*scoring.inputs.columns, *columns])
    for name in plain_names(columns):
        if frame.schema[name] in (pl.Date, pl.Datetime):
            raise DataError(
                f"column {name!r} holds dates, but a model's times count from each row's start. "
                "Give a number or a duration, such as today minus the date of the start"
            )
    return scoring.readable(frame)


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
    is_one = isinstance(value, str | bytes | pl.Expr) or getattr(value, "ndim", 1) != 1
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
