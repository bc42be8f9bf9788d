"""From whatever holds a user's table to Polars Series, touching only the columns that are used."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from riskset._base.errors import DataError
from riskset._base.forks import require_polars_threads
from riskset._base.types import Column, Columns
from riskset._data import misread
from riskset._data.convert import to_series
from riskset._data.stream import is_large

_COLUMN = (str, pl.Expr)
TEXT = (pl.String, pl.Categorical, pl.Enum)
TICKS_A_SECOND = {"ms": 10**3, "us": 10**6, "ns": 10**9}


def nan_as_null(values: pl.Series) -> pl.Series:
    return values.fill_nan(None) if values.dtype.is_float() else values


def listed(argument: str, columns: Columns | None) -> list[Column]:
    """A column argument that may also be a list, as a list."""
    if columns is None:
        return []
    if isinstance(columns, str):
        return [columns]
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
        if name.startswith("CauseSpecific"):
            score = f"{model}.linear_predictor(cause=...) or {model}.risk(at, cause=...)"
        elif argument == "risk":
            score = f"{model}.risk()"
        elif name.startswith("Aft"):
            score += f", in which higher means later, or {model}.risk()"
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
        elif hasattr(data, "__arrow_c_stream__") and type(data).__name__ != "Series":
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

    def is_boolean(self, name: str) -> bool:
        return self._dtype(name) == pl.Boolean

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
            hint = misread.on_absent_column(name, known, self._head)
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
        series = [to_series(name, table[name]) for name in needed]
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
            return list(zip(*(islice(column, misread.HEAD) for column in columns), strict=False))
        except Exception:
            # Whatever is wrong with another column must not hide the complaint.
            return []


def rows_of(columns: Iterable[pl.Series], rows: pl.Series) -> pl.DataFrame:
    """Some rows of a few columns. Unlike indexing a DataFrame, this works in a forked process."""
    found = [column[rows] for column in columns]
    return found[0].to_frame() if len(found) == 1 else pl.DataFrame(found)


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
    text = str(error).removeprefix("the plugin failed with message: ")
    return text.partition("\n\n")[0].partition("\n(expr")[0]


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
