"""Hashes of rows that are the same in every process, however the rows are cut into pieces."""

from collections.abc import Sequence

import numpy as np
import numpy.typing as npt
import polars as pl

from riskset import _native
from riskset._data.rows import share_threads

_EXACT = (pl.Float64, pl.Float32, pl.Boolean, pl.Int8, pl.Int16, pl.Int32)


def digest(frame: pl.DataFrame) -> int:
    """A number that adds up over any pieces of the same rows, in any order, modulo 2⁶⁴."""
    if frame.is_empty():
        return 0
    # What a float would not hold exactly is hashed first.
    columns = (s if type(s.dtype) in _EXACT else _labelled(s).hash() for s in frame)
    share_threads()
    return _native.digest(list(columns))


def key_hash(frame: pl.DataFrame, names: Sequence[str]) -> npt.NDArray[np.uint64]:
    """A hash of each row's key. One partition may store as integers what another does as floats."""
    hashes = np.zeros(frame.height, dtype=np.uint64)
    for series in map(frame.get_column, names):
        own = _labelled(series).hash()
        if series.dtype.is_float() or series.dtype.is_integer():
            whole = series.cast(pl.Int64, strict=False)
            own = whole.hash().zip_with((whole == series).fill_null(False), own)
        hashes = hashes * np.uint64(0x9E3779B97F4A7C15) + own.to_numpy()
    return hashes


def _labelled(series: pl.Series) -> pl.Series:
    # A Categorical's codes depend on what else the process has read.
    return series.cast(pl.String) if series.dtype == pl.Categorical else series
