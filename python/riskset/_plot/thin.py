"""Choosing, from millions of rows, the few thousand that a picture can show."""

from typing import TypeAlias

import numpy as np
import numpy.typing as npt
import polars as pl

from riskset._base.types import Matrix

Indices: TypeAlias = npt.NDArray[np.intp]

# The pixels across a plot that is printed 17 cm wide at 300 to the inch.
CELLS = 2000


def groups(table: pl.DataFrame, count: int) -> list[pl.DataFrame]:
    """A native table's rows for each group, without copying them."""
    if "_group" not in table:
        return [table, *[table.clear()] * (count - 1)]
    codes = table["_group"]
    starts = codes.search_sorted(pl.Series(range(count + 1), dtype=codes.dtype), "left")
    return [table.slice(starts[i], starts[i + 1] - starts[i]) for i in range(count)]


def steps(time: Matrix, value: Matrix | None = None) -> Indices:
    """The rows of a monotone step function on either side of each line of a fine grid.

    The grid is even in time, in log time and in value. So the rows that are left out move the
    curve by under a cell either way, also on a log axis, and a large jump keeps its exact time.
    """
    size = len(time)
    if size <= CELLS:
        return np.arange(size)
    first = time[np.searchsorted(time, 0, "right")]
    lines = np.append(np.linspace(time[0], time[-1], CELLS), np.geomspace(first, time[-1], CELLS))
    after = np.searchsorted(time, lines)
    if value is not None:
        rising = value if value[-1] >= value[0] else -value
        after = np.append(after, np.searchsorted(rising, np.linspace(rising[0], rising[-1], CELLS)))
    return np.unique(np.concatenate([after - 1, after, [size - 1]]).clip(0, size - 1))


def marks(time: Matrix, marked: Indices) -> Indices:
    """The first of the `marked` rows in each cell of time."""
    if len(marked) <= CELLS:
        return marked
    times = time[marked]
    return marked[np.unique(np.searchsorted(times, np.linspace(times[0], times[-1], CELLS)))]


def points(x: Matrix, y: Matrix) -> Indices:
    """One point from each cell of a grid about as fine as a marker, so that outliers all stay."""
    if len(x) <= CELLS:
        return np.arange(len(x))
    side = CELLS // 10
    chosen = np.full(side * side, -1)
    chosen[cell(x, side) * side + cell(y, side)] = np.arange(len(x))
    return np.sort(chosen[chosen >= 0])


def cell(values: Matrix, count: int) -> Indices:
    """Which of `count` equal parts of their range the values lie in."""
    shares = (values - values.min()) / (np.ptp(values) or 1.0)
    places: Indices = np.minimum((shares * count).astype(np.intp), count - 1)
    return places
