"""One pandas partition of a Dask DataFrame, as a piece with the types of the whole."""

import importlib
from typing import Any

import numpy as np
import polars as pl

from riskset._base.errors import DataError
from riskset._data.frames import TEXT, Frame
from riskset._execution.parts import PARTITION_SHIFT, Piece, changed

# Imported by name, since they are optional and only partly typed.
_pandas: Any = importlib.import_module("pandas")
_arrow: Any = importlib.import_module("pyarrow")


def read_partition(
    schema: dict[str, pl.DataType], selection: list[pl.Expr], partition: Any, index: int
) -> Piece:
    if not len(partition):
        return Piece(pl.DataFrame(), 0)
    frame = pl.DataFrame(
        [_series(str(name), values, schema[str(name)]) for name, values in partition.items()]
    )
    try:
        selected = frame.select(selection)
    except pl.exceptions.PolarsError as error:
        raise DataError(f"a column's expression cannot be evaluated: {error}") from error
    return Piece.of_source(selected, (index + 1) << PARTITION_SHIFT)


def _series(name: str, values: Any, declared: pl.DataType) -> pl.Series:
    """A partition's column. Plain numbers and text are not copied, since no task changes them."""
    dtype = values.dtype
    if dtype in (np.float64, np.int64):
        series = pl.Series(name, values.to_numpy())
    elif isinstance(dtype, _pandas.StringDtype):
        series = pl.Series(name, _arrow.array(values))
    else:
        series = Frame({name: values}).collect().to_series()
    # Each partition has its own categories, and one that is all null has no type of its own.
    if series.dtype == pl.Null:
        return series.cast(declared)
    if series.dtype != declared and isinstance(declared, pl.Categorical | pl.Enum):
        labelled = series.cast(pl.String).cast(declared, strict=False)
        if labelled.null_count() > series.null_count():
            raise changed()
        return labelled
    if isinstance(series.dtype, TEXT) != isinstance(declared, TEXT):
        if series.null_count() == len(series) or (
            series.dtype.is_float() and series.is_nan().all()
        ):
            return pl.Series(name, dtype=declared).extend_constant(None, len(series))
        raise DataError(
            f"column {name!r} has the type {declared} in Dask's meta or first partition, but "
            f"{series.dtype} in another. Correct the meta, or cast the column with astype"
        )
    return series


def check_row_wise(empty: pl.DataFrame, expression: pl.Expr) -> None:
    """An expression that looks at other rows would give each partition its own answer."""
    # Polars moves a filter ahead of an expression only if that works row by row.
    query = empty.with_columns(_riskset_kept=True).lazy().with_columns(expression)
    if (
        query.filter("_riskset_kept").explain().lstrip().startswith("FILTER")
        and not expression.meta.is_column()
    ):
        raise DataError(
            f"the expression {expression.meta.undo_aliases()} depends on other rows, and a "
            "partition sees only its own. Add it to the Dask DataFrame as a column first"
        )
