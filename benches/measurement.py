"""Time, peak memory and answer of one call."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from benches.answers import Answer
from benches.memory import peak_during
from benches.timing import Repeats, repeat, timed


@dataclass(frozen=True)
class Call:
    """`run` is timed, on input made beforehand. `answer` reads its result, off the clock."""

    run: Callable[[], Any]
    answer: Callable[[Any], Answer]


@dataclass(frozen=True)
class Measurement:
    seconds: list[float]
    peak_bytes: int | None
    answer: Answer

    @property
    def best(self) -> float:
        return min(self.seconds)


def measure(call: Call, repeats: Repeats) -> Measurement:
    """Memory and answer come from the first call."""
    peak_bytes, (first, result) = peak_during(lambda: timed(call.run))
    answer = call.answer(result)
    del result
    return Measurement(repeat(call.run, repeats, first), peak_bytes, answer)
