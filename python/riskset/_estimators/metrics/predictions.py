"""What the metrics at fixed times share: their times, their predictions and their warnings."""

from collections import Counter
from dataclasses import dataclass
from functools import reduce

import polars as pl

from riskset._base.errors import DataError, DataWarning, times, warn
from riskset._base.summary import number
from riskset._base.types import Columns, Data, Label, Numbers
from riskset._data.causes import Causes
from riskset._data.frames import Frame, evaluate, listed, nan_as_null
from riskset._data.outcome import Outcome
from riskset._data.rows import Rows
from riskset._data.surv import Surv, outcome_of
from riskset._models.base import Model
from riskset._models.scoring import select
from riskset._terms.labels import place_of

_MOST_NAMED = 5
_OF_CAUSE = (
    "To judge one cause's predicted incidence, give the outcome from Surv.competing, with "
    "incidence= and cause="
)


def horizons(at: Numbers) -> list[float]:
    found = times("at", at)
    if not found:
        raise DataError("at is empty. Give at least one time")
    [(time, count)] = Counter(found).most_common(1)
    if count > 1:
        raise DataError(f"at has the time {number(time, 12)} more than once. Give each time once")
    return found


@dataclass(frozen=True, eq=False)
class Predicted:
    """Rows whose numbers are the predictions at each time, and the code of their cause, if any."""

    rows: Rows
    cause: int | None

    @classmethod
    def read(
        cls,
        metric: str,
        data: Data,
        y: Surv,
        at: list[float],
        survival: Model | Columns | None,
        incidence: Model | Columns | None,
        cause: Label | None,
    ) -> "Predicted":
        outcome = outcome_of(y)
        if (survival is None) == (incidence is None):
            raise TypeError(f"{metric} needs survival=, or for one of several causes incidence=")
        if incidence is None and (cause is not None or outcome.kind == "competing"):
            raise DataError(
                f"{metric} cannot judge survival= against competing causes. {_OF_CAUSE}"
            )
        outcome.require(metric, "right" if incidence is None else "competing")
        if incidence is not None and cause is None:
            raise DataError("incidence= needs cause=, to say whose incidence is predicted")
        name, given = ("survival", survival) if incidence is None else ("incidence", incidence)
        if isinstance(given, Model):
            frame = Frame(data).collect(
                [*(column for _, column in outcome.columns), *given.columns]
            )
            _check_outcome(given, outcome, frame)
            rows = Rows.read(frame, outcome, number=_predict(given, frame, at, cause))
        elif len(columns := listed(name, given)) == len(at):
            rows = Rows.read(data, outcome, number=columns)
        else:
            raise DataError(
                f"{name} must be a model, or one column for each time: it has {len(columns)} and "
                f"at has {len(at)}"
            )
        return cls(rows, None if cause is None else Causes.of(rows).code(outcome, cause))


def _check_outcome(model: Model, outcome: Outcome, frame: pl.DataFrame) -> None:
    """Refuse an outcome that is known not to be the one that the model predicts."""
    inputs, cause = model._scoring.inputs, outcome.cause
    if inputs.causes and outcome.kind != "competing":
        if model._default_cause() is not None:
            raise DataError(f"this model predicts incidence, not survival. {_OF_CAUSE}")
        if cause is not None and (len(inputs.causes) > 1 or place_of(cause, inputs.causes) is None):
            raise DataError(
                f"this model's survival is from every cause, but the outcome is cause {cause!r} "
                f"alone. {_OF_CAUSE}"
            )
    if None not in (inputs.event, cause) and place_of(cause, [inputs.event]) is None:
        raise DataError(
            f"the model was fitted to cause {inputs.event!r}, but the outcome is cause {cause!r}"
        )
    if inputs.unit != outcome.unit:
        times = outcome.column("time")
        if times is None or evaluate(frame, times)[0].dtype == pl.Duration:
            warn(
                f"the outcome is counted in {outcome.unit}, but the model's outcome had "
                f"unit={inputs.unit!r}. Unless its times were really {outcome.unit}, give both one "
                "unit",
                DataWarning,
            )


def _predict(
    model: Model, frame: pl.DataFrame, at: list[float], cause: Label | None
) -> list[pl.Expr]:
    """A column for each time that is null only in rows with a missing input."""
    inputs = (frame.get_column(name) for name in model.columns)
    gaps = [nan_as_null(one).is_null() for one in inputs]
    gaps = [gap for gap in gaps if gap.any()]
    kind, of_cause = ("survival", "") if cause is None else ("incidence", f", cause={cause!r}")
    # A missing prediction is then reported under the names of the columns to mend.
    name = "' or '".join(gap.name for gap in gaps) or kind
    frame, columns = model._scoring.readable(frame), []
    for time in at:
        asked = model.survival(time) if cause is None else model.incidence(time, cause=cause)
        try:
            predicted = select(frame, asked).to_series()
        except DataError as error:
            raise DataError(f"the model cannot score the data: {error}") from None
        unexplained = reduce(lambda nulls, gap: nulls & ~gap, gaps, predicted.is_null())
        if unexplained.any():
            raise DataError(
                f"the model predicts no {kind} at time {number(time, 12)} for row "
                f"{unexplained.arg_max()}: the time is past the model's follow-up, or an input is "
                "infinite. Choose an earlier time, or give columns such as "
                f'model.{kind}({number(time, 12)}{of_cause}, beyond="last")'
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
