"""R's `survival`. The cohort crosses in binary files, and `r_survival.R` times itself."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benches.adapters.columns import floats, matrix
from benches.answers import CURVE_TIMES
from benches.jobs import Job
from benches.measurement import Measurement


def _rscript(*arguments: object) -> str:
    command = ["Rscript", "--vanilla", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def version() -> str:
    return _rscript(
        "-e",
        'cat("R", format(getRversion()), "with survival", packageDescription("survival")$Version)',
    )


def _write_cohort(job: Job, folder: Path) -> None:
    data = job.cohort()
    for name in {"time", "event", "entry", "group", "risk"}.intersection(data.columns):
        floats(data, name).tofile(folder / name)
    if job.is_regression:
        matrix(data).ravel(order="F").tofile(folder / "x")
    CURVE_TIMES.tofile(folder / "curve_times")


def measure(job: Job) -> Measurement:
    script = Path(__file__).with_suffix(".R")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_cohort(job, folder)
        _rscript(script, job.estimator, folder, job.runs)
        output = {path.stem: np.fromfile(path) for path in folder.glob("*.out")}
    seconds, (busy,), (peak,) = map(output.pop, ("seconds", "busy_cores", "peak_bytes"))
    return Measurement(seconds.tolist(), float(busy), None if np.isnan(peak) else int(peak), output)
