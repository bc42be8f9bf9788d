"""What the metrics judge: columns, an array or a model, read beside the outcome."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Self, TypeAlias

import numpy as np
import numpy.typing as npt
import polars as pl

from riskset._base.errors import DataError, DataWarning, warn
from riskset._base.summary import number
from riskset._base.types import Column, Columns, Data, Label
from riskset._data.causes import Causes
from riskset._data.convert import to_series
from riskset._data.frames import Frame, evaluate, listed, nan_as_null, plain_names
from riskset._data.outcome import Outcome
from riskset._data.rows import Rows
from riskset._data.surv import Surv, outcome_of
from riskset._models.base import Model
from riskset._models.scoring import select
from riskset._terms.labels import place_of

NumberArray: TypeAlias = npt.NDArray[np.floating[Any] | np.integer[Any] | np.bool_]
Scores: TypeAlias = Model | Column | NumberArray
ScoresByTime: TypeAlias = Model | Columns | NumberArray

# The predictions of a model or an array are read a few times at once, which bounds their memory.
_MOST_VALUES, _FEWEST_TIMES = 2**24, 8
# Much worse than guessing, which gives a C or an AUC of 0.5, and a Brier score of 0.25.
POOR_ORDER, POOR_BRIER = 0.4, 1 / 3
_OF_CAUSE = (
    "To judge one cause's predicted incidence, give the outcome from Surv.competing, with "
    "incidence= and cause="
)


@dataclass(frozen=True, eq=False)
class Judged:
    """An argument with predictions, and the outcome that they are held against."""

    name: str
    given: ScoresByTime
    outcome: Outcome
    cause: Label | None

    @classmethod
    def either(
        cls,
        metric: str,
        y: Surv,
        cause: Label | None,
        name: str,
        given: ScoresByTime | None,
        incidence: ScoresByTime | None,
    ) -> Self:
        """The argument `name`, or else `incidence`."""
        outcome = outcome_of(y)
        if incidence is not None and given is None:
            outcome.require(metric, "competing")
            if cause is None:
                raise DataError("incidence= needs cause=, to say whose incidence is predicted")
            return cls.of(metric, y, cause, "incidence", incidence)
        if given is None or incidence is not None:
            raise TypeError(f"{metric} needs {name}=, or for one of several causes incidence=")
        if name == "survival" and (cause is not None or outcome.kind == "competing"):
            raise DataError(
                f"{metric} cannot judge survival= against competing causes. {_OF_CAUSE}"
            )
        return cls.of(metric, y, cause, name, given)

    @classmethod
    def of(cls, metric: str, y: Surv, cause: Label | None, name: str, given: ScoresByTime) -> Self:
        outcome = outcome_of(y)
        if outcome.kind == "competing" and cause is None:
            raise DataError(
                f"with competing causes {metric} needs cause=, to say which one is predicted. To "
                "judge a score for one cause's hazard, with the others as censoring, pass "
                "y.cause(k)"
            )
        outcome.require(
            metric if cause is None else f"{metric} with cause=",
            "right" if cause is None else "competing",
        )
        if hasattr(given, "model_at"):
            raise DataError(f"{name} takes the fit's model. Give {name}=fit.model")
        return cls(name, given, outcome, cause)

    @property
    def _is_score(self) -> bool:
        """Whether only the order of the predictions matters."""
        return self.name not in ("survival", "incidence")

    @property
    def _array(self) -> NumberArray | None:
        """An array of text holds the names of columns."""
        given: object = self.given
        if not isinstance(given, np.ndarray) or isinstance(next(given.flat, None), str):
            return None
        if given.dtype.kind not in "biuf":
            raise DataError(f"{self.name} must be an array of numbers; its dtype is {given.dtype}")
        return given

    @property
    def needs(self) -> list[Column]:
        """What the predictions read from the table."""
        if isinstance(self.given, Model):
            return list(self.given.columns)
        return [] if self._array is not None else listed(self.name, self.given)  # type: ignore[arg-type]

    def collect(self, data: Data, *others: Column) -> pl.DataFrame:
        """The table, with what the outcome, the predictions and `others` need."""
        own = (column for _, column in self.outcome.columns)
        return Frame(data).collect([*own, *self.needs, *others])

    def code(self, rows: Rows) -> int | None:
        """The native module's code for the cause."""
        return None if self.cause is None else Causes.of(rows).code(self.outcome, self.cause)

    def by_time(
        self, data: Data, at: list[float], *, shared: bool = False, cluster: Sequence[Column] = ()
    ) -> Iterator[tuple[list[float], Rows]]:
        """Some of the times, with rows whose numbers are the predictions at each.

        With `shared`, one column may serve for all times.
        """
        frame, outcome = self.collect(data, *cluster), self.outcome
        size = max(_MOST_VALUES // max(frame.height, 1), _FEWEST_TIMES)
        column: Callable[[int], Column]
        if isinstance(model := self.given, Model):
            self._check_model(model, frame)
            width, predict = len(at), self._predictor(model, frame)
            column = lambda j: predict(at[j])  # noqa: E731
        elif (array := self._array) is not None:
            width, column = self._of_array(array, frame.height, len(at), shared)
        else:
            columns = self.needs
            width, size, column = len(columns), len(at), columns.__getitem__
            if width != len(at) and not (shared and width == 1):
                raise DataError(
                    f"{self.name} must be a model, or one column{', or one' * shared} for each "
                    f"time: it has {width} and at has {len(at)}"
                )
        size = size if width > 1 else len(at)
        for start in range(0, width, size):
            numbers = [column(j) for j in range(start, min(start + size, width))]
            rows = Rows.read_piece(frame, outcome, number=numbers, cluster=cluster)
            yield at[start : start + size], rows if start else rows.as_whole(outcome)

    def score(self, frame: pl.DataFrame, strata: Sequence[Column], tau: float | None) -> Column:
        """One column that orders the rows of each of the `strata`, up to the time `tau`."""
        if isinstance(model := self.given, Model):
            self._check_model(model, frame)
            if (obstacle := _on_changing_order(model, strata)) is None:
                return self._predictor(model, frame)(None)
            if tau is None:
                raise DataError(obstacle)
            return self._predictor(model, frame)(tau)
        if (array := self._array) is not None:
            return self._of_array(array, frame.height, 1, shared=False)[1](0)
        if len(columns := self.needs) != 1:
            raise DataError(f"{self.name} takes one column, but has {len(columns)}")
        return columns[0]

    def warn_if_reversed(self, is_poor: bool) -> None:
        """An array of chances does not say whether they are of the event, or of survival."""
        if not is_poor or (array := self._array) is None or ((array < 0) | (array > 1)).any():
            return
        needs, kind = {
            "survival": ("the chance of no event", "survival"),
            "incidence": ("the chance of the cause", "incidence"),
        }.get(self.name, ("a score in which higher means earlier", "risk"))
        warn(
            f"{self.name} does much worse than guessing, and may be reversed. It must be {needs}, "
            f'as from model.predict(data, kind="{kind}", ...)',
            DataWarning,
        )

    def _of_array(
        self, array: NumberArray, height: int, n_times: int, shared: bool
    ) -> tuple[int, Callable[[int], Column]]:
        """The number of columns, and a function that gives each."""
        widths = {n_times, 1} if shared else {n_times}
        shapes = [(height,)] * (1 in widths) + [(height, width) for width in sorted(widths)]
        if array.shape not in shapes:
            wanted = " or ".join(str(shape) for shape in shapes if shape[1:] != (1,))
            raise DataError(
                f"{self.name} has the shape {array.shape}, but needs {wanted}: a row for each row "
                f"of the data{', and a column for each time' * (n_times > 1)}"
            )
        if np.ma.is_masked(array):
            array = np.ma.filled(array.astype(np.float64), np.nan)
        matrix = np.asarray(array) if array.ndim == 2 else np.asarray(array)[:, None]
        # A row that lacks one prediction is left out at every time.
        drops = self.outcome.missing == "drop"
        gaps = np.flatnonzero(np.isnan(matrix.min(axis=1))) if drops else np.empty(0, np.intp)

        def column(j: int) -> Column:
            name = self.name if matrix.shape[1] == 1 else f"{self.name}[:, {j}]"
            values = to_series(name, matrix[:, j])
            return pl.lit(values.cast(pl.Float64).scatter(gaps, None) if len(gaps) else values)

        return matrix.shape[1], column

    def _check_model(self, model: Model, frame: pl.DataFrame) -> None:
        """Refuse an outcome that is known not to be the one that the model predicts."""
        inputs, outcome = model._scoring.inputs, self.outcome
        cause = outcome.cause if self.cause is None else self.cause
        if self.cause is not None and (inputs.causes or not self._is_score):
            model._cause_index(self.cause)
        elif inputs.causes:
            if model._default_cause() is not None:
                raise DataError(f"this model predicts incidence, not survival. {_OF_CAUSE}")
            is_own = len(inputs.causes) == 1 and place_of(cause, inputs.causes) is not None
            if cause is not None and not is_own:
                raise DataError(
                    f"this model's survival is from every cause, but the outcome is cause "
                    f"{cause!r} alone. {_OF_CAUSE}"
                )
        if None not in (inputs.event, cause) and place_of(cause, [inputs.event]) is None:
            raise DataError(
                f"the model was fitted to cause {inputs.event!r}, but the outcome is cause "
                f"{cause!r}"
            )
        if inputs.unit != outcome.unit:
            times = outcome.column("time")
            if outcome.known_unit([] if times is None else evaluate(frame, times)):
                warn(
                    f"the outcome is counted in {outcome.unit}, but the model's outcome had "
                    f"unit={inputs.unit!r}. Unless its times were really {outcome.unit}, give both "
                    "one unit",
                    DataWarning,
                )

    def _predictor(self, model: Model, frame: pl.DataFrame) -> Callable[[float | None], Column]:
        """A function from a time, or None for the model's risk, to a column of predictions.

        The column is null only in rows with a missing input.
        """
        inputs = (frame.get_column(name) for name in model.columns)
        gaps = [nan_as_null(one).is_null() for one in inputs]
        gaps = [gap for gap in gaps if gap.any()]
        # A missing prediction is then reported under the names of the columns to mend.
        name = "' or '".join(gap.name for gap in gaps) or self.name
        frame = model._scoring.readable(frame)
        if self.cause is not None and model._scoring.inputs.causes:
            kind, options = "incidence", {"cause": self.cause}
        else:
            # Unlike 1 − survival, the cumulative hazard never rounds unequal risks to 1.
            kind, options = "cumulative_hazard" if self._is_score else "survival", {}

        def predict(time: float | None) -> Column:
            if time is None:
                # With strata, rows are compared only within each.
                asked = model.linear_predictor() if model._scoring.inputs.strata else model.risk()
            else:
                asked = getattr(model, kind)(time, **options)
            try:
                predicted = select(frame, asked).to_series()
            except DataError as error:
                raise DataError(f"the model cannot score the data: {error}") from None
            unexplained = reduce(lambda nulls, gap: nulls & ~gap, gaps, predicted.is_null())
            if not unexplained.any():
                return pl.lit(predicted).alias(name)
            row = unexplained.arg_max()
            if time is None:
                raise DataError(f"the model has no risk for row {row}: an input is infinite")
            of_cause = f", cause={self.cause!r}" * bool(options)
            raise DataError(
                f"the model predicts no {kind} at time {number(time, 12)} for row {row}: the time "
                "is past the model's follow-up, or an input is infinite. Choose an earlier time, "
                f'or give columns such as model.{kind}({number(time, 12)}{of_cause}, beyond="last")'
            )

        return predict


def _on_changing_order(model: Model, strata: Sequence[Column]) -> str | None:
    """What to do if the model's order of the rows within `strata` depends on the time."""
    inputs = model._scoring.inputs
    at_tau = "tau=, to judge its predictions at that time"
    if len(inputs.causes) > 1:
        return f"a model of several causes orders the rows differently at each time. Give {at_tau}"
    if inputs.strata and not set(inputs.strata.columns) <= set(plain_names(strata)):
        return (
            "the model has a baseline for each stratum, so it orders the rows differently at each "
            f"time. Give strata={list(inputs.strata.columns)}, to compare rows within those, or "
            f"{at_tau}"
        )
    return None
