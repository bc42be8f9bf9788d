"""What the metrics at fixed times share: their times, their predictions and their warnings."""

from collections import Counter
from functools import reduce

import polars as pl

from riskset._errors import DataError, DataWarning, times, warn
from riskset._frames import Frame, listed
from riskset._model.base import Model
from riskset._rows import Rows
from riskset._summary import number
from riskset._surv import Surv, outcome_of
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


def read_survival(
    metric: str, data: Data, y: Surv, survival: Model | Columns, at: list[float]
) -> Rows:
    """The rows, whose numbers are the predicted survival at each time."""
    outcome = outcome_of(y)
    outcome.require(metric, "right")
    if isinstance(survival, Model):
        frame = Frame(data).collect([*(column for _, column in outcome.columns), *survival.columns])
        return Rows.read(frame, outcome, number=_predict(survival, frame, at))
    columns = listed("survival", survival)
    if len(columns) != len(at):
        raise DataError(
            f"survival must be a model, or one column for each time: it has {len(columns)} and "
            f"at has {len(at)}"
        )
    return Rows.read(data, outcome, number=columns)


def _predict(model: Model, frame: pl.DataFrame, at: list[float]) -> list[pl.Expr]:
    """A column for each time that is null only in rows with a missing input."""
    inputs = (frame.get_column(name) for name in model.columns)
    gaps = [(one.fill_nan(None) if one.dtype.is_float() else one).is_null() for one in inputs]
    gaps = [gap for gap in gaps if gap.any()]
    # A missing prediction is then reported under the names of the columns to mend.
    name = "' or '".join(gap.name for gap in gaps) or "survival"
    columns = []
    for time in at:
        try:
            predicted = frame.with_columns(model.survival(time)).get_column("survival")
        except pl.exceptions.PolarsError as error:
            raise DataError(f"the model cannot score the data: {error}") from error
        unexplained = reduce(lambda nulls, gap: nulls & ~gap, gaps, predicted.is_null())
        if unexplained.any():
            raise DataError(
                f"the model predicts no survival at time {number(time, 12)} for row "
                f"{unexplained.arg_max()}: the time is past the model's follow-up, or an input is "
                "infinite. Choose an earlier time, or give columns such as "
                f'model.survival({number(time, 12)}, beyond="last")'
            )
        columns.append(pl.lit(predicted).alias(name))
    return columns


def warn_of_nulls(table: pl.DataFrame, column: str, reason: str) -> None:
    """Say at which times a metric does not exist."""
    undefined = table["time"].filter(table[column].is_null())
    if len(undefined):
        named = ", ".join(number(time, 12) for time in undefined.head(_MOST_NAMED))
        more = ", …" * (len(undefined) > _MOST_NAMED)
        warn(f"{column} is null at {named}{more}: {reason}", DataWarning)
