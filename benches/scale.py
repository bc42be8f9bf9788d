"""Fits to Parquet files, streamed and on Dask, against reading them all and fitting in memory.

The files, 10 GB at full scale, are written to the system's temporary folder and removed afterwards.
Each way runs twice in a process of its own, and the better time counts. Memory is the peak
resident size of the whole process. Linux only.
"""

import os
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import riskset as rs
from benches import arguments
from benches.isolation import isolated
from benches.machine import cores, describe
from benches.memory import status_bytes
from benches.tables import count, duration, markdown, megabytes, progress, ratio
from benches.timing import timed
from benches.workloads import cohort

_ROWS, _MOST_ROWS, _FILE_ROWS = 20_000_000, 100_000_000, 1_000_000
_MOST_BYTES, _TOLERANCE = 1.5e9, 1e-9
_Y, _COVARIATES = rs.Surv("time", "event"), [f"x{j}" for j in range(10)]
# For each job: its estimator, whether times are whole days, and the bars of a stream and of Dask.
_JOBS = {
    "days": ("cox", True, 2, 4),
    "continuous": ("cox", False, 3, 5),
    "weibull": ("aft", False, None, None),
}


@dataclass(frozen=True)
class _Run:
    seconds: float
    # The estimates, and then their errors.
    answer: list[float]
    passes: int
    peak: int | None = None
    spilled: int | None = None
    # The time of the first call in its process.
    first: float = 0.0


@contextmanager
def _files(rows: int, tied: bool) -> Iterator[list[Path]]:
    """Uncompressed files of one row group each."""
    files = -(-rows // _FILE_ROWS)

    def write(seed: int) -> Path:
        path = Path(folder) / f"{seed:04}.parquet"
        data = cohort(rows // files, tied=tied, seed=seed).select("time", "event", *_COVARIATES)
        data.write_parquet(
            path, compression="uncompressed", statistics=False, row_group_size=_FILE_ROWS
        )
        return path

    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(cores()) as pool:
        paths = list(pool.map(write, range(files)))
        os.sync()
        yield paths


def _fit(
    estimator: str, read: Callable[[], object], on_pass: Callable[[], None] = lambda: None
) -> _Run:
    passes = 0

    def watch(state: rs.Progress) -> None:
        nonlocal passes
        if state.passes > passes:
            passes = state.passes
            on_pass()

    seconds, fit = timed(lambda: getattr(rs, estimator)(read(), _Y, _COVARIATES, progress=watch))
    assert fit.converged
    return _Run(seconds, [*fit.coefficients["estimate"], *fit.coefficients["std_error"]], passes)


def _best_of_two(run: Callable[[], _Run]) -> _Run:
    """The first call in a process also pays for memory that the system has yet to hand over."""
    first = run()
    return replace(min(first, run(), key=lambda found: found.seconds), first=first.seconds)


def _in_memory(estimator: str, paths: list[Path]) -> _Run:
    found = _best_of_two(partial(_fit, estimator, partial(pl.read_parquet, paths)))
    return replace(found, peak=status_bytes("VmHWM"))


def _streamed(estimator: str, paths: list[Path], reread: bool = False) -> _Run:
    sizes = [0]

    def measure() -> None:
        with suppress(FileNotFoundError):
            sizes.append(sum(path.stat().st_size for path in Path(spill).glob("*/*")))

    with tempfile.TemporaryDirectory() as spill:
        source = rs.stream(pl.scan_parquet(paths), memory="1GB", spill_dir=spill, reread=reread)
        found = _best_of_two(partial(_fit, estimator, lambda: source, measure))
    return replace(found, peak=status_bytes("VmHWM"), spilled=max(sizes))


def _confine(core: int) -> None:
    """Hold every thread of this process to one core. PyArrow starts threads of its own."""
    assert pl.thread_pool_size() == 1
    for thread in Path("/proc/self/task").iterdir():
        os.sched_setaffinity(int(thread.name), {core})


def _on_dask(estimator: str, paths: list[Path]) -> _Run:
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    # Workers inherit this, and need it before they import Polars.
    os.environ["POLARS_MAX_THREADS"] = "1"
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client:
        for worker, core in zip(client.nthreads(), os.sched_getaffinity(0), strict=False):
            client.run(_confine, core, workers=[worker])
        return _best_of_two(partial(_fit, estimator, partial(dd.read_parquet, paths)))


def _row(job: str, rows: int, way: str, found: _Run) -> dict[str, str]:
    is_over = way != "In memory" and (found.peak or 0) >= _MOST_BYTES
    return {
        "Job": job,
        "Rows": count(rows),
        "Way": way,
        "First call": duration(found.first),
        "Best": duration(found.seconds),
        "Passes": str(found.passes),
        "Peak": "" if found.peak is None else megabytes(found.peak) + " OVER 1.5 GB" * is_over,
        "Files": "" if found.spilled is None else megabytes(found.spilled),
    }


def _compare(job: str, rows: int) -> Iterator[dict[str, str]]:
    estimator, tied, stream_bar, dask_bar = _JOBS[job]
    ways: dict[str, tuple[Callable[..., _Run], int | None]] = {
        "In memory": (_in_memory, None),
        "Stream": (_streamed, stream_bar),
        "Dask": (_on_dask, dask_bar),
    }
    if tied:
        ways["Stream, reread"] = (partial(_streamed, reread=True), None)
    with _files(rows, tied) as paths:
        runs = {way: isolated(run, estimator, paths) for way, (run, _) in ways.items()}
    plain = runs["In memory"]
    for way, found in runs.items():
        np.testing.assert_allclose(found.answer, plain.answer, rtol=_TOLERANCE)
        times, bar = found.seconds / plain.seconds, ways[way][1]
        verdict = "" if bar is None else f"{bar}×" + " MISSED" * (times > bar)
        yield _row(job, rows, way, found) | {"Ratio": ratio(times), "Bar": verdict}


def _diagnose(paths: list[Path]) -> dict[str, str]:
    source = rs.stream(pl.scan_parquet(paths), memory="1GB")
    seconds, fit = timed(lambda: rs.cox(source, _Y, _COVARIATES, progress=False))
    return {
        "Fit": duration(seconds),
        "concordance": duration(timed(lambda: fit.concordance)[0]),
        "test_proportional_hazards": duration(timed(fit.test_proportional_hazards)[0]),
        "Peak": megabytes(status_bytes("VmHWM")),
    }


def main() -> None:
    everything = [*_JOBS, "largest", "diagnostics"]
    options = arguments.parser("benches.scale", __doc__, everything).parse_args()
    names, rows = options.names or everything, int(_ROWS * options.scale)
    fits, diagnostics = [], []
    for job in (job for job in _JOBS if job in names):
        for line in _compare(job, rows):
            fits.append(line)
            progress(", ".join(line.values()))
    if "largest" in names:
        with _files(most := int(_MOST_ROWS * options.scale), tied=True) as paths:
            line = _row("days", most, "Stream", isolated(_streamed, "cox", paths))
        fits.append(line | {"Ratio": "", "Bar": ""})
    for tied in [True, False] * ("diagnostics" in names):
        with _files(rows, tied) as paths:
            about = {"Times": "days" if tied else "continuous", "Rows": count(rows)}
            diagnostics.append(about | isolated(_diagnose, paths))
    print(describe(), *(markdown(table) for table in (fits, diagnostics) if table), sep="\n\n")


if __name__ == "__main__":
    main()
