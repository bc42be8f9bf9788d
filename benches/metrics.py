"""Show that each metric of prediction grows as n log n, by ratios within one run."""

import math
import sys
from collections.abc import Callable
from itertools import pairwise

import polars as pl

import riskset as rs
from benches import arguments
from benches.machine import describe
from benches.tables import count, duration, markdown, progress, ratio
from benches.timing import Repeats, repeat
from benches.workloads import cohort

SIZES = (10_000, 100_000, 1_000_000, 10_000_000)
TIMES = (365, 730, 1095, 1460, 1825)

_Y = rs.Surv("time", "event")
_COLUMNS = [f"survival_{time}" for time in TIMES]
_REPEATS = Repeats(calls=9, seconds=1.0)
_FEWEST_ROWS = 1_000

# Large data leave the caches, which costs a constant factor. Ten times the rows would give a
# quadratic method a ratio of about 8, and one of order n^1.5 about 2.7.
_MOST_GROWTH = 2.5

METRICS: dict[str, Callable[[pl.DataFrame], object]] = {
    "harrell": lambda data: rs.concordance(data, _Y, risk="risk"),
    "uno": lambda data: rs.concordance(data, _Y, risk="risk", method="uno", tau=TIMES[-1]),
    "brier": lambda data: rs.brier_score(data, _Y, survival=_COLUMNS, at=TIMES),
    "auc": lambda data: rs.auc(data, _Y, risk="risk", at=TIMES),
    "calibration": lambda data: rs.calibration(data, _Y, survival=_COLUMNS[0], at=TIMES[0]),
}


def _scored(rows: int, *, tied: bool) -> pl.DataFrame:
    hazard = pl.col("risk").exp()
    survival = [(-hazard * (time / 1400) ** 1.3).exp().alias(f"survival_{time}") for time in TIMES]
    return cohort(rows, 1, tied=tied).select("time", "event", "risk", *survival)


def _measure(names: list[str], sizes: list[int], *, tied: bool) -> dict[str, dict[int, float]]:
    """Best seconds, by metric and then by rows."""
    seconds: dict[str, dict[int, float]] = {name: {} for name in names}
    for rows in sizes:
        data = _scored(rows, tied=tied)
        for name in names:
            seconds[name][rows] = min(repeat(lambda: METRICS[name](data), _REPEATS))  # noqa: B023
            progress(f"{name}, {count(rows)}: {duration(seconds[name][rows])}")
    return seconds


def _growth(seconds: dict[int, float]) -> dict[int, float]:
    """Each size's time over n log n, as a multiple of that of the size before."""
    cost = {rows: time / (rows * math.log(rows)) for rows, time in seconds.items()}
    return {larger: cost[larger] / cost[smaller] for smaller, larger in pairwise(cost)}


def main() -> None:
    options = arguments.parser("benches.metrics", __doc__, list(METRICS)).parse_args()
    sizes = sorted({max(round(rows * options.scale), _FEWEST_ROWS) for rows in SIZES})
    table, too_steep = [], []
    for grid, tied in (("whole days", True), ("continuous", False)):
        for name, seconds in _measure(options.names or list(METRICS), sizes, tied=tied).items():
            growth = _growth(seconds)
            cells = {count(rows): duration(time) for rows, time in seconds.items()}
            for rows, factor in growth.items():
                cells[count(rows)] += f" ({ratio(factor)})"
            table.append({"Metric": name, "Times": grid} | cells)
            if max(growth.values(), default=0) > _MOST_GROWTH:
                too_steep.append(f"{name} ({grid})")
    print(markdown(table), end="\n\n")
    print("In brackets: time over n log n, as a multiple of that in the column before.")
    print(f"The Brier score and AUC are at {len(TIMES)} times.\n\n{describe()}")
    if too_steep:
        sys.exit(f"Grew over {_MOST_GROWTH} times faster than n log n: {', '.join(too_steep)}.")


if __name__ == "__main__":
    main()
