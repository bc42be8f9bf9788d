"""The Brier score: the mean squared error of predicted survival."""

import polars as pl

from riskset import _native
from riskset._base.results import Estimate, result
from riskset._base.slips import advising
from riskset._base.summary import Summary, number
from riskset._base.types import Columns, Data, Label, Numbers
from riskset._data.rows import to_frame
from riskset._data.surv import Surv
from riskset._estimators.metrics.predictions import Predicted, horizons, warn_of_nulls
from riskset._models.base import Model


@result
class BrierScore(Estimate):
    """The error of predicted survival, from `brier_score`. Lower is better.

    Attributes:
        table: `time, brier`, in the order of `at`. The score is null once follow-up has ended in
            a censoring.
        integrated: The mean score from the earliest time to the latest, by the trapezoidal rule.
            None for a single time, or if any score is null.
    """

    table: pl.DataFrame
    integrated: float | None

    def _summary(self) -> Summary:
        integrated = [f"integrated = {number(self.integrated)}"] * (self.table.height > 1)
        return Summary("Brier score", [self._size(), *integrated, self.table])


@advising
def brier_score(
    data: Data,
    y: Surv,
    *,
    survival: Model | Columns | None = None,
    at: Numbers,
    incidence: Model | Columns | None = None,
    cause: Label | None = None,
) -> BrierScore:
    """Measure the mean squared error of predicted survival, with Graf's censoring weights.

    Args:
        data: The table. The distribution of censoring is estimated from it.
        y: The outcome, without `entry`.
        survival: A model, or a column for each time with the predicted chance of no event by then.
        at: One time or several.
        incidence: In place of `survival`, for an outcome with competing causes: a model, or a
            column for each time with the predicted chance of `cause` by then.
        cause: The cause whose incidence is predicted.

    Warns:
        DataWarning: A time is past follow-up, so that its score is null.
    """
    at = horizons(at)
    predicted = Predicted.read("brier_score", data, y, at, survival, incidence, cause)
    scores, integrated = _native.brier_score(predicted.rows.sample, at, predicted.cause)
    table = to_frame(scores)
    warn_of_nulls(table, "brier", "nobody is followed past then. Choose earlier times")
    return BrierScore(**predicted.rows.size(), table=table, integrated=integrated)
