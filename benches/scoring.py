"""Scoring: from Parquet to Parquet, against NumPy, one row at a time, and with a long baseline."""

import sys
import tempfile
import timeit
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

import riskset as rs
from benches import arguments
from benches.isolation import isolated
from benches.machine import describe
from benches.memory import peak_during
from benches.tables import count, duration, markdown, megabytes, progress, ratio
from benches.timing import Repeats, repeat, timed
from benches.workloads import cohort

_Y = rs.Surv("time", "event")
_COVARIATES = [f"x{j}" for j in range(10)]
_AT = 365
_ROWS_IN_A_FILE = 1_000_000


@dataclass(frozen=True)
class Finding:
    task: str
    measured: str
    target: str = ""
    met: bool = True


def _fit() -> rs.CoxFit:
    return rs.cox(cohort(20_000), _Y, _COVARIATES)


def _rows(full: int, scale: float) -> int:
    return max(round(full * scale), 1_000)


def _score_files(model: rs.Model, at: float | str, folder: Path) -> tuple[int | None, float]:
    query = pl.scan_parquet(folder / "rows-*.parquet").with_columns(model.survival(at))
    peak, (seconds, _) = peak_during(lambda: timed(lambda: query.sink_parquet(folder / "scored")))
    return peak, seconds


def parquet(scale: float) -> Iterator[Finding]:
    rows, model = _rows(50_000_000, scale), _fit().model
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for start in range(0, rows, _ROWS_IN_A_FILE):
            part = cohort(min(_ROWS_IN_A_FILE, rows - start), seed=start)
            part.select("time", *_COVARIATES).write_parquet(folder / f"rows-{start:012}.parquet")
        for at, task in ((_AT, "a fixed time"), ("time", "each row's time")):
            peak, seconds = isolated(_score_files, model, at, folder)
            if pl.scan_parquet(folder / "scored").select(pl.len()).collect().item() != rows:
                sys.exit("The scored file lacks rows.")
            measured = f"{duration(seconds)}, {_memory(peak)}"
            met = peak is None or peak < 1e9
            yield Finding(
                f"{count(rows)} rows, Parquet to Parquet, {task}", measured, "under 1 GB", met
            )


def numpy(scale: float) -> Iterator[Finding]:
    """NumPy gets the data in the form that suits it, a matrix, and checks nothing."""
    fit, data = _fit(), cohort(_rows(10_000_000, scale), seed=1).select(_COVARIATES)
    beta = fit.coefficients["estimate"].to_numpy()
    hazard = fit.baseline_hazard().filter(pl.col("time") <= _AT)["cumulative_hazard"][-1]
    matrix = data.to_numpy(order="c")
    calls = {
        "riskset": lambda: data.lazy().select(fit.model.survival(_AT)).collect().to_series(),
        "eager": lambda: data.select(fit.model.survival(_AT)).to_series(),
        "matrix": lambda: np.exp(-hazard * np.exp(matrix @ beta)),
        "columns": lambda: np.exp(
            -hazard
            * np.exp(sum(b * column.to_numpy() for b, column in zip(beta, data, strict=True)))
        ),
    }
    for call in calls.values():
        np.testing.assert_allclose(call(), calls["matrix"](), rtol=1e-10)
    best = {name: min(repeat(call, Repeats())) for name, call in calls.items()}
    task = f"{count(data.height)} rows at a fixed time"
    yield Finding(f"{task}, NumPy on the same columns", duration(best["columns"]))
    yield Finding(f"{task}, NumPy on a ready matrix", duration(best["matrix"]))
    for name, how in (("riskset", "lazy"), ("eager", "eager")):
        measured = f"{duration(best[name])} ({ratio(best['columns'] / best[name])} as fast)"
        target = "no slower than NumPy on the columns"
        yield Finding(f"{task}, {how}", measured, target, best[name] <= best["columns"])


def row(_scale: float) -> Iterator[Finding]:
    model, values = _fit().model, cohort(1).select(_COVARIATES).row(0, named=True)
    timer = timeit.Timer(lambda: model.score_row(values, at=_AT))
    seconds = min(timer.repeat(repeat=15, number=5_000)) / 5_000
    yield Finding("score_row, ten covariates", duration(seconds), "under 10 µs", seconds < 1e-5)


def _ask(model: rs.Model, method: str, given: tuple, rows: int) -> tuple[int | None, float]:
    data = cohort(rows, seed=1, tied=False)
    query = data.lazy().select(getattr(model, method)(*given))
    peak, _ = peak_during(query.collect)
    return peak, min(repeat(query.collect, Repeats(calls=3)))


def baseline(scale: float) -> Iterator[Finding]:
    """A table of rows by times would take 800 GB."""
    rows, steps = _rows(1_000_000, scale), 100_000
    model = rs.cox(cohort(steps, tied=False), rs.Surv("time"), _COVARIATES).model
    questions = {
        "survival at a fixed time": ("survival", (_AT,)),
        "survival at each row's time": ("survival", ("time",)),
        "median": ("median", ()),
        "rmst": ("rmst", (1825,)),
        "survival_interval": ("survival_interval", (_AT,)),
    }
    for task, (method, given) in questions.items():
        peak, seconds = isolated(_ask, model, method, given, rows)
        yield Finding(
            f"{count(steps)} event times, {count(rows)} rows, {task}",
            f"{duration(seconds)}, {_memory(peak)}",
            "under 250 MB",
            peak is None or peak < 250e6,
        )


def _memory(peak: int | None) -> str:
    return "memory unknown" if peak is None else f"{megabytes(peak)} added"


def main() -> None:
    tasks = {task.__name__: task for task in (parquet, numpy, row, baseline)}
    options = arguments.parser("benches.scoring", __doc__, list(tasks)).parse_args()
    findings = []
    for name in options.names or tasks:
        for finding in tasks[name](options.scale):
            progress(f"{finding.task}: {finding.measured}")
            findings.append(finding)
    table = [{"Task": f.task, "Measured": f.measured, "Target": f.target} for f in findings]
    print(f"{markdown(table)}\n\n{describe()}")
    if missed := [finding.task for finding in findings if not finding.met]:
        sys.exit(f"Missed the target: {'; '.join(missed)}.")


if __name__ == "__main__":
    main()
