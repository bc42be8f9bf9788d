"""Time Fine-Gray against Cox, and cumulative incidence against Kaplan-Meier, on the same rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

import riskset as rs
from benches import arguments
from benches.machine import describe
from benches.tables import count, duration, markdown, progress, ratio
from benches.timing import timed
from benches.workloads import cohort

_ROUNDS = 5
_Y = rs.Surv.competing("time", "cause")
_X = pl.selectors.starts_with("x")


@dataclass(frozen=True)
class Pair:
    """A competing-risks estimator, and the plain one that it is measured by."""

    title: str
    yardstick: str
    rows: int
    p: int
    run: Callable[[pl.DataFrame], object]
    run_yardstick: Callable[[pl.DataFrame], object]
    bar: float | None = None


_PAIRS = {
    "fine-gray": Pair(
        "Fine-Gray",
        "Cox, same cause",
        10**6,
        10,
        lambda data: rs.fine_gray(data, _Y, _X, cause=1).coefficients,
        lambda data: rs.cox(data, _Y.cause(1), _X).coefficients,
        bar=4,
    ),
    "incidence": Pair(
        "Cumulative incidence",
        "Kaplan-Meier",
        10**7,
        1,
        lambda data: rs.cumulative_incidence(data, _Y).table,
        lambda data: rs.kaplan_meier(data, rs.Surv("time", "event")).table,
    ),
}
_NAMES = [f"{pair}-{times}" for pair in _PAIRS for times in ("days", "continuous")]


def competing_cohort(n: int, p: int, *, tied: bool) -> pl.DataFrame:
    """The usual cohort, in which 60% of the events are of cause 1 and the rest of cause 2."""
    cause = pl.Series(1 + (np.random.default_rng(1).random(n) >= 0.6))
    return cohort(n, p, tied=tied).with_columns(cause=pl.col("event") * cause)


def _measure(name: str, scale: float) -> dict[str, str]:
    progress(name)
    key, times = name.rsplit("-", 1)
    pair = _PAIRS[key]
    rows = max(round(pair.rows * scale), 1000)
    data = competing_cohort(rows, pair.p, tied=times == "days")
    # Taking turns exposes both to the same changes in the machine's load.
    rounds = [
        (timed(lambda: pair.run(data))[0], timed(lambda: pair.run_yardstick(data))[0])
        for _ in range(_ROUNDS)
    ]
    own, yardstick = map(min, zip(*rounds, strict=True))
    return {
        "Estimator": pair.title,
        "Rows": count(rows) + f" × {pair.p}" * (pair.p > 1),
        "Times": times,
        "Time": duration(own),
        "Yardstick": pair.yardstick,
        "Its time": duration(yardstick),
        "Ratio": ratio(own / yardstick),
        "Bar": f"{pair.bar}, {'met' if own <= pair.bar * yardstick else 'MISSED'}"
        if pair.bar
        else "",
    }


def main() -> None:
    options = arguments.parser("benches.competing", __doc__, _NAMES).parse_args()
    print(markdown([_measure(name, options.scale) for name in options.names or _NAMES]))
    print(f"\nBest of {_ROUNDS}. {describe()}")


if __name__ == "__main__":
    main()
