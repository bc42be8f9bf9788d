"""The check that two libraries computed the same thing."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

Answer = Mapping[str, ArrayLike]
"""Named quantities, with NaN for one that is undefined. A library leaves out what it lacks."""

CURVE_TIMES = np.array([30.0, 180.0, 365.0, 730.0, 1460.0, 2555.0])
"""Curves are compared at these times, since libraries list different rows."""


def on_curve(time: ArrayLike, values: ArrayLike) -> NDArray[np.float64]:
    """A right-continuous step function at `CURVE_TIMES`."""
    steps = np.searchsorted(np.asarray(time), CURVE_TIMES, side="right")
    return np.concatenate([[np.nan], np.asarray(values)])[steps]


def differences(first: Answer, second: Answer) -> dict[str, float]:
    """For each quantity in both, the largest difference relative to its largest element."""
    shared = sorted(first.keys() & second.keys())
    if not shared:
        raise ValueError(f"nothing to compare between {list(first)} and {list(second)}")
    return {name: _difference(first[name], second[name]) for name in shared}


def _difference(first: ArrayLike, second: ArrayLike) -> float:
    a, b = (np.asarray(values, dtype=float).ravel() for values in (first, second))
    defined = np.isfinite(a)
    if not defined.any() or not np.array_equal(defined, np.isfinite(b)):
        return np.inf
    return float(np.abs(a[defined] - b[defined]).max() / (np.abs(a[defined]).max() or 1.0))
