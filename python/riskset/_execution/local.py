"""Parts on this machine: a query's batches, and temporary files."""

import tempfile
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import count, takewhile
from pathlib import Path

import polars as pl

from riskset._base.errors import DataError, RisksetError
from riskset._execution.parts import (
    Partial,
    Parts,
    Passes,
    Piece,
    Step,
    T,
    Work,
    from_blobs,
    shuffled,
)


class _Local(Parts):
    def __init__(self, passes: Passes, cleanup: ExitStack, spill_dir: str | None) -> None:
        super().__init__(passes)
        self._cleanup, self._spill_dir = cleanup, spill_dir
        self._count: int | None = None

    @abstractmethod
    def _pieces(self) -> Iterator[Piece]: ...

    def _each(self) -> Iterator[Piece]:
        report, done = self.passes.begin(self._count), 0
        for done, piece in enumerate(self._pieces(), 1):
            yield piece
            report(min(done, self._count or done))
        self._count = done

    def _fold(
        self, work: Callable[[Piece], Partial[T]], merge: Callable[..., Partial[T]]
    ) -> Partial[T]:
        total = merge()
        for piece in self._each():
            total = merge(total, work(piece))
        return total

    def shuffle(self, split: Work[pl.DataFrame], count: int, finish: Step) -> Parts:
        with _spilling(self._spill_dir):
            temporary = tempfile.TemporaryDirectory(prefix="riskset-", dir=self._spill_dir)
            folder = Path(self._cleanup.enter_context(temporary))
        files = [_File(folder / str(part)) for part in range(count)]
        seen = 0
        for piece in self._each():
            seen += piece.digest
            for part, blob in shuffled(split, piece):
                files[part].append(blob)
        self.passes.confirm(seen)
        report = self.passes.begin(count)
        for done, file in enumerate(files, 1):
            if file.sizes:
                file.settle(finish)
            report(done)
        return _Files([file for file in files if file.sizes], seen, self)


class Batches(_Local):
    """A query, run anew for each pass."""

    def __init__(
        self,
        query: pl.LazyFrame,
        rows: int,
        passes: Passes,
        cleanup: ExitStack,
        spill_dir: str | None,
    ) -> None:
        super().__init__(passes, cleanup, spill_dir)
        self._query, self._rows = query, rows

    def _pieces(self) -> Iterator[Piece]:
        first_row = 0
        try:
            for frame in _batches(self._query, self._rows):
                yield Piece.of_source(frame, first_row)
                first_row += frame.height
        except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise unreadable(error) from error


def _batches(query: pl.LazyFrame, rows: int) -> Iterator[pl.DataFrame]:
    """The only use of an unstable part of Polars. Should that change, slices serve, if slowly."""
    try:
        return query.collect_batches(chunk_size=rows, maintain_order=True, lazy=True)
    except (AttributeError, TypeError):
        slices = (query.slice(start, rows).collect(engine="streaming") for start in count(0, rows))
        return takewhile(len, slices)


class _File:
    """Frames in Arrow's format, one after another, until they are settled into one."""

    def __init__(self, path: Path) -> None:
        self._path, self._spill_dir = path, path.parent.parent
        self.sizes: list[int] = []

    def append(self, blob: bytes) -> None:
        with _spilling(self._spill_dir), self._path.open("ab") as file:
            self.sizes.append(file.write(blob))

    def settle(self, finish: Step) -> None:
        with _spilling(self._spill_dir), self._path.open("rb") as file:
            frame = from_blobs(map(file.read, self.sizes))
        frame = finish(frame)
        with _spilling(self._spill_dir):
            frame.write_ipc(self._path, compression="uncompressed", record_batch_size=frame.height)

    def read(self) -> pl.DataFrame:
        with _spilling(self._spill_dir), self._path.open("rb") as file:
            return pl.read_ipc(file)


class _Files(_Local):
    def __init__(self, files: list[_File], digest: int, source: _Local) -> None:
        super().__init__(source.passes, source._cleanup, source._spill_dir)
        self._files, self._digest, self._count = files, digest, len(files) + 1

    def _pieces(self) -> Iterator[Piece]:
        for file in self._files:
            yield Piece(file.read(), 0)
        yield Piece(pl.DataFrame(), self._digest)


def unreadable(error: BaseException) -> DataError:
    return DataError(f"the source cannot be read: {error}")


@contextmanager
def _spilling(folder: object) -> Iterator[None]:
    try:
        yield
    except (OSError, pl.exceptions.PolarsError) as error:
        raise RisksetError(
            f"the temporary files in the spill directory {folder or tempfile.gettempdir()} cannot "
            f"be written or read: {error}. They need about as much space as the columns in use do "
            "uncompressed. Free some space, or name another folder with stream(..., spill_dir=)"
        ) from error
