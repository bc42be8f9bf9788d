"""Time plots of ten million rows, from the estimate to a finished PNG."""

import io
from functools import partial
from time import process_time
from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

import riskset as rs
from benches import arguments
from benches.machine import describe
from benches.tables import count, duration, markdown, progress
from benches.timing import timed

_ROWS = 10_000_000
_ROUNDS = 3
_MOST_SECONDS = 2
_CASES = {
    "one": (None, {}),
    "eight": ("eighth", {}),
    "loglog": ("half", {"kind": "loglog"}),
    "marks": ("half", {"censors": True}),
    "p-value": ("half", {"p_value": True}),
}


def _cohort(rows: int) -> pl.DataFrame:
    """Every time is distinct, so the curves have a row for each subject."""
    random = np.random.default_rng(1)
    eighth = random.integers(0, 8, rows, dtype=np.int8)
    death, leaving = random.exponential(1 + eighth / 4), random.uniform(0, 6, rows)
    outcome = {"time": np.minimum(death, leaving), "event": death < leaving}
    return pl.DataFrame(outcome | {"eighth": eighth, "half": eighth % 2})


def _render(curves: rs.KaplanMeier, options: dict[str, Any]) -> int:
    figure = Figure(figsize=(7, 6), layout="constrained")
    ax = curves.plot(ax=figure.subplots(), **options)
    figure.savefig(io.BytesIO(), dpi=150)
    return sum(len(line.get_xdata()) for line in ax.lines)


def _measure(data: pl.DataFrame, case: str) -> dict[str, str]:
    progress(case)
    by, options = _CASES[case]
    curves = rs.kaplan_meier(data, rs.Surv("time", "event"), by=by)
    start = process_time()
    seconds, points = min(timed(partial(_render, curves, options)) for _ in range(_ROUNDS))
    return {
        "Plot": case,
        "Points drawn": f"{points:,}",
        "Time": duration(seconds) + " MISSED" * (seconds > _MOST_SECONDS),
        "Mean CPU time": duration((process_time() - start) / _ROUNDS),
    }


def main() -> None:
    options = arguments.parser("benches.plots", __doc__, list(_CASES)).parse_args()
    data = _cohort(max(round(_ROWS * options.scale), 10_000))
    print(markdown([_measure(data, case) for case in options.names or _CASES]))
    print(f"\n{count(data.height)} rows. Best of {_ROUNDS} (bar: {_MOST_SECONDS} s). {describe()}")


if __name__ == "__main__":
    main()
