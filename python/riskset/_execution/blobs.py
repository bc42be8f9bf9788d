"""Rows on their way through a shuffle. There are many small sets of them, so plain columns travel
as NumPy arrays, which cost far less to cut and to pickle than frames do."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import polars as pl

Blob: TypeAlias = dict[str, np.ndarray | pl.Series]

_PLAIN: set[object] = {pl.Float64, pl.Float32, pl.Boolean}
_PLAIN |= {pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64}


def is_plain(series: pl.Series) -> bool:
    """Whether NumPy holds a column as it is."""
    return type(series.dtype) in _PLAIN and not series.has_nulls()


def cut(rows: pl.DataFrame, parts: pl.Series) -> Iterator[tuple[int, Blob]]:
    """Each of the `parts` that has rows, with those in their order."""
    numbers = parts.to_numpy()
    sizes = np.bincount(numbers)
    order = np.argsort(numbers.astype(np.min_scalar_type(len(sizes))), kind="stable")
    columns = {s.name: s.to_numpy().take(order) if is_plain(s) else s.gather(order) for s in rows}
    stops = sizes.cumsum()
    for part in np.flatnonzero(sizes).tolist():
        own = slice(stops[part] - sizes[part], stops[part])
        yield part, {name: column[own] for name, column in columns.items()}


def join(blobs: Iterable[Blob], first: str) -> pl.DataFrame:
    """Blobs in order of their first value of one column, and so in one order however they come."""
    blobs = sorted(blobs, key=lambda blob: int(blob[first][0]))
    return pl.DataFrame({name: _column([blob[name] for blob in blobs]) for name in blobs[0]})


def _column(pieces: Sequence[Any]) -> pl.Series:
    """The types of the pieces may differ, as those of a Dask DataFrame's partitions do."""
    if all(isinstance(piece, np.ndarray) for piece in pieces):
        return pl.Series(np.concatenate(pieces))
    frames = (pl.Series("", piece).to_frame() for piece in pieces)
    return pl.concat(frames, how="vertical_relaxed", rechunk=True).to_series()
