"""Parts on a Dask cluster. Dask schedules, shuffles and retries; rows never reach the client."""

import importlib
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, TypeAlias

import polars as pl

from riskset._base.errors import DataError, RisksetError, one_of
from riskset._data.frames import Frame
from riskset._data.stream import in_bytes
from riskset._execution.blobs import Blob
from riskset._execution.local import keep_in, unreadable
from riskset._execution.partition import check_row_wise, read_partition
from riskset._execution.parts import (
    Change,
    Merge,
    Partial,
    Parts,
    Passes,
    Piece,
    Step,
    T,
    Work,
    changed_piece,
    from_blobs,
    join_lists,
    shuffled,
    what_was_found,
)
from riskset._execution.store import Store

# Imported by name, since they are optional and only partly typed.
_dask: Any = importlib.import_module("dask")
_dataframe: Any = importlib.import_module("dask.dataframe")
_pandas: Any = importlib.import_module("pandas")
_arrow: Any = importlib.import_module("pyarrow")

# The setting that limits what one task may hold.
BUDGET = "riskset.memory"
# The setting that computes the DataFrame again for each pass, and keeps no copy of its rows.
_REREAD = "riskset.reread"
_FAN_IN = 8
# A shuffle has a task for each pair of an old and a new piece, up to so many. Beyond that it is
# left to Dask's own, which copies the rows more often.
_MOST_DIRECT = 5000
# Some of a part's rows, and a digest.
_Share: TypeAlias = tuple[list[Blob], int]


def budget() -> int:
    return in_bytes(_dask.config.get(BUDGET, "1GB"))


def empty_like(data: Any, names: Sequence[str] | None = None) -> pl.DataFrame:
    """A frame without rows that has the types of the Dask DataFrame's columns."""
    meta = data._meta if names is None else data._meta[list(names)]
    columns = []
    for name, values in _dataframe.utils.meta_nonempty(meta).items():
        if isinstance(values.dtype, _pandas.CategoricalDtype) and not data[name].cat.known:
            columns.append(pl.Series(str(name), dtype=pl.Categorical))
        elif values.dtype == object:
            columns.append(pl.Series(str(name), dtype=_held_type(data, name)))
        else:
            columns.append(Frame({name: values}).collect().to_series().clear())
    return pl.DataFrame(columns)


def _held_type(data: Any, name: Any) -> pl.DataType:
    """What an `object` column holds, by the first partition that has a value in it."""
    for partition in data[[name]].to_delayed():
        with _reading():
            dtype: pl.DataType = _task(_type_of, partition).compute()
        if dtype != pl.Null:
            return dtype
    return pl.String()


def _type_of(partition: Any) -> pl.DataType:
    try:
        return Frame(partition.astype(object).dropna()).collect().dtypes[0]
    except DataError:
        # The column may never be asked for. If it is, reading it gives the complaint.
        return pl.String()


def with_categories(data: Any, empty: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    """`empty`, with the unknown categories among `names` in the order that `compute` gives them."""
    unknown = [name for name in names if empty.schema.get(name) == pl.Categorical]
    if not unknown:
        return empty
    with _reading():
        found = _dask.compute(*(_task(_categories, part) for part in _partitions(data, unknown)))
    labels = ([label for own in column for label in own] for column in zip(*found, strict=True))
    return empty.with_columns(
        pl.Series(name, dtype=pl.Enum(list(dict.fromkeys(some))))
        for name, some in zip(unknown, labels, strict=True)
    )


def _categories(partition: Any) -> list[list[str]]:
    columns = (values.astype("category") for _, values in partition.items())
    return [list(map(str, values.cat.categories)) for values in columns]


def _partitions(data: Any, names: Sequence[str]) -> Any:
    labels = {str(label): label for label in data.columns}
    return data[[labels[name] for name in names]].to_delayed()


class Partitions(Parts):
    """`read(partition, its number)` gives a piece. It runs in one task with the work on that piece,
    so that the rows do not move in between."""

    def __init__(
        self,
        partitions: list[Any],
        read: Callable[[Any, int], Piece],
        passes: Passes,
        cleanup: ExitStack,
    ) -> None:
        super().__init__(passes)
        self._partitions, self._read, self._cleanup = partitions, read, cleanup
        # The workers keep rows for as long as anything refers to them, even a traceback.
        cleanup.callback(partitions.clear)

    @classmethod
    def of(
        cls,
        data: Any,
        empty: pl.DataFrame,
        selection: list[pl.Expr],
        passes: Passes,
        cleanup: ExitStack,
    ) -> "Partitions":
        """The `selection` from each partition's columns, which are those of `empty`."""
        for expression in selection:
            check_row_wise(empty, expression)
        read = partial(read_partition, dict(empty.schema), selection)
        return cls(list(_partitions(data, empty.columns)), read, passes, cleanup)

    def enough(self, count: int) -> int:
        return max(count, len(self._partitions))

    def _map(self, work: Callable[[Piece], Any]) -> list[Any]:
        shared = _shared(partial(_read_for, work, self._read))
        return [_task(_call, shared, part, index) for index, part in enumerate(self._partitions)]

    def _fold(
        self, work: Callable[[Piece], Partial[T]], merge: Callable[..., Partial[T]]
    ) -> Partial[T]:
        shared_merge = _shared(merge)
        level = leaves = self._map(work)
        while len(level) > 1:
            level = [
                _task(_call, shared_merge, *level[i : i + _FAN_IN])
                for i in range(0, len(level), _FAN_IN)
            ]
        total: Partial[T] = _compute(level[0], leaves, self.passes.begin(len(leaves)))
        return total

    def keep(self, change: Change[T], merge: Merge[T], beside: bool) -> tuple[Parts, T | None]:
        if one_of(f"Dask's setting {_REREAD!r}", _dask.config.get(_REREAD, False), False, True):
            return super().keep(change, merge, beside)
        if _client() is None:
            # These schedulers would hold every piece in memory.
            if _dask.base.get_scheduler() not in (None, _dask.threaded.get, _dask.local.get_sync):
                return super().keep(change, merge, beside)
            store = Store(budget(), _dask.config.get("temporary-directory", None), self._cleanup)
            return keep_in(store, self, change, merge, beside)
        parts = self._persist(self._map(partial(changed_piece, change, beside)), last=True)
        return parts, parts.run(what_was_found, merge).value

    def _persist(self, tasks: Sequence[Any], last: bool) -> "Partitions":
        with _reading():
            pieces = _dask.persist(*tasks)
        if last:
            self._partitions.clear()
        return Partitions(list(pieces), _as_it_is, self.passes, self._cleanup)

    def shuffle(
        self, split: Work[pl.DataFrame], count: int, finish: Step, *, last: bool = False
    ) -> Parts:
        cut, settle = partial(_cut, split), _shared(partial(_settle, finish))
        parts: Iterable[list[Any]]
        if len(self._partitions) * count <= _MOST_DIRECT:
            cuts = self._map(cut)
            parts = ([_task(_share, one, part) for one in cuts] for part in range(count))
        else:
            # Rows travel as pickled blobs, so that no type changes on the way through pandas.
            packed, meta = self._map(partial(_pack, cut)), _table({}).iloc[:0]
            table = _dataframe.from_delayed(packed, meta=meta, verify_meta=False)
            divisions, method = list(range(count + 1)), None if _client() else "tasks"
            table = table.set_index("part", divisions=divisions, shuffle_method=method)
            parts = ([_task(_unpack, part)] for part in table.to_delayed())
        tasks = [_task(_call, settle, part, *shares) for part, shares in enumerate(parts)]
        return self._persist(tasks, last)


def _read_for(
    work: Callable[[Piece], T], read: Callable[[Any, int], Piece], partition: Any, index: int
) -> T:
    return work(read(partition, index))


def _as_it_is(piece: Piece, _: int) -> Piece:
    return piece


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except RisksetError:
        raise
    except (OSError, ValueError) as error:
        raise unreadable(error) from error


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
    """Mark a task as done without keeping its result."""


def _client() -> Any:
    """The distributed client that Dask would use; None under a scheduler on this machine."""
    owner = getattr(_dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "compute") else None


def _compute(root: Any, leaves: Sequence[Any], report: Callable[[int], None]) -> Any:
    if (client := _client()) is None:
        with _reading():
            total = root.compute()
        report(len(leaves))
        return total
    distributed: Any = importlib.import_module("distributed")
    result, *marks = client.compute([root, *(_task(_nothing, leaf) for leaf in leaves)])
    try:
        done = 0
        for future in distributed.as_completed([result, *marks], raise_errors=False):
            if future is result:
                break
            report(done := done + 1)
        with _reading():
            total = result.result()
        report(len(marks))
        return total
    finally:
        client.cancel([result, *marks])


def _cut(split: Work[pl.DataFrame], piece: Piece) -> dict[int, _Share]:
    """A piece's share of each part. That of the first carries the digest."""
    shares = {part: ([blob], 0) for part, blob in shuffled(split, piece)}
    return shares | {0: (_share(shares, 0)[0], piece.digest)}


def _share(shares: dict[int, _Share], part: int) -> _Share:
    return shares.get(part, ([], 0))


def _joined(shares: Sequence[_Share]) -> _Share:
    return join_lists([blobs for blobs, _ in shares]), sum(digest for _, digest in shares) % 2**64


def _settle(finish: Step, part: int, *shares: _Share) -> Piece:
    blobs, digest = _joined(shares)
    return Piece(finish(from_blobs(part, blobs)) if blobs else pl.DataFrame(), digest)


def _table(shares: dict[int, _Share]) -> Any:
    pickles = [pickle.dumps(share, pickle.HIGHEST_PROTOCOL) for share in shares.values()]
    columns = {
        "part": _pandas.Series(list(shares), dtype="int64"),
        "share": _pandas.Series(pickles, dtype=_pandas.ArrowDtype(_arrow.large_binary())),
    }
    return _pandas.DataFrame(columns)


def _pack(cut: Callable[[Piece], dict[int, _Share]], piece: Piece) -> Any:
    return _table(cut(piece))


def _unpack(table: Any) -> _Share:
    return _joined([pickle.loads(share) for share in table["share"]])
