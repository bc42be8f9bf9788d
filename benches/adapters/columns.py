"""A cohort's columns as the arrays that the peers take."""

import numpy as np
import polars as pl
from numpy.typing import NDArray


def covariates(data: pl.DataFrame) -> list[str]:
    return [name for name in data.columns if name.startswith("x")]


def floats(data: pl.DataFrame, name: str) -> NDArray[np.float64]:
    return data[name].to_numpy().astype(np.float64)


def integers(data: pl.DataFrame, name: str) -> NDArray[np.int32]:
    return data[name].to_numpy().astype(np.int32)


def entry(data: pl.DataFrame) -> NDArray[np.float64] | None:
    return floats(data, "entry") if "entry" in data.columns else None


def matrix(data: pl.DataFrame) -> NDArray[np.float64]:
    return np.column_stack([data[name].to_numpy() for name in covariates(data)])
