"""Time Cox residuals, a clustered variance and the proportional-hazards test against one fit."""

from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl

import riskset as rs
from benches import arguments
from benches.machine import describe
from benches.tables import count, duration, markdown, progress, ratio
from benches.timing import timed
from benches.workloads import cohort

_ROWS = 1_000_000
_ROUNDS = 5
_MOST_FITS = 3
_MOST_GROWTH = 13

_FIT, _CLUSTERED = "One fit", "A fit with a clustered variance"
_RESIDUALS = ("martingale", "deviance", "score", "dfbeta", "schoenfeld", "scaled_schoenfeld")
_TIMES = ["days", "continuous"]


def _tasks(rows: int, times: str) -> dict[str, Callable[[], object]]:
    """Clusters have two rows each, which lie anywhere in the table."""
    pairs = pl.Series(np.random.default_rng(1).permutation(rows) // 2)
    data = cohort(rows, tied=times == "days").with_columns(pair=pairs)
    cox = partial(rs.cox, data, rs.Surv("time", "event"), pl.selectors.starts_with("x"))
    fit = cox()
    return {
        _FIT: cox,
        **{f"Residuals: {kind}": partial(fit.residuals, kind) for kind in _RESIDUALS},
        _CLUSTERED: partial(cox, cluster="pair"),
        "Proportional-hazards test": fit.test_proportional_hazards,
    }


def _seconds(rows: int, times: str) -> dict[str, float]:
    progress(f"{times}, {count(rows)} rows")
    tasks = _tasks(rows, times)
    # Taking turns exposes every task to the same changes in the machine's load.
    rounds = [[timed(task)[0] for task in tasks.values()] for _ in range(_ROUNDS)]
    best = dict(zip(tasks, map(min, zip(*rounds, strict=True)), strict=True))
    return best | {"The clustered variance, less its fit": best[_CLUSTERED] - best[_FIT]}


def _measure(rows: int, times: str) -> list[dict[str, str]]:
    tenth, full = _seconds(rows // 10, times), _seconds(rows, times)
    table = []
    for task, seconds in full.items():
        fits, growth = seconds / full[_FIT], seconds / tenth[task]
        table.append(
            {
                "Task": task,
                "Times": times,
                "Time": duration(seconds),
                "Fits": ratio(fits) + " MISSED" * (fits > _MOST_FITS),
                "Growth": ratio(growth) + " MISSED" * (growth > _MOST_GROWTH),
            }
        )
    return table


def main() -> None:
    options = arguments.parser("benches.diagnostics", __doc__, _TIMES).parse_args()
    rows = max(round(_ROWS * options.scale), 10_000)
    print(markdown([row for times in options.names or _TIMES for row in _measure(rows, times)]))
    print(f"\n{count(rows)} × 10, in {count(rows // 2)} clusters. Best of {_ROUNDS}. {describe()}")
    print(f"Fits: the time over that of one plain fit (bar: {_MOST_FITS}).")
    print(f"Growth: the time over that for a tenth of the rows (bar: {_MOST_GROWTH}).")


if __name__ == "__main__":
    main()
