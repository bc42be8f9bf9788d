"""Progress of long work: a bar for people, a callback for programs, and silence in logs."""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeAlias

from riskset._base.errors import DataError

# Work that ends sooner shows no bar.
_PATIENCE = 2.0
_WIDTH = 24


@dataclass(frozen=True)
class Progress:
    """How far some work has come. A `progress=` callback is given one of these at each step.

    Attributes:
        task: The function that is running, such as `"cox"`.
        passes: How many passes over the data have begun. A fit cannot know how many it will need.
        done: The parts of the current pass that are finished.
        total: The parts in that pass, if known.
        seconds: The time since the work began.
    """

    task: str
    passes: int
    done: int
    total: int | None
    seconds: float


ProgressOption: TypeAlias = bool | Callable[[Progress], object] | None


class Reporter:
    """Serves a `progress=` argument for the length of a `with` block."""

    def __init__(self, task: str, option: ProgressOption) -> None:
        if not (option is None or isinstance(option, bool) or callable(option)):
            raise DataError(f"progress must be True, False, None or a function; got {option!r}")
        self._task = task
        self._began = time.monotonic()
        self._drawn = 0
        self._patience = 0.0 if option is True else _PATIENCE
        self._listener: Callable[[Progress], object] | None = None
        if callable(option):
            self._listener = option
        elif option or (option is None and _is_watched()):
            self._listener = self._draw

    @property
    def on_pass(self) -> Callable[[int], None] | None:
        """What a native fit calls before each pass; None if nobody is listening."""
        return self.report if self._listener else None

    def report(self, passes: int, done: int = 0, total: int | None = None) -> None:
        if self._listener:
            self._listener(
                Progress(self._task, passes, done, total, time.monotonic() - self._began)
            )

    def _draw(self, progress: Progress) -> None:
        if progress.seconds < self._patience:
            return
        if progress.total:
            bar = "#" * (_WIDTH * progress.done // progress.total)
        else:
            bar = " " * ((progress.passes + progress.done) % (_WIDTH - 2)) + "###"
        line = f"{progress.task}: pass {progress.passes} [{bar:<{_WIDTH}}] {progress.seconds:.0f} s"
        print(f"\r{line:<{self._drawn}}", end="", file=sys.stderr, flush=True)
        self._drawn = max(self._drawn, len(line))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._drawn:
            print(f"\r{'':<{self._drawn}}\r", end="", file=sys.stderr, flush=True)


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook's cell."""
    stream = sys.stderr
    if type(stream).__module__.startswith(("ipykernel", "marimo")):
        return True
    try:
        return stream.isatty()
    except (AttributeError, ValueError):
        return False
