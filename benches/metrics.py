"""Show that each metric of prediction grows as n log n, by ratios within one run.

Then show that a model's Brier score and AUC, with errors at 100 times, need under 1 GB at 1M rows.
"""

import math
import sys
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import polars as pl

import riskset as rs
from benches import arguments
from benches.isolation import isolated
from benches.machine import describe
from benches.memory import peak_during
from benches.tables import count, duration, markdown, progress, ratio
from benches.timing import Repeats, repeat, timed
from benches.workloads import cohort

SIZES = (10_000, 100_000, 1_000_000, 10_000_000)
TIMES = (365, 730, 1095, 1460, 1825)

_Y = rs.Surv("time", "event")
_CAUSES = rs.Surv.competing("time", "cause")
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
    "brier-errors": lambda data: rs.brier_score(data, _Y, survival=_COLUMNS, at=TIMES, level=0.95),
    "auc-errors": lambda data: rs.auc(data, _Y, risk="risk", at=TIMES, level=0.95),
    "compare": lambda data: rs.compare_concordance(data, _Y, "risk", "other"),
    "uno-cause": lambda data: rs.concordance(
        data, _CAUSES, risk="risk", cause=1, method="uno", tau=TIMES[-1]
    ),
    "auc-cause": lambda data: rs.auc(data, _CAUSES, risk="risk", cause=1, at=TIMES, level=0.95),
}

_MANY = {"at": np.linspace(30, 3000, 100), "level": 0.95}
_MANY_SIZES, _MOST_BYTES = (100_000, 1_000_000), 10**9
# Each takes the data, and a model or the array of its predicted survival.
AT_MANY_TIMES: dict[str, Callable[[pl.DataFrame, object], object]] = {
    "brier-model": lambda data, model: rs.brier_score(data, _Y, survival=model, **_MANY),
    "brier-array": lambda data, array: rs.brier_score(data, _Y, survival=array, **_MANY),
    "auc-model": lambda data, model: rs.auc(data, _Y, risk=model, **_MANY),
    "auc-score": lambda data, _: rs.auc(data, _Y, risk="risk", **_MANY),
}


def _scored(rows: int, *, tied: bool) -> pl.DataFrame:
    hazard = pl.col("risk").exp()
    survival = [(-hazard * (time / 1400) ** 1.3).exp().alias(f"survival_{time}") for time in TIMES]
    more = {
        "cause": pl.col("event") * (1 + pl.col("group") % 2),
        "other": pl.col("risk") + pl.col("group"),
    }
    return cohort(rows, 1, tied=tied).select("time", "event", "risk", *survival, **more)


def _at_many_times(name: str, rows: int) -> tuple[float, int | None]:
    """The seconds and peak bytes of one call, beyond its input. Times are continuous."""
    data, model = _scored(rows, tied=False), rs.cox(_scored(20_000, tied=True), _Y, "risk").model
    given = model.predict(data, at=_MANY["at"]) if name.endswith("array") else model
    peak, (seconds, _) = peak_during(lambda: timed(lambda: AT_MANY_TIMES[name](data, given)))
    return seconds, peak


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


def _row(seconds: dict[int, float]) -> tuple[dict[str, str], bool]:
    """The cells of a table, and whether the times grow too steeply."""
    growth = _growth(seconds)
    cells = {count(rows): duration(time) for rows, time in seconds.items()}
    for rows, factor in growth.items():
        cells[count(rows)] += f" ({ratio(factor)})"
    return cells, max(growth.values(), default=0) > _MOST_GROWTH


def main() -> None:
    known = [*METRICS, *AT_MANY_TIMES]
    options = arguments.parser("benches.metrics", __doc__, known).parse_args()
    names = options.names or known
    sizes, many_sizes = (
        sorted({max(round(rows * options.scale), _FEWEST_ROWS) for rows in some})
        for some in (SIZES, _MANY_SIZES)
    )
    few, many, faults = [], [], []
    steep = f"grew over {_MOST_GROWTH} times faster than n log n"
    chosen = [name for name in names if name in METRICS]
    for grid, tied in (("whole days", True), ("continuous", False)) if chosen else ():
        for name, seconds in _measure(chosen, sizes, tied=tied).items():
            cells, is_steep = _row(seconds)
            few.append({"Metric": name, "Times": grid} | cells)
            faults += [f"{name} ({grid}) {steep}"] * is_steep
    for name in (name for name in names if name in AT_MANY_TIMES):
        found = {rows: isolated(_at_many_times, name, rows) for rows in many_sizes}
        cells, is_steep = _row({rows: seconds for rows, (seconds, _) in found.items()})
        peak = found[many_sizes[-1]][1]
        memory = "unknown" if peak is None else f"{peak / 1e6:.0f} MB"
        many.append({"With errors, at 100 times": name} | cells | {"Peak beyond the input": memory})
        faults += [f"{name} {steep}"] * is_steep + [f"{name} took {memory}"] * (
            (peak or 0) > _MOST_BYTES
        )
    for table in filter(None, (few, many)):
        print(markdown(table), end="\n\n")
    print("In brackets: time over n log n, as a multiple of that in the column before.")
    print(f"Unless stated, the Brier score and AUC are at {len(TIMES)} times.\n\n{describe()}")
    if faults:
        sys.exit(f"{'; '.join(faults)}.")


if __name__ == "__main__":
    main()
