"""What the metrics at fixed times share: their times, their predictions and their warnings."""

from collections import Counter

import polars as pl

from riskset._errors import DataError, DataWarning, times, warn
from riskset._frames import listed
from riskset._outcome import Surv, outcome_of
from riskset._rows import Rows
from riskset._summary import number
from riskset._types import Columns, Data, Numbers

_MOST_NAMED = 5


def horizons(at: Numbers) -> list[float]:
    found = times("at", at)
    if not found:
        raise DataError("at is empty. Give at least one time")
    [(time, count)] = Counter(found).most_common(1)
    if count > 1:
        raise DataError(f"at has the time {number(time, 12)} more than once. Give each time once")
    return found


def read_survival(metric: str, data: Data, y: Surv, survival: Columns, at: list[float]) -> Rows:
    """The rows, whose numbers are the predicted survival at each time."""
    outcome = outcome_of(y)
    outcome.require(metric, "right")
    columns = listed("survival", survival)
    if len(columns) != len(at):
        raise DataError(
            f"survival must be a model, or one column for each time: it has {len(columns)} and "
            f"at has {len(at)}"
        )
    return Rows.read(data, outcome, number=columns)


def warn_of_nulls(table: pl.DataFrame, column: str, reason: str) -> None:
    """Say at which times a metric does not exist."""
    undefined = table["time"].filter(table[column].is_null())
    if len(undefined):
        named = ", ".join(number(time, 12) for time in undefined.head(_MOST_NAMED))
        more = ", …" * (len(undefined) > _MOST_NAMED)
        warn(f"{column} is null at {named}{more}: {reason}", DataWarning)
