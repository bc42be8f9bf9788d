"""Hashes of rows that are the same in every process, however the rows are cut into pieces."""

from collections.abc import Sequence

import numpy as np
import numpy.typing as npt
import polars as pl


def digest(frame: pl.DataFrame) -> int:
    """A number that adds up over any pieces of the same rows, in any order, modulo 2⁶⁴."""
    if frame.is_empty():
        return 0
    hashes = pl.DataFrame([_labelled(series) for series in frame]).hash_rows()
    return int(hashes.to_numpy().sum(dtype=np.uint64))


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
