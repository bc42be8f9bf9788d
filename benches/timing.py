"""Wall-clock timing."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Repeats:
    """Up to `calls` calls, starting none once `seconds` are spent: a slow call runs once."""

    calls: int = 7
    seconds: float = 3.0


def timed(call: Callable[[], T]) -> tuple[float, T]:
    """Seconds and result of one call. Returning the result keeps its release off the clock."""
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def repeat(call: Callable[[], object], repeats: Repeats) -> list[float]:
    """Seconds of each call."""
    seconds: list[float] = []
    while len(seconds) < repeats.calls and sum(seconds) < repeats.seconds:
        seconds.append(timed(call)[0])
    return seconds
