"""Time adjusted curves at 100 times, and measure their memory and their growth with the rows."""

from functools import partial

import numpy as np
import polars as pl

import riskset as rs
from benches import arguments
from benches.isolation import isolated
from benches.machine import describe
from benches.memory import status_bytes
from benches.tables import count, duration, markdown, megabytes, ratio
from benches.timing import timed
from benches.workloads import cohort

_ROWS, _N_TIMES = 1_000_000, 100
_MOST_BYTES, _MOST_GROWTH = 1e9, 13
# For each job: its estimator, whether times are whole days, and its options.
_JOBS = {
    "days": ("cox", True, {}),
    "continuous": ("cox", False, {}),
    "clustered": ("cox", False, {"cluster": "pair"}),
    "weibull": ("aft", False, {}),
}


def _measure(job: str, rows: int) -> tuple[float, int]:
    """The better of two times, and the whole process's peak."""
    estimator, tied, options = _JOBS[job]
    pairs = pl.Series(np.random.default_rng(1).permutation(rows) // 2)
    data = cohort(rows, tied=tied).with_columns(pl.col("x0") > 0, pair=pairs)
    y, covariates = rs.Surv("time", "event"), pl.selectors.starts_with("x")
    fit = getattr(rs, estimator)(data, y, covariates, **options)
    times = np.quantile(data["time"].to_numpy(), np.linspace(0.01, 0.9, _N_TIMES))
    curves = partial(fit.adjusted_curves, "x0", times)
    return min(timed(curves)[0] for _ in range(2)), status_bytes("VmHWM")


def main() -> None:
    options = arguments.parser("benches.adjusted", __doc__, list(_JOBS)).parse_args()
    rows, table = max(round(_ROWS * options.scale), 10_000), []
    for job in options.names or _JOBS:
        (tenth, _), (seconds, peak) = (isolated(_measure, job, n) for n in (rows // 10, rows))
        table.append(
            {
                "Fit": job,
                "Time": duration(seconds),
                "Growth": ratio(seconds / tenth) + " MISSED" * (seconds / tenth > _MOST_GROWTH),
                "Peak": megabytes(peak) + " OVER 1 GB" * (peak > _MOST_BYTES),
            }
        )
    print(markdown(table))
    print(f"\n{count(rows)} × 10, two levels and {_N_TIMES} times. {describe()}")
    print(f"Growth: the time over that for a tenth of the rows (bar: {_MOST_GROWTH}).")
    print("Peak: of the whole process, data and fit included.")


if __name__ == "__main__":
    main()
