"""From whatever holds a user's table to Polars Series, touching only the columns that are used."""

import datetime as dt
import sys
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from riskset import _misread
from riskset._errors import DataError
from riskset._forks import require_polars_threads
from riskset._stream import is_large
from riskset._types import Column, Columns

_COLUMN = (str, pl.Expr)
TEXT = (pl.String, pl.Categorical, pl.Enum)
# Polars takes only named time zones. This rare name for UTC marks a column whose own zone has none.
UNNAMED_ZONE = "Etc/UCT"
# Zones whose offset, in minutes, is not whole hours and has not changed for decades.
_STEADY_ZONES = {
    -570: "Pacific/Marquesas",
    270: "Asia/Kabul",
    330: "Asia/Kolkata",
    345: "Asia/Kathmandu",
    390: "Asia/Yangon",
    570: "Australia/Darwin",
}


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
    if isinstance(column, _COLUMN):
        return column
    if hasattr(column, "model_at") or hasattr(column, "linear_predictor"):
        is_fit = hasattr(column, "model_at")
        if is_fit and argument in ("survival", "incidence"):
            raise DataError(f"{argument} takes the fit's model. Give {argument}=fit.model")
        model, name = ("fit.model" if is_fit else "model"), type(column).__name__
        score = f"{model}.linear_predictor()"
        if name.startswith("Aft"):
            score = f"-{score}, with the minus because a higher predictor means a later event"
        elif name.startswith("CauseSpecific"):
            score = f"{model}.linear_predictor(cause=...) or {model}.incidence(at, cause=...)"
        raise DataError(f"{argument} takes a column or an expression, not a {name}. Give {score}")
    raise DataError(
        f"{argument} must be a column name or a Polars expression; got a "
        f"{type(column).__name__}. Put the values in the data, and give the column's name"
    )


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


def plain_names(columns: Sequence[Column]) -> list[str]:
    return [name for column in columns if (name := plain_name(column)) is not None]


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

    def is_text(self, name: str) -> bool:
        return isinstance(self._dtype(name), TEXT)

    def _dtype(self, name: str) -> pl.DataType:
        """A column's type, or Object if it cannot be read: it may never be asked for."""
        table = self._table
        if isinstance(table, pl.LazyFrame):
            return table.collect_schema().get(name, pl.Object())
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
            hint = _misread.on_absent_column(name, known, self._head)
            raise DataError(f"there is no column {name!r}. {hint}")
        if isinstance(table, pl.DataFrame):
            return table
        patterns = (isinstance(c, pl.Expr) and c.meta.has_multiple_outputs() for c in columns or ())
        if not needed or any(patterns):
            needed = known
        if isinstance(table, pl.LazyFrame):
            require_polars_threads()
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

    def _head(self) -> list[Sequence[object]]:
        """The first rows, if they are at hand without running a query."""
        table = self._table
        if not isinstance(table, pl.DataFrame | dict):
            return []
        columns = table.values() if isinstance(table, dict) else table
        try:
            return list(zip(*(islice(column, _misread.HEAD) for column in columns), strict=False))
        except Exception:
            # Whatever is wrong with another column must not hide the complaint.
            return []


def rows_of(columns: Iterable[pl.Series], rows: pl.Series) -> pl.DataFrame:
    """Some rows of a few columns. Unlike indexing a DataFrame, this works in a forked process."""
    return pl.DataFrame([column[rows] for column in columns])


def evaluate(frame: pl.DataFrame, column: Column) -> list[pl.Series]:
    """The values of a column argument: one Series, or several for a selector."""
    if isinstance(column, str):
        return [frame.get_column(column)]
    require_polars_threads()
    try:
        result = frame.select(column)
    except pl.exceptions.PolarsError as error:
        raise DataError(f"{reason(error)}, in the expression {brief(column)}") from error
    if result.height == 1 and result.width:
        return [series.new_from_index(0, frame.height) for series in result]
    if result.height != frame.height or not result.width:
        raise DataError(f"the expression {brief(column)} must give one value for each row")
    return result.get_columns()


def reason(error: BaseException) -> str:
    """An error of Polars without its listing of the query."""
    return str(error).partition("\n\n")[0].partition("\n(expr")[0]


def brief(column: Column) -> str:
    text = str(column)
    return text if len(text) <= 120 else f"{text[:60]} … {text[-40:]}"


def _from_arrow(stream: Any) -> pl.DataFrame:
    try:
        return pl.DataFrame(stream)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        if "time zone" in str(error):
            raise DataError(
                f"the table has a time zone that Polars does not know ({reason(error)}). Cast "
                "that column to a named zone, such as Asia/Kolkata for +05:30"
            ) from error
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
        if isinstance(values, Mapping):
            raise TypeError(
                'it is a dict, not an array. Give the DataFrame itself, or to_dict("list")'
            )
        if isinstance(values, str | bytes | Set) or not hasattr(values, "__len__"):
            raise TypeError(f"it is a {type(values).__name__}, not an array")
        return pl.Series(name, values) if hasattr(values, "type") else _from_list(name, values)
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError) as error:
        raise DataError(f"column {name!r} cannot be read: {error}") from error


def _from_list(name: str, values: Any) -> pl.Series:
    values = list(values)
    kinds = set(map(type, values)) - {type(None)}
    if absent := {kind for kind in kinds if kind.__name__ in ("NAType", "NaTType")}:
        return _from_list(name, [None if type(value) in absent else value for value in values])
    if any(issubclass(kind, dt.datetime) for kind in kinds):
        return _from_datetimes(name, values)
    floats = [issubclass(kind, float | np.floating) for kind in kinds if issubclass(kind, Real)]
    mixed = len(kinds) == len(floats) > 1 and any(floats)
    return pl.Series(name, values, dtype=pl.Float64 if mixed else None)


def _from_datetimes(name: str, values: list[Any]) -> pl.Series:
    """Polars would turn fixed offsets into UTC, and read a mix of zones in the first."""
    zones = {getattr(value, "tzinfo", None) for value in values if value is not None}
    if zones == {None}:
        return pl.Series(name, values)
    if None in zones:
        raise ValueError("some of its values have a time zone, and others have none")
    names = set(map(_zone_name, zones))
    instants = pl.Series(name, [value and value.astimezone(dt.UTC) for value in values])
    return instants.dt.convert_time_zone(names.pop() if len(names) == 1 else UNNAMED_ZONE)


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


def _zone_name(zone: Any) -> str:
    """The name in the time-zone database, or of a zone there with the same fixed offset."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name := name or getattr(zone, "_filename", "").partition("zoneinfo/")[2]:
        return str(name)
    if (offset := zone.utcoffset(None)) is None:
        return UNNAMED_ZONE
    minutes = offset / dt.timedelta(minutes=1)
    if minutes / 60 in range(-12, 15):
        # These names count hours westward.
        return f"Etc/GMT{-minutes / 60:+.0f}" if minutes else "UTC"
    return _STEADY_ZONES.get(minutes, UNNAMED_ZONE)


def _masked(series: pl.Series, missing: Any) -> pl.Series:
    return series.scatter(np.flatnonzero(missing), None) if missing.any() else series
