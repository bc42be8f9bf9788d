"""Time, threads, peak memory and answer of one call."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from benches.answers import Answer
from benches.memory import peak_during
from benches.timing import timed


@dataclass(frozen=True)
class Call:
    """`run` is timed, on input made beforehand. `answer` reads its result, off the clock."""

    run: Callable[[], Any]
    answer: Callable[[Any], Answer]


@dataclass(frozen=True)
class Measurement:
    seconds: list[float]
    busy_cores: float
    """Processor time over elapsed time, which shows how many threads were at work."""
    peak_bytes: int | None
    answer: Answer

    @property
    def best(self) -> float:
        return min(self.seconds)


def measure(call: Call, runs: int) -> Measurement:
    """Memory and answer come from the first run, and the busy cores from the others."""
    peak_bytes, (first, result) = peak_during(lambda: timed(call.run))
    answer = call.answer(result)
    del result
    before = time.process_time()
    elapsed, others = timed(lambda: [timed(call.run)[0] for _ in range(runs - 1)])
    busy_cores = (time.process_time() - before) / elapsed
    return Measurement([first, *others], busy_cores, peak_bytes, answer)
