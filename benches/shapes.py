"""Time riskset on other shapes of data, to show that its speed does not depend on one."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl
import polars.selectors as cs

from benches import arguments
from benches.adapters import RISKSET
from benches.isolation import isolated
from benches.jobs import MIN_ROWS, Estimator
from benches.report import environment
from benches.tables import count, duration, markdown, progress, ratio
from benches.timing import Repeats, repeat, timed
from benches.workloads import cohort

ROWS = 1_000_000
ESTIMATORS = (Estimator.COX, Estimator.KAPLAN_MEIER, Estimator.LOGRANK, Estimator.CONCORDANCE)
COX = (Estimator.COX,)

_REPEATS = Repeats(calls=7, seconds=1.0)
_CLIFFS = "cliffs"
_LATENCY = "latency"
_LATENCY_BAR_SECONDS = 0.5e-3


def _shuffled_labels(n: int, levels: int) -> pl.Series:
    return pl.Series(np.random.default_rng(1).permutation(n) % levels)


def _strata(n: int, size: int) -> pl.DataFrame:
    return cohort(n).with_columns(stratum=_shuffled_labels(n, n // size))


def _with_category(data: pl.DataFrame) -> pl.DataFrame:
    level = "level " + _shuffled_labels(data.height, 200).cast(pl.String)
    return data.with_columns(x9=level.cast(pl.Categorical))


def _start_stop(n: int, pieces: int = 20) -> pl.DataFrame:
    """Each follow-up is cut into equal whole-day rows, and `x0` changes from row to row."""
    subjects = cohort(n // pieces).with_columns(pl.col("time") + pieces)  # No row is then empty.
    rows = subjects.join(pl.DataFrame({"piece": range(pieces)}), how="cross", maintain_order="left")
    piece, time = pl.col("piece"), pl.col("time")
    drift = pl.Series(np.random.default_rng(1).normal(0, 0.3, rows.height))
    return rows.with_columns(
        entry=time * piece // pieces,
        time=time * (piece + 1) // pieces,
        event=pl.col("event") & (piece == pieces - 1),
        x0=pl.col("x0") + drift,
    ).rechunk()


def _rare_events(n: int) -> pl.DataFrame:
    data = cohort(n)
    kept = np.random.default_rng(1).random(n) < 0.01 / data["event"].to_numpy().mean()
    return data.with_columns(pl.col("event") & pl.Series(kept))


def _integers(n: int) -> pl.DataFrame:
    return cohort(n).with_columns(
        pl.col("time", "event").cast(pl.Int64),
        (cs.starts_with("x") * 100).cast(pl.Int64),
        (pl.col("risk") * 1e9).cast(pl.Int64),
    )


def _chunks(n: int, chunks: int = 1_000) -> pl.DataFrame:
    return pl.concat(cohort(n).iter_slices(max(n // chunks, 1)), rechunk=False)


@dataclass(frozen=True)
class Shape:
    title: str
    build: Callable[[int], pl.DataFrame]
    estimators: tuple[Estimator, ...] = ESTIMATORS
    rows: int = ROWS


SHAPES = {
    "plain": Shape("Plain: whole days, 10 covariates", cohort),
    "continuous": Shape("Continuous times", lambda n: cohort(n, tied=False)),
    "strata": Shape("Strata of 100 rows", lambda n: _strata(n, 100)),
    "pairs": Shape("Matched pairs", lambda n: _strata(n, 2)),
    "category": Shape("A 200-level category (p = 208)", lambda n: _with_category(cohort(n)), COX),
    "start-stop": Shape("Start/stop, 20 rows a subject", _start_stop),
    "rare-events": Shape("1% events", _rare_events),
    "sorted": Shape("Sorted by time", lambda n: cohort(n).sort("time")),
    "integer": Shape("Int64 columns", _integers),
    "float32": Shape("Float32 columns", lambda n: cohort(n).cast({pl.Float64: pl.Float32})),
    "chunks": Shape("1,000 chunks", _chunks),
    "years": Shape("Days / 365.25", lambda n: cohort(n).with_columns(pl.col("time") / 365.25)),
    "narrow": Shape("p = 1", lambda n: cohort(n, 1), COX),
    "wide": Shape("p = 500", lambda n: cohort(n, 500), COX, rows=ROWS // 10),
    "tied-risks": Shape(
        "Risks rounded to whole numbers",
        lambda n: cohort(n).with_columns(pl.col("risk").round()),
        (Estimator.CONCORDANCE,),
    ),
}


def _changed(data: pl.DataFrame, rows: pl.Expr, **values: float | bool) -> pl.DataFrame:
    return data.with_columns(
        pl.when(rows).then(pl.lit(value, data.schema[name])).otherwise(name).alias(name)
        for name, value in values.items()
        if name in data
    )


_ROW = pl.int_range(pl.len())
_OUTLIERS: dict[str, Callable[[pl.DataFrame], pl.DataFrame]] = {
    "999 in an early event": lambda data: _changed(
        data, _ROW == 0, x0=999, entry=0, time=data.select(pl.min("time")).item(), event=True
    ),
    "999 in a late event": partial(_changed, rows=_ROW == 0, x0=999, time=3000, event=True),
    "−999 in a censored row": partial(_changed, rows=_ROW == 0, x0=-999, time=3000, event=False),
    "999 in every 1,000th row": partial(_changed, rows=_ROW % 1000 == 0, x0=999),
}


@dataclass(frozen=True)
class Cliff:
    """A change to a cohort, which may cost at most `bar` Cox fits of the cohort as it was."""

    title: str
    change: Callable[[pl.DataFrame], pl.DataFrame]
    bar: float
    rows: int
    tied: bool
    entry: bool = False


CLIFFS = [
    *(
        Cliff(title, change, 1.5, 300_000, tied, entry)
        for title, change in _OUTLIERS.items()
        for tied in (True, False)
        for entry in (False, True)
    ),
    Cliff("A 200-level category", _with_category, 4, ROWS, tied=False),
]


def _time_cliff(index: int, rows: int) -> tuple[float, float]:
    """Seconds with the change and without. Taking turns exposes both to the same load."""
    cliff = CLIFFS[index]
    plain = cohort(rows, tied=cliff.tied, entry=cliff.entry)
    runs = [RISKSET.adapter(Estimator.COX)(data).run for data in (cliff.change(plain), plain)]
    rounds = [[timed(run)[0] for run in runs] for _ in range(_REPEATS.calls)]
    changed, unchanged = map(min, zip(*rounds, strict=True))
    return changed, unchanged


def _cliff_row(index: int, scale: float) -> dict[str, str]:
    cliff = CLIFFS[index]
    rows = max(round(cliff.rows * scale), 10 * MIN_ROWS)
    progress(cliff.title)
    changed, plain = isolated(_time_cliff, index, rows)
    return {
        "Cox with": cliff.title,
        "Rows": count(rows),
        "Times": ("days" if cliff.tied else "continuous") + ", delayed entry" * cliff.entry,
        "Time": duration(changed),
        "Plain fits": ratio(changed / plain),
        "Bar": f"{cliff.bar}, {'met' if changed <= cliff.bar * plain else 'MISSED'}",
    }


def _best_seconds(data: pl.DataFrame, estimator: Estimator, repeats: Repeats) -> float:
    return min(repeat(RISKSET.adapter(estimator)(data).run, repeats))


def _time_shape(name: str, rows: int, estimator: Estimator) -> float:
    return _best_seconds(SHAPES[name].build(rows), estimator, _REPEATS)


def _time_small_fit() -> float:
    return _best_seconds(cohort(200, 5), Estimator.COX, Repeats(calls=1_000, seconds=1.0))


def _shape_table(names: list[str], estimators: list[Estimator], scale: float) -> tuple[str, bool]:
    """The table, and whether every cell could be measured."""
    table, complete = [], True
    plain: dict[Estimator, float] = {}
    for name in dict.fromkeys(["plain", *names]):
        shape = SHAPES[name]
        rows = max(round(shape.rows * scale), 10 * MIN_ROWS)  # p = 500 needs rows to converge.
        cells = {"Shape": shape.title, "Rows": count(rows)}
        for estimator in (each for each in estimators if each in shape.estimators):
            try:
                seconds = isolated(_time_shape, name, rows, estimator)
            except Exception as error:  # One failure should not cost the whole table.
                progress(f"{name}: {estimator} failed: {error!r}")
                cells[estimator], complete = "FAILED", False
                continue
            progress(f"{name}: {estimator} {duration(seconds)}")
            cells[estimator] = duration(seconds)
            if name == "plain":
                plain[estimator] = seconds / rows
            elif estimator in plain:
                cells[estimator] += f" ({ratio(seconds / rows / plain[estimator])})"
        table.append(cells)
    return markdown(table, ["Shape", "Rows", *estimators]), complete


def main() -> None:
    parser = arguments.parser("benches.shapes", __doc__, [*SHAPES, _CLIFFS, _LATENCY])
    parser.add_argument(
        "--estimator", action="append", type=Estimator, choices=ESTIMATORS, help="default: all"
    )
    options = parser.parse_args()
    names = options.names or [*SHAPES, _CLIFFS, _LATENCY]
    complete = True
    if shapes := [name for name in names if name in SHAPES]:
        table, complete = _shape_table(shapes, options.estimator or list(ESTIMATORS), options.scale)
        print(f"{table}\n\nIn brackets: time a row over that of the plain shape.")
        print("Kaplan-Meier fits one curve for each stratum.\n")
    if _CLIFFS in names:
        print(markdown([_cliff_row(index, options.scale) for index in range(len(CLIFFS))]) + "\n")
    if _LATENCY in names:
        seconds = isolated(_time_small_fit)
        verdict = "met" if seconds < _LATENCY_BAR_SECONDS else "MISSED"
        bar = duration(_LATENCY_BAR_SECONDS)
        print(f"Cox, 200 × 5: {duration(seconds)} (bar: {bar}, {verdict}).\n")
    print(environment([RISKSET]))
    if not complete:
        sys.exit("Some shapes failed.")


if __name__ == "__main__":
    main()
