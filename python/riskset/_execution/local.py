"""Parts on this machine: a query's batches, and frames that are kept."""

import pickle
import threading
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from itertools import count, takewhile

import polars as pl

from riskset._base.errors import DataError
from riskset._execution.blobs import Blob
from riskset._execution.parts import (
    Change,
    Merge,
    Partial,
    Parts,
    Passes,
    Piece,
    Remade,
    Step,
    T,
    Work,
    changed_piece,
    from_blobs,
    shuffled,
)
from riskset._execution.store import Store, Stored, spilling

# The kernels share out each piece among all cores. A second piece fills the gaps in between.
_AT_ONCE = 2


def _in_order(
    tasks: Iterable[Callable[[], T]], report: Callable[[int], None]
) -> Generator[T, None, None]:
    """The results of some tasks, of which a few run at a time."""
    at_once, done = min(_AT_ONCE, pl.thread_pool_size()), count(1)
    running: deque[Future[T]] = deque()
    with ThreadPoolExecutor(at_once, thread_name_prefix="riskset") as pool:
        for task in tasks:
            running.append(pool.submit(task))
            if len(running) == at_once:
                yield running.popleft().result()
                report(next(done))
        while running:
            yield running.popleft().result()
            report(next(done))


class _Local(Parts):
    def __init__(self, passes: Passes, store: Store, count: int | None) -> None:
        super().__init__(passes)
        self._store, self._count = store, count

    @abstractmethod
    def _pieces(self) -> Iterable[Callable[[], Piece]]: ...

    def _free(self, index: int) -> None:
        """Give up the space of a piece."""

    def _each(self, work: Callable[[Piece], T], take: Callable[[int, T], None]) -> None:
        """One pass that hands each piece's number and result to `take`, in order."""
        report, done, total = self.passes.begin(self._count), 0, self._count
        tasks = (partial(lambda load: work(load()), load) for load in self._pieces())
        with closing(_in_order(tasks, lambda done: report(min(done, total or done)))) as results:
            for done, result in enumerate(results, 1):
                take(done - 1, result)
        self._count = done

    def _fold(
        self, work: Callable[[Piece], Partial[T]], merge: Callable[..., Partial[T]]
    ) -> Partial[T]:
        total = merge()

        def take(_: int, result: Partial[T]) -> None:
            nonlocal total
            total = merge(total, result)

        self._each(work, take)
        return total

    def shuffle(
        self, split: Work[pl.DataFrame], count: int, finish: Step, *, last: bool = False
    ) -> Parts:
        heaps, digests = [_Heap(self._store, part) for part in range(count)], []

        def deal(piece: Piece) -> int:
            for part, blob in shuffled(split, piece):
                heaps[part].append(blob)
            return piece.digest

        def take(index: int, digest: int) -> None:
            digests.append(digest)
            if last:
                self._free(index)

        self._each(deal, take)
        self.passes.confirm(sum(digests))
        tasks = [partial(heap.settle, finish) for heap in heaps if heap.count]
        kept = [(stored, 0) for stored in _in_order(tasks, self.passes.begin(len(tasks)))]
        return _Kept([*kept, (Stored({}), sum(digests))], self.passes, self._store)


class Batches(_Local):
    """A query, run anew for each pass."""

    def __init__(
        self, query: pl.LazyFrame, rows: int, passes: Passes, store: Store, reread: bool
    ) -> None:
        super().__init__(passes, store, None)
        self._query, self._rows, self._reread = query, rows, reread

    def _pieces(self) -> Iterator[Callable[[], Piece]]:
        first_row = 0
        try:
            for frame in _batches(self._query, self._rows):
                yield partial(Piece.of_source, frame, first_row)
                first_row += frame.height
        except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise unreadable(error) from error

    def keep(self, change: Change[T], merge: Merge[T], beside: bool) -> tuple[Parts, T | None]:
        if self._reread:
            return super().keep(change, merge, beside)
        return keep_in(self._store, self, change, merge, beside)


def _batches(query: pl.LazyFrame, rows: int) -> Iterator[pl.DataFrame]:
    """The only use of an unstable part of Polars. Should that change, slices serve, if slowly."""
    try:
        return query.collect_batches(chunk_size=rows, maintain_order=True, lazy=True)
    except (AttributeError, TypeError):
        slices = (query.slice(start, rows).collect(engine="streaming") for start in count(0, rows))
        return takewhile(len, slices)


class _Kept(_Local):
    """Frames in a store, each with its digest."""

    def __init__(
        self,
        kept: list[tuple[Stored, int]],
        passes: Passes,
        store: Store,
        unneeded: Collection[str] = (),
    ) -> None:
        super().__init__(passes, store, len(kept))
        self._kept, self._unneeded = kept, unneeded

    def _pieces(self) -> list[Callable[[], Piece]]:
        return [partial(self._load, *pair) for pair in self._kept]

    def _load(self, stored: Stored, digest: int) -> Piece:
        return Piece(stored.read(self._unneeded), digest)

    def _free(self, index: int) -> None:
        self._kept[index][0].delete()

    def without(self, names: Collection[str]) -> Parts:
        return _Kept(self._kept, self.passes, self._store, names)

    def keep(self, change: Change[T], merge: Merge[T], beside: bool) -> tuple[Parts, T | None]:
        # Only the new columns are written.
        parts, found = keep_in(self._store, self, change, merge, beside=False)
        if not isinstance(parts, _Kept):
            return Remade(self, change, beside), found
        for index, (new, digest) in enumerate(parts._kept):
            if beside:
                parts._kept[index] = self._kept[index][0] | new, digest
            else:
                self._free(index)
        return parts, found


def keep_in(
    store: Store, parts: Parts, change: Change[T], merge: Merge[T], beside: bool
) -> tuple[Parts, T | None]:
    """`Parts.keep`, for parts whose work runs in this process."""
    has_room = True

    def work(piece: Piece) -> Partial[T]:
        nonlocal has_room
        new = changed_piece(change, beside, piece)
        stored = store.put_if_room(new.frame) if has_room else None
        if stored is None:
            has_room = False
        return Partial(new.found, new.digest, ((stored, new.digest),))

    total = parts.run(work, merge)
    kept = [(stored, digest) for stored, digest in total.kept if stored is not None]
    if has_room:
        return _Kept(kept, parts.passes, store), total.value
    for stored, _ in kept:
        stored.delete()
    return Remade(parts, change, beside), total.value


class _Heap:
    """A file of one part's blobs, until they are settled into a frame."""

    def __init__(self, store: Store, part: int) -> None:
        self._store, self._part, self._path = store, part, store.new_path()
        self._lock = threading.Lock()
        self.count = 0

    def append(self, blob: Blob) -> None:
        with self._lock, spilling(self._store.spill_dir), self._path.open("ab") as file:
            pickle.dump(blob, file, pickle.HIGHEST_PROTOCOL)
            self.count += 1

    def settle(self, finish: Step) -> Stored:
        with spilling(self._store.spill_dir):
            # The folder is this user's alone, so the pickles are those written above.
            with self._path.open("rb") as file:
                frame = from_blobs(self._part, (pickle.load(file) for _ in range(self.count)))
            self._path.unlink()
        return self._store.put(finish(frame))


def unreadable(error: BaseException) -> DataError:
    return DataError(f"the source cannot be read: {error}")
