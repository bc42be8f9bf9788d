"""Errors and warnings, and the checks of arguments that raise them."""

import contextlib
import datetime as dt
import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
# The built-in types come first, since a test for an abstract one is slow.
_REAL, _INTEGRAL = (float, int, numbers.Real), (int, numbers.Integral)
# These pass for integers, and a duration of NumPy would then count in its own unit.
_UNREAL = ("bool", "timedelta64")


class RisksetError(Exception):
    """The base of every error that riskset raises."""


class DataError(RisksetError, ValueError):
    """The data or an argument breaks a rule. The message says which, and how to mend it."""


class NoAnswerError(DataError):
    """The data are valid, but too few to give an answer."""


class ModelFileError(RisksetError):
    """A model file is damaged, foreign, inconsistent or from a newer release."""


class DataWarning(UserWarning):
    """A result is valid, but something in the data limits what it says."""


class ConvergenceWarning(UserWarning):
    """A fit did not reach a finite maximum."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line outside this package."""
    ours, frame, level = (str(Path(__file__).parents[1]), contextlib.__file__), sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def nearest(name: str, known: Iterable[str], noun: str) -> str:
    """A sentence that offers the closest of the `known` names, or else lists them."""
    names = list(known)
    folded = {other.strip().casefold(): other for other in names}
    close = difflib.get_close_matches(name.strip().casefold(), folded, n=1)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    listed = ", ".join(map(repr, names[:12])) + (", …" if len(names) > 12 else "")
    return f"The {noun} are: {listed}" if names else f"There are no {noun}"


def one_of(argument: str, value: T, *allowed: object) -> T:
    # The type is checked too, since 1 == True.
    if not (isinstance(value, str) or type(value) in map(type, allowed)) or value not in allowed:
        raise DataError(f"{argument} must be one of {', '.join(map(repr, allowed))}; got {value!r}")
    return value


def _described(value: object) -> str:
    """A wrong value in a few words, with advice where it is a common mistake."""
    if hasattr(value, "columns"):
        return (
            "a table. To score one, use model.predict(data, at=365), or "
            "data.with_columns(model.survival(at=365))"
        )
    if type(value).__name__ == "Series":
        return "a Series. A model reads each row's own time from a column, given by its name"
    if isinstance(value, dt.timedelta) or type(value).__name__ == "timedelta64":
        return f"{value!r}. Give a time as a number in the outcome's unit"
    if isinstance(value, list | tuple) or getattr(value, "ndim", None):
        return (
            f"{value!r:.80}. Make one call for each, or one expression for each with its own "
            "alias. For a model at several times, use model.predict(data, at=[...])"
        )
    return f"{value!r:.80}"


def finite(argument: str, value: object) -> float:
    kind = type(value).__name__
    try:
        if isinstance(value, _REAL) and kind not in _UNREAL and math.isfinite(value):
            return float(value)
    except OverflowError:
        value = math.inf
    raise DataError(f"{argument} must be a finite number; got {_described(value)}")


def whole(argument: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, _INTEGRAL) or int(value) < least:
        raise DataError(f"{argument} must be a whole number of at least {least}; got {value!r}")
    # The native module counts in 32 bits, and no more steps or bins than that could be used.
    return min(int(value), 2**32 - 1)


def a_time(argument: str, value: object) -> float:
    time = finite(argument, value)
    if time < 0:
        raise DataError(f"{argument} must be at least 0; got {value!r}")
    return time


def a_level(value: object) -> float:
    level = finite("level", value)
    if not 0 < level < 1:
        raise DataError(f"level must lie between 0 and 1, such as 0.95; got {value!r}")
    return level


def a_share(value: object) -> float:
    q = finite("q", value)
    if not 0 < q <= 1:
        raise DataError(f"q must be above 0 and at most 1, such as 0.5 for the median; got {q}")
    return q


def several(values: object) -> list[object]:
    """The items of a sequence, or a lone value in a list."""
    if isinstance(values, Iterable) and not isinstance(values, str):
        return list(values) if getattr(values, "ndim", 1) else [values.item()]  # type: ignore[attr-defined]
    return [values]


def times(argument: str, values: object) -> list[float]:
    """One time or many, as a list."""
    return [a_time(argument, value) for value in several(values)]
