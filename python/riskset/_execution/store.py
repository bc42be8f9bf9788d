"""Frames that are kept between passes: the first few in memory, and the rest in temporary files."""

from __future__ import annotations

import os
import shutil
import tempfile
import threading
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from pickle import UnpicklingError
from typing import BinaryIO

import numpy as np
import polars as pl

from riskset._base.errors import RisksetError
from riskset._execution.blobs import is_plain

_ALIGNMENT = 64
# The share of the budget that frames may take. The rest is for the work on them.
_SHARE_IN_MEMORY = 1 / 16


@dataclass(frozen=True)
class _InFile:
    """A column of plain numbers of a NumPy type, or else in Arrow's format."""

    path: Path
    start: int
    stop: int
    kind: np.dtype | None


@dataclass(frozen=True)
class Stored:
    """The columns of a frame. Row numbers that follow one another take no space."""

    columns: dict[str, pl.Series | range | _InFile]

    def __or__(self, other: Stored) -> Stored:
        return Stored(self.columns | other.columns)

    def read(self, without: Collection[str] = ()) -> pl.DataFrame:
        """Numbers are mapped and not copied, so a column costs nothing until it is used."""
        files: dict[Path, np.ndarray] = {}
        columns = []
        for name, column in self.columns.items():
            if name in without:
                continue
            if isinstance(column, range):
                column = pl.int_range(column.start, column.stop, dtype=pl.UInt64, eager=True)
            elif isinstance(column, _InFile):
                with spilling(column.path.parent.parent):
                    if column.path not in files:
                        files[column.path] = _contents(column.path)
                    column = _read(column, files[column.path])
            columns.append(column.alias(name))
        return pl.DataFrame(columns)

    def delete(self) -> None:
        for path in {own.path for own in self.columns.values() if isinstance(own, _InFile)}:
            path.unlink(missing_ok=True)
        self.columns.clear()


def _contents(path: Path) -> np.ndarray:
    # Windows cannot remove a file that is mapped, as it may be by a traceback.
    return np.asarray(np.memmap(path, mode="r")) if os.name == "posix" else np.fromfile(path, "u1")


def _read(column: _InFile, contents: np.ndarray) -> pl.Series:
    if len(contents) < column.stop:
        raise OSError(f"{column.path} has been cut short")
    own = contents[column.start : column.stop]
    if column.kind is None:
        return pl.read_ipc(own.tobytes()).to_series()
    return pl.Series(own.view(column.kind))


def _write(series: pl.Series, file: BinaryIO, path: Path) -> _InFile:
    file.write(bytes(-file.tell() % _ALIGNMENT))
    start, kind = file.tell(), None
    if is_plain(series):
        chunks = [chunk.to_numpy() for chunk in series.get_chunks()]
        kind = chunks[0].dtype
        file.writelines(chunk.data for chunk in chunks)
    else:
        file.write(series.to_frame().write_ipc(None, compression="uncompressed").getbuffer())
    return _InFile(path, start, file.tell(), kind)


def _as_range(series: pl.Series) -> range | None:
    if series.dtype != pl.UInt64 or series.has_nulls() or series[-1] - series[0] != len(series) - 1:
        return None
    numbers = series.to_numpy()
    return range(series[0], series[-1] + 1) if (numbers[1:] > numbers[:-1]).all() else None


class Store:
    """Its folder is made when first needed, and removed by `cleanup`. Threads may share it."""

    def __init__(self, memory: int, spill_dir: str | None, cleanup: ExitStack) -> None:
        self.spill_dir = spill_dir
        self._memory, self._room = memory, memory * _SHARE_IN_MEMORY
        self._lock, self._names = threading.Lock(), count()
        self._folder: Path | None = None
        self._is_closed = False
        cleanup.callback(self._close)

    def _close(self) -> None:
        with self._lock:
            self._is_closed = True
            # A task that Dask has given up on may still be adding a file. Nothing can do so once
            # the folder has another name.
            if self._folder is not None:
                with suppress(OSError):
                    self._folder = self._folder.rename(f"{self._folder}-closed")
                shutil.rmtree(self._folder, ignore_errors=True)

    def new_path(self) -> Path:
        with self._lock, spilling(self.spill_dir):
            if self._is_closed:
                raise OSError("the call has ended")
            if self._folder is None:
                self._folder = Path(tempfile.mkdtemp(prefix="riskset-", dir=self.spill_dir))
            return self._folder / str(next(self._names))

    def put(self, frame: pl.DataFrame) -> Stored:
        return self._hold(frame) or self._spill(frame)

    def put_if_room(self, frame: pl.DataFrame) -> Stored | None:
        """None if the file cannot be written, or would leave less free space than the budget."""
        if held := self._hold(frame):
            return held
        with suppress(OSError, RisksetError):
            folder = self.spill_dir or tempfile.gettempdir()
            has_room = shutil.disk_usage(folder).free > frame.estimated_size() + self._memory
            if has_room and (self.spill_dir or not _is_in_memory(folder)):
                return self._spill(frame)
        return None

    def _hold(self, frame: pl.DataFrame) -> Stored | None:
        with self._lock:
            if (size := frame.estimated_size()) > self._room:
                return None
            self._room -= size
        return Stored({series.name: series for series in frame})

    def _spill(self, frame: pl.DataFrame) -> Stored:
        path = self.new_path()
        try:
            with spilling(self.spill_dir), path.open("wb") as file:
                return Stored({s.name: _as_range(s) or _write(s, file, path) for s in frame})
        except RisksetError:
            path.unlink(missing_ok=True)
            raise


def _is_in_memory(folder: str) -> bool:
    """Whether Linux holds a folder's files in memory."""
    with suppress(OSError):
        mounts = Path("/proc/self/mountinfo").read_text(errors="replace").splitlines()
        device = Path(folder).stat().st_dev
        number = f"{os.major(device)}:{os.minor(device)}"
        return any(mount.split()[2] == number and " - tmpfs " in mount for mount in mounts)
    return False


@contextmanager
def spilling(folder: object) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, EOFError, UnpicklingError, pl.exceptions.PolarsError) as error:
        raise RisksetError(
            f"the temporary files in the spill directory {folder or tempfile.gettempdir()} cannot "
            f"be written or read: {error}. They need about as much space as the columns in use do "
            "uncompressed. Free some space, or name another folder with stream(..., spill_dir=)"
        ) from error
