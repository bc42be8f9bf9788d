"""Parts on a Dask cluster. Dask schedules, shuffles and retries; rows never reach the client."""

import importlib
import io
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import polars as pl

from riskset._errors import DataError, RisksetError
from riskset._frames import Frame
from riskset._scale.local import unreadable
from riskset._scale.parts import (
    PART,
    PARTITION_SHIFT,
    Partial,
    Parts,
    Passes,
    Piece,
    Step,
    T,
    Work,
    located,
)

# Imported by name, since they are optional and only partly typed.
_dask: Any = importlib.import_module("dask")
_dataframe: Any = importlib.import_module("dask.dataframe")
_pandas: Any = importlib.import_module("pandas")
_BLOB = _pandas.ArrowDtype(importlib.import_module("pyarrow").large_binary())

_FAN_IN = 8


def empty_like(data: Any, names: Sequence[str] | None = None) -> pl.DataFrame:
    """A frame without rows that has the types of the Dask DataFrame's columns."""
    meta = data._meta if names is None else data._meta[list(names)]
    columns = []
    for name, values in _dataframe.utils.meta_nonempty(meta).items():
        if isinstance(values.dtype, _pandas.CategoricalDtype) and not data[name].cat.known:
            columns.append(pl.Series(str(name), dtype=pl.Categorical))
        elif values.dtype == object:
            columns.append(pl.Series(str(name), dtype=pl.String))
        else:
            columns.append(Frame({name: values}).collect().to_series().clear())
    return pl.DataFrame(columns)


class Partitions(Parts):
    def __init__(self, pieces: Sequence[Any], passes: Passes) -> None:
        super().__init__(passes)
        self._pieces = pieces

    @classmethod
    def of(
        cls, data: Any, empty: pl.DataFrame, selection: list[pl.Expr], passes: Passes
    ) -> "Partitions":
        """The `selection` from each partition's columns, which are those of `empty`."""
        labels = {str(label): label for label in data.columns}
        partitions = data[[labels[name] for name in empty.columns]].to_delayed()
        read = _shared(partial(_read, dict(empty.schema), selection))
        return cls(
            [_task(_call, read, part, index) for index, part in enumerate(partitions)], passes
        )

    def enough(self, count: int) -> int:
        return max(count, len(self._pieces))

    def _fold(
        self, work: Callable[[Piece], Partial[T]], merge: Callable[..., Partial[T]]
    ) -> Partial[T]:
        shared_work, shared_merge = _shared(work), _shared(merge)
        level = leaves = [_task(_call, shared_work, piece) for piece in self._pieces]
        while len(level) > 1:
            level = [
                _task(_call, shared_merge, *level[i : i + _FAN_IN])
                for i in range(0, len(level), _FAN_IN)
            ]
        report = self.passes.begin(len(leaves))
        try:
            total: Partial[T] = _compute(level[0], leaves, report)
        except (RisksetError, MemoryError):
            raise
        except (OSError, ValueError) as error:
            raise unreadable(error) from error
        return total

    def deal(self, split: Work[pl.DataFrame], count: int, finish: Step) -> Parts:
        # Rows travel as Arrow blobs, so that no type changes on the way through pandas.
        shared_split, shared_finish = (
            _shared(partial(_to_blobs, split)),
            _shared(partial(_from_blobs, finish)),
        )
        blobs = [_task(_call, shared_split, piece) for piece in self._pieces]
        table = _dataframe.from_delayed(blobs, meta=_blobs([], [], []), verify_meta=False)
        dealt = table.set_index("part", divisions=list(range(count + 1))).to_delayed()
        pieces = _dask.persist(*(_task(_call, shared_finish, part) for part in dealt))
        return Partitions(pieces, self.passes)


def _shared(function: Callable[..., Any]) -> Any:
    """A function, with whatever it holds, as one task that many others depend on."""
    return _dask.delayed(_Box(function), traverse=False, pure=False)


class _Box:
    """Keeps Dask from calling, or looking into, what it holds."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function


def _call(box: _Box, *arguments: Any) -> Any:
    return box.function(*arguments)


def _task(function: Callable[..., Any], *arguments: Any) -> Any:
    return _dask.delayed(function, pure=False)(*arguments)


def _nothing(_: object) -> None:
    """Marks a task as done without keeping its result."""


def _compute(root: Any, leaves: Sequence[Any], report: Callable[[int], None]) -> Any:
    try:
        distributed: Any = importlib.import_module("distributed")
        client = distributed.get_client()
    except (ImportError, ValueError):
        return root.compute()
    result, *marks = client.compute([root, *(_task(_nothing, leaf) for leaf in leaves)])
    try:
        done = 0
        for future in distributed.as_completed([result, *marks], raise_errors=False):
            if future is result:
                break
            report(done := done + 1)
        total = result.result()
        report(len(marks))
        return total
    finally:
        client.cancel([result, *marks])


def _read(
    schema: dict[str, pl.DataType], selection: list[pl.Expr], partition: Any, index: int
) -> Piece:
    if not len(partition):
        return Piece(pl.DataFrame(), 0)
    columns = []
    for series in Frame(partition).collect():
        declared = schema[series.name]
        # Each partition has its own categories, and one that is all null has no type of its own.
        retype = series.dtype == pl.Null or isinstance(declared, pl.Categorical | pl.Enum)
        columns.append(
            series.cast(pl.String).cast(declared)
            if retype and series.dtype != pl.Null
            else series.cast(declared)
            if retype
            else series
        )
    frame = pl.DataFrame(columns)
    selected = _select(frame, selection)
    if any(not expression.meta.is_column() for expression in selection):
        _check_row_wise(frame, selection, selected)
    return Piece.of_source(selected, (index + 1) << PARTITION_SHIFT)


def _select(frame: pl.DataFrame, selection: list[pl.Expr]) -> pl.DataFrame:
    try:
        return frame.select(selection)
    except pl.exceptions.PolarsError as error:
        raise DataError(f"a column's expression cannot be evaluated: {error}") from error


def _check_row_wise(frame: pl.DataFrame, selection: list[pl.Expr], selected: pl.DataFrame) -> None:
    """An expression that looks at other rows would give each partition its own answer."""
    start, length = frame.height // 3, min(frame.height // 3 + 1, 1000)
    alone, among = _select(frame.slice(start, length), selection), selected.slice(start, length)
    for expression, one, other in zip(selection, alone, among, strict=True):
        if one.null_count() < len(one) and not one.equals(other):
            raise DataError(
                f"the expression {expression.meta.undo_aliases()} depends on other rows, and a "
                "partition sees only its own. Add it to the Dask DataFrame as a column first"
            )


def _blobs(parts: list[int], digests: list[int], blobs: list[bytes]) -> Any:
    series = _pandas.Series
    return _pandas.DataFrame(
        {
            "part": series(parts, dtype="int64"),
            "digest": series(digests, dtype="uint64"),
            "blob": series(blobs, dtype=_BLOB),
        }
    )


def _to_blobs(split: Work[pl.DataFrame], piece: Piece) -> Any:
    rows = located(split, piece.frame) if piece.frame.height else None
    frames = [] if rows is None else rows.partition_by(PART)
    blobs = [frame.write_ipc(None, compression="uncompressed").getvalue() for frame in frames]
    return _blobs(
        [0, *(frame[PART][0] for frame in frames)],
        [piece.digest] + [0] * len(frames),
        [b"", *blobs],
    )


def _from_blobs(finish: Step, table: Any) -> Piece:
    frames = [pl.read_ipc(io.BytesIO(blob)) for blob in table["blob"] if blob]
    frame = finish(pl.concat(frames, how="vertical_relaxed")) if frames else pl.DataFrame()
    return Piece(frame, sum(map(int, table["digest"])) % 2**64)
