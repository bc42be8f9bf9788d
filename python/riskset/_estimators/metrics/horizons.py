"""What the Brier score and the AUC share: their times, their tables and their warnings."""

from collections import Counter
from collections.abc import Callable
from functools import reduce
from typing import Any

import polars as pl

from riskset import _native
from riskset._base.errors import DataError, DataWarning, a_level, times, warn
from riskset._base.summary import number
from riskset._base.types import Columns, Data, Label, Numbers
from riskset._data.frames import listed
from riskset._data.rows import to_frame
from riskset._estimators.metrics.predictions import Judged

_MOST_NAMED = 5


def measure(
    metric: Callable[[_native.Sample, list[float], int | None, float | None], _native.Table],
    data: Data,
    judged: Judged,
    at: Numbers,
    level: float | None,
    cluster: Columns | None,
    *,
    shared: bool = False,
) -> dict[str, Any]:
    """The fields of a metric's result. With `shared`, one column may serve for all times."""
    level, clusters = None if level is None else a_level(level), listed("cluster", cluster)
    if clusters and level is None:
        raise DataError("cluster= acts only on the standard errors. Give level=0.95 to get them")
    tables, size = [], {}
    for some, rows in judged.by_time(data, _horizons(at), shared=shared, cluster=clusters):
        tables.append(to_frame(metric(rows.sample, some, judged.code(rows), level)))
        size = rows.size()
    table = reduce(pl.DataFrame.vstack, tables)
    return {**size, "table": table, "level": level, "cause": judged.cause}


def _horizons(at: Numbers) -> list[float]:
    found = times("at", at)
    if not found:
        raise DataError("at is empty. Give at least one time")
    [(time, count)] = Counter(found).most_common(1)
    if count > 1:
        raise DataError(f"at has the time {number(time, 12)} more than once. Give each time once")
    return found


def warn_of_nulls(table: pl.DataFrame, column: str, reason: str) -> None:
    """Say at which times a metric does not exist."""
    undefined = table["time"].filter(table[column].is_null())
    if len(undefined):
        named = ", ".join(number(time, 12) for time in undefined.head(_MOST_NAMED))
        more = ", …" * (len(undefined) > _MOST_NAMED)
        warn(f"{column} is null at {named}{more}: {reason}", DataWarning)


def of_cause(cause: Label | None) -> str:
    """The end of a title."""
    return "" if cause is None else f" for cause {cause!r}"


def on_limits(level: float | None) -> list[str]:
    """The note under a table that has limits."""
    return [] if level is None else [f"lower and upper are {number(100 * level)}% limits"]
