"""Cox fits to Parquet files: streamed within a memory budget, and on one Dask worker against two.

The files, 12 GB at full scale, are written to the system's temporary folder and removed afterwards.
Memory is the peak resident size of the whole process. Linux only.
"""

import os
import pickle
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import polars as pl

import riskset as rs
from benches import arguments
from benches.isolation import isolated
from benches.machine import cores, describe
from benches.memory import status_bytes
from benches.tables import count, duration, markdown, megabytes, progress, ratio
from benches.timing import timed
from benches.workloads import cohort
from riskset._execution import parts

_STREAMS = {"days": 100_000_000, "continuous": 40_000_000}
_DASK_ROWS, _DASK_ROUNDS = 8_000_000, 3
_FILE_ROWS = 1_000_000
_MOST_BYTES, _LEAST_SPEED_UP = 1.5e9, 1.6
_Y, _COVARIATES = rs.Surv("time", "event"), [f"x{j}" for j in range(10)]
# An iteration takes two passes, and these lie amid the iterations of any fit here.
_ITERATION = (6, 7)


def _write(folder: Path, rows: int, tied: bool) -> list[Path]:
    """Files of one row group each, in a number that divides by four."""
    files = 4 * -(-rows // (4 * _FILE_ROWS))

    def write(seed: int) -> Path:
        path = folder / f"{seed:04}.parquet"
        data = cohort(rows // files, tied=tied, seed=seed).select("time", "event", *_COVARIATES)
        data.write_parquet(
            path, compression="uncompressed", statistics=False, row_group_size=_FILE_ROWS
        )
        return path

    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(write, range(files)))


def _stream(paths: list[Path]) -> dict[str, str]:
    moved: Counter[str] = Counter()
    work_on, passes = parts.work_on, 0

    def measured(work: parts.Work, piece: parts.Piece) -> parts.Partial:
        result = work_on(work, piece)
        if passes in _ITERATION:
            moved["read"] += piece.frame.estimated_size()
            moved["merged"] += len(pickle.dumps(result))
        return result

    def watch(state: rs.Progress) -> None:
        nonlocal passes
        passes = state.passes
        if passes == _ITERATION[0] and not state.done:
            moved["spilled"] = sum(path.stat().st_size for path in Path(spill).glob("*/*"))

    with tempfile.TemporaryDirectory() as spill, mock.patch.object(parts, "work_on", measured):
        source = rs.stream(pl.scan_parquet(paths), memory="1GB", spill_dir=spill)
        seconds, fit = timed(lambda: rs.cox(source, _Y, _COVARIATES, progress=watch))
    assert fit.converged
    peak = status_bytes("VmHWM")
    return {
        "Rows": count(fit.n),
        "Time": duration(seconds),
        "Time a row": f"{seconds / fit.n * 1e9:,.0f} ns",
        "Peak": megabytes(peak),
        "Under 1.5 GB": "yes" if peak < _MOST_BYTES else "NO",
        "Iterations": str(fit.iterations),
        "Passes": str(passes),
        "Spilled, once": megabytes(moved["spilled"]),
        "Read an iteration": megabytes(moved["read"]),
        "Merged an iteration": f"{moved['merged'] / 1e3:,.0f} kB",
    }


def _confine(core: int) -> None:
    """Hold every thread of this process to one core. PyArrow starts threads of its own, with which
    a lone worker would use the idle core too."""
    assert pl.thread_pool_size() == 1
    for thread in Path("/proc/self/task").iterdir():
        os.sched_setaffinity(int(thread.name), {core})


def _on_dask(paths: list[Path], workers: int) -> float:
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    # Workers inherit this, and need it before they import Polars.
    os.environ["POLARS_MAX_THREADS"] = "1"
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client:
        for worker, core in zip(client.nthreads(), os.sched_getaffinity(0), strict=False):
            client.run(_confine, core, workers=[worker])
        # Each worker imports the libraries before the clock starts.
        rs.cox(dd.from_pandas(cohort(1000).to_pandas(), npartitions=4), _Y, _COVARIATES)
        return timed(lambda: rs.cox(dd.read_parquet(paths), _Y, _COVARIATES, progress=False))[0]


def _workers(paths: list[Path], rows: int) -> list[dict[str, str]]:
    # Taking turns exposes both to the same changes in the machine's load.
    rounds = []
    for _ in range(_DASK_ROUNDS):
        rounds.append([isolated(_on_dask, paths, workers) for workers in (1, 2)])
        progress(f"one worker and two: {', '.join(map(duration, rounds[-1]))}")
    one, two = map(min, zip(*rounds, strict=True))
    return [
        {
            "Rows": count(rows),
            "One worker": duration(one),
            "Two workers": duration(two),
            "Speed-up": ratio(one / two),
            "At least 1.6×": "yes" if one / two >= _LEAST_SPEED_UP else "NO",
        }
    ]


def main() -> None:
    everything = [*_STREAMS, "dask"]
    options = arguments.parser("benches.scale", __doc__, everything).parse_args()
    names, streams, clusters = options.names or everything, [], []
    for name in (name for name in _STREAMS if name in names):
        with tempfile.TemporaryDirectory() as folder:
            paths = _write(Path(folder), int(_STREAMS[name] * options.scale), name == "days")
            for some in (paths[: len(paths) // 4], paths):
                streams.append({"Times": name} | isolated(_stream, some))
                progress(", ".join(streams[-1].values()))
    if "dask" in names:
        with tempfile.TemporaryDirectory() as folder:
            rows = int(_DASK_ROWS * options.scale)
            clusters = _workers(_write(Path(folder), rows, tied=True), rows)
    print(describe(), *(markdown(table) for table in (streams, clusters) if table), sep="\n\n")


if __name__ == "__main__":
    main()
