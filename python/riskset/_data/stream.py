"""Data that are too large to collect: a stream, or a Dask DataFrame."""

import os
import re
import sys
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeGuard

import polars as pl

from riskset._base.errors import DataError, one_of
from riskset._base.types import Data

_SIZE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?))?b\s*", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Stream:
    """A query to be read in batches, from `stream`.

    Attributes:
        query: The rows.
        memory: The budget, in bytes.
        spill_dir: Where temporary files go; None for the system's folder.
        reread: Whether a fit reads the query again for each pass, and keeps no copy of its rows.
    """

    query: pl.LazyFrame
    memory: int
    spill_dir: str | None
    reread: bool = False


class DaskFrame(Protocol):
    """A Dask DataFrame."""

    @property
    def npartitions(self) -> Any: ...

    @property
    def columns(self) -> Any: ...

    def __dask_graph__(self) -> Any: ...


Large: TypeAlias = Stream | DaskFrame
AnyData: TypeAlias = Data | Large


def stream(
    lazy_frame: pl.LazyFrame | pl.DataFrame,
    *,
    memory: str | int = "1GB",
    spill_dir: str | os.PathLike[str] | None = None,
    reread: bool = False,
) -> Stream:
    """Mark a query to be read in batches, in any order, in place of being collected.

    `risk_table`, `kaplan_meier`, `nelson_aalen`, `life_table`, `logrank`, `cumulative_incidence`,
    `cox` and `aft` take a stream as their `data`, and give the in-memory answer. It may be read
    more than once, so it must give the same rows each time.

    Args:
        lazy_frame: The query.
        memory: What riskset may hold at once: bytes, or text such as `"500MB"` or `"4GiB"`. What
            Polars holds for the query, such as the row groups that it reads ahead, comes on top.
        spill_dir: Where temporary files go. By default it is the system's temporary folder.
        reread: Makes a fit run the query again for each pass, where it would keep a copy of the
            rows. That is slower, but needs no temporary files if event times are few. A fit does
            so anyway if the copy has no room.
    """
    if not isinstance(lazy_frame, pl.LazyFrame | pl.DataFrame):
        raise DataError(
            "stream takes a Polars LazyFrame, such as pl.scan_parquet(path); got a "
            f"{type(lazy_frame).__name__}"
        )
    folder = None if spill_dir is None else os.fspath(spill_dir)
    return Stream(
        lazy_frame.lazy(), in_bytes(memory), folder, one_of("reread", reread, False, True)
    )


def is_large(data: object) -> TypeGuard[Large]:
    dask = sys.modules.get("dask.dataframe")
    return isinstance(data, Stream) or (dask is not None and isinstance(data, dask.DataFrame))


def in_bytes(memory: object) -> int:
    size = memory if type(memory) is int else 0
    if isinstance(memory, str) and (parts := _SIZE.fullmatch(memory)):
        power = " kmgt".index((parts[2] or " ").lower())
        size = int(float(parts[1]) * (1024 if parts[3] else 1000) ** power)
    if size <= 0:
        raise DataError(
            f'memory must be a size such as "1GB", or a number of bytes; got {memory!r}'
        )
    return size
