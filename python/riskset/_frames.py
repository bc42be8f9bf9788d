"""From whatever holds a user's table to Polars Series, touching only the columns that are used."""

import datetime as dt
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from riskset._errors import DataError, nearest
from riskset._stream import is_large
from riskset._types import Column, Columns


def listed(argument: str, columns: Columns | None) -> list[Column]:
    """A column argument that may also be a list, as a list."""
    if columns is None:
        return []
    return [single(argument, column) for column in items_of(columns)]


def items_of(value: Any) -> list[Any]:
    """The items of a list, or of an array or pandas Index of names; anything else is one item."""
    if isinstance(value, list | tuple):
        return list(value)
    is_array = isinstance(value, np.ndarray) or type(value).__name__ == "Index"
    return list(map(str, value)) if is_array and all(isinstance(v, str) for v in value) else [value]


def single(argument: str, column: object) -> Column:
    if hasattr(column, "linear_predictor") or hasattr(column, "model_at"):
        raise DataError(
            f"{argument} cannot be a {type(column).__name__}. Give fit.model where a model is "
            "accepted, and else one of its expressions, such as fit.model.linear_predictor()"
        )
    if not isinstance(column, str | pl.Expr):
        raise DataError(
            f"{argument} must be a column name or a Polars expression; got a "
            f"{type(column).__name__}. Put the values in the data, and give the column's name"
        )
    return column


def col(column: Column) -> pl.Expr:
    """The column of exactly this name, even one that Polars would take for a pattern."""
    if isinstance(column, pl.Expr):
        return column
    if column == "*" or (column.startswith("^") and column.endswith("$")):
        return pl.col("^" + "".join(f"\\x{{{ord(letter):x}}}" for letter in column) + "$")
    return pl.col(column)


def plain_name(column: Column) -> str | None:
    """The name, if `column` is just a column and nothing computed."""
    if isinstance(column, str):
        return column
    return column.meta.output_name() if column.meta.is_column() else None


def roots(columns: Sequence[Column]) -> list[str]:
    """The names that `columns` mention."""
    names = [n for c in columns for n in ([c] if isinstance(c, str) else c.meta.root_names())]
    return list(dict.fromkeys(names))


@dataclass(frozen=True)
class _Relation:
    """A DuckDB query, of which only the columns that are asked for are run."""

    relation: Any

    def collect(self, names: list[str]) -> pl.DataFrame:
        quoted = ('"' + name.replace('"', '""') + '"' for name in names)
        chosen = self.relation.project(", ".join(quoted))
        for name, kind in zip(names, chosen.types, strict=True):
            if kind.id in ("interval", "union"):
                raise DataError(
                    f"column {name!r} has the type {kind}, which cannot be read. Convert it to a "
                    "number in the query; epoch(...) gives an interval's seconds"
                )
        return _from_arrow(chosen)


class Frame:
    """A user's table. Nothing is collected or converted until it is asked for."""

    def __init__(self, data: object) -> None:
        self._table: pl.DataFrame | pl.LazyFrame | _Relation | dict[str, Any]
        pandas, duckdb = sys.modules.get("pandas"), sys.modules.get("duckdb")
        if isinstance(data, pl.DataFrame | pl.LazyFrame):
            self._table = data
        elif isinstance(data, Mapping) or (pandas and isinstance(data, pandas.DataFrame)):
            self._table = {str(name): values for name, values in data.items()}
            if len(self._table) < len(data.keys()):
                raise DataError("the data have two columns of one name. Rename one of them")
        elif duckdb and isinstance(data, duckdb.DuckDBPyRelation):
            self._table = _Relation(data)
        elif is_large(data):
            raise DataError(
                "this needs all rows in memory, so it cannot take a stream or a Dask DataFrame. "
                "Collect the columns that it uses, or a sample of the rows"
            )
        elif hasattr(data, "__arrow_c_stream__") and not isinstance(data, pl.Series):
            self._table = _from_arrow(data)
        else:
            raise DataError(
                "data must be a Polars DataFrame or LazyFrame, a pandas, PyArrow or DuckDB table, "
                f"or a mapping of names to arrays; got a {type(data).__name__}"
            )

    @property
    def names(self) -> list[str]:
        table = self._table
        if isinstance(table, dict):
            return list(table)
        if isinstance(table, _Relation):
            return list(table.relation.columns)
        return table.columns if isinstance(table, pl.DataFrame) else table.collect_schema().names()

    def matching(self, selector: pl.Expr) -> list[str]:
        """The names of the columns that an expression for several columns stands for."""
        table = self._table
        if isinstance(table, dict | _Relation):
            table = pl.DataFrame(schema={name: self._dtype(name) for name in self.names})
        return table.lazy().select(selector).collect_schema().names()

    def _dtype(self, name: str) -> pl.DataType:
        """A column's type, or Object if it cannot be read: it may never be asked for."""
        table = self._table
        source = Frame(table.relation.limit(0)) if isinstance(table, _Relation) else self
        try:
            return source.collect([name]).schema[name]
        except DataError:
            return pl.Object()

    def collect(self, columns: Sequence[Column] | None = None) -> pl.DataFrame:
        """A DataFrame with at least what `columns` need; without them, with everything."""
        table, known = self._table, self.names
        needed = roots(columns or ())
        if absent := set(needed).difference(known):
            name = next(name for name in needed if name in absent)
            raise DataError(f"there is no column {name!r}. {_hint(name, known)}")
        if isinstance(table, pl.DataFrame):
            return table
        patterns = (isinstance(c, pl.Expr) and c.meta.has_multiple_outputs() for c in columns or ())
        if not needed or any(patterns):
            needed = known
        if isinstance(table, pl.LazyFrame):
            return table.select(pl.nth([known.index(name) for name in needed])).collect()
        if isinstance(table, _Relation):
            return table.collect(needed)
        series = [_convert(name, table[name]) for name in needed]
        for other in series:
            if len(other) != len(series[0]):
                raise DataError(
                    f"column {other.name!r} has {len(other)} rows, but {series[0].name!r} has "
                    f"{len(series[0])}. All columns must have one length"
                )
        return pl.DataFrame(series)

    def narrow(self, columns: Sequence[Column]) -> pl.DataFrame:
        """As `collect`, but without the other columns of a DataFrame."""
        table = self._table
        return (Frame(table.lazy()) if isinstance(table, pl.DataFrame) else self).collect(columns)


def _hint(name: str, known: list[str]) -> str:
    parts = [part.strip() for part in re.split(r"[+~*:]", name)]
    if len(parts) > 1 and set(parts).intersection(known):
        return "There are no formulas: give a list of names, with rs.interaction for a product"
    if re.fullmatch(r"\d{4}-\d\d-\d\d", name):
        return "Text names a column; for a date, give a datetime.date"
    return nearest(name, known, "columns")


def evaluate(frame: pl.DataFrame, column: Column) -> list[pl.Series]:
    """The values of a column argument: one Series, or several for a selector."""
    if isinstance(column, str):
        return [frame.get_column(column)]
    try:
        result = frame.select(column)
    except pl.exceptions.PolarsError as error:
        raise DataError(f"the expression {column} cannot be evaluated: {error}") from error
    if result.height == 1 and result.width:
        return [series.new_from_index(0, frame.height) for series in result]
    if result.height != frame.height or not result.width:
        raise DataError(f"the expression {column} must give one value for each row")
    return result.get_columns()


def _from_arrow(stream: Any) -> pl.DataFrame:
    try:
        return pl.DataFrame(stream)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise DataError(
            f"the table cannot be read. Select only the columns that are needed ({error})"
        ) from error


def _convert(name: str, values: Any) -> pl.Series:
    """A Series that later changes to `values` cannot reach."""
    if isinstance(values, pl.Series):
        return values.alias(name)
    pandas = sys.modules.get("pandas")
    try:
        if pandas and isinstance(
            values, pandas.Series | pandas.Index | pandas.api.extensions.ExtensionArray
        ):
            return _from_pandas(name, pandas.Series(values), pandas)
        if isinstance(values, np.ma.MaskedArray):
            return _masked(_convert(name, values.data), np.ma.getmaskarray(values))
        if isinstance(values, np.ndarray):
            return _from_numpy(name, values)
        if isinstance(values, str) or not hasattr(values, "__len__"):
            raise TypeError(f"it is a {type(values).__name__}, not an array")
        return pl.Series(name, values) if hasattr(values, "type") else _from_list(name, values)
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError) as error:
        raise DataError(f"column {name!r} cannot be read: {error}") from error


def _from_list(name: str, values: Any) -> pl.Series:
    values = list(values)
    kinds = set(map(type, values)) - {type(None)}
    floats = [issubclass(kind, float | np.floating) for kind in kinds if issubclass(kind, Real)]
    mixed = len(kinds) == len(floats) > 1 and any(floats)
    return pl.Series(name, values, dtype=pl.Float64 if mixed else None)


def _from_numpy(name: str, values: Any) -> pl.Series:
    if values.ndim != 1:
        raise ValueError(f"it has {values.ndim} dimensions, and a column has one")
    kind = values.dtype.kind
    if kind == "O":
        pandas = sys.modules.get("pandas")
        missing = pandas.isna(values) if pandas else values != values
        return _from_list(name, np.where(missing, np.array(None), values).tolist())
    if kind == "f" and values.itemsize > 8:
        return pl.Series(name, values.astype(np.float64))
    if kind in "mM" and np.datetime_data(values.dtype)[0] not in ("ms", "us", "ns"):
        is_date = kind == "M" and np.datetime_data(values.dtype)[0] == "D"
        return pl.Series(name, values.astype("M8[D]" if is_date else f"{kind}8[ms]"))
    return pl.Series(name, values.astype(values.dtype.newbyteorder("="), order="C", copy=True))


def _from_pandas(name: str, values: Any, pandas: Any) -> pl.Series:
    dtype = values.dtype
    if isinstance(dtype, pandas.CategoricalDtype):
        labels = pl.Series(name, [str(label) for label in dtype.categories], dtype=pl.String)
        codes = _masked(_from_numpy(name, values.cat.codes.to_numpy()), values.isna().to_numpy())
        return labels.cast(pl.Enum(labels)).gather(codes)
    if isinstance(dtype, pandas.DatetimeTZDtype):
        instants = _from_numpy(name, values.dt.tz_convert(None).to_numpy())
        return instants.dt.replace_time_zone("UTC").dt.convert_time_zone(_zone_name(dtype.tz))
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return _from_numpy(name, values.to_numpy())
    plain = getattr(dtype, "numpy_dtype", None)
    if plain is not None and plain.kind in "biuf":
        filled = values.to_numpy(dtype=plain, na_value=plain.type(0))
        return _masked(_from_numpy(name, filled), values.isna().to_numpy())
    return _from_list(name, values.to_numpy(dtype=object, na_value=None).tolist())


def _zone_name(zone: dt.tzinfo) -> str:
    """The name in the time-zone database, or UTC for a zone that has none there."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    file = getattr(zone, "_filename", "").partition("zoneinfo/")[2]
    hours = (zone.utcoffset(None) or dt.timedelta()) / dt.timedelta(hours=1)
    # These names count hours westward.
    fixed = f"Etc/GMT{-hours:+.0f}" if hours and hours in range(-12, 15) else "UTC"
    return name or file or fixed


def _masked(series: pl.Series, missing: Any) -> pl.Series:
    return series.scatter(np.flatnonzero(missing), None) if missing.any() else series
