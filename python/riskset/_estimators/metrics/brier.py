"""The Brier score: the mean squared error of predicted survival."""

import polars as pl

from riskset import _native
from riskset._base.results import Estimate, result
from riskset._base.slips import advising
from riskset._base.summary import Summary, number
from riskset._base.types import Columns, Data, Label, Numbers
from riskset._data.surv import Surv
from riskset._estimators.metrics.horizons import measure, of_cause, on_limits, warn_of_nulls
from riskset._estimators.metrics.predictions import POOR_BRIER, Judged, ScoresByTime


@result
class BrierScore(Estimate):
    """The error of predicted survival, from `brier_score`. Lower is better.

    Attributes:
        table: `time, brier`, in the order of `at`, and with a `level` also `std_error, lower,
            upper`. The score is null once follow-up has ended in a censoring.
        integrated: The mean score from the earliest time to the latest, by the trapezoidal rule.
            None for a single time, or if any score is null.
        level: The coverage of the intervals, if there are any.
        cause: The cause whose incidence is judged, where several compete.
    """

    table: pl.DataFrame
    integrated: float | None
    level: float | None = None
    cause: Label | None = None

    def _summary(self) -> Summary:
        integrated = [f"integrated = {number(self.integrated)}"] * (self.table.height > 1)
        parts: list[str | pl.DataFrame] = [
            self._size(),
            *integrated,
            self.table,
            *on_limits(self.level),
        ]
        return Summary(f"Brier score{of_cause(self.cause)}", parts)


@advising
def brier_score(
    data: Data,
    y: Surv,
    *,
    survival: ScoresByTime | None = None,
    at: Numbers,
    incidence: ScoresByTime | None = None,
    cause: Label | None = None,
    level: float | None = None,
    cluster: Columns | None = None,
) -> BrierScore:
    """Measure the mean squared error of predicted survival, with Graf's censoring weights.

    Args:
        data: The table. The distribution of censoring is estimated from it.
        y: The outcome, without `entry`.
        survival: The predicted chance of no event by each time: a model, a column for each time,
            or an array of the shape (rows, times).
        at: One time or several.
        incidence: In place of `survival`, and in the same forms, for an outcome with competing
            causes: the predicted chance of `cause` by each time.
        cause: The cause whose incidence is predicted.
        level: A coverage, such as 0.95. It adds standard errors and intervals to the table.
        cluster: Columns that mark rows which may depend on each other, for the standard errors.

    Warns:
        DataWarning: A time is past follow-up, so that its score is null; or an array of chances
            seems to be reversed.
    """
    judged = Judged.either("brier_score", y, cause, "survival", survival, incidence)
    found = measure(_native.brier_score, data, judged, at, level, cluster)
    warn_of_nulls(found["table"], "brier", "nobody is followed past then. Choose earlier times")
    times, scores = (found["table"][name].to_list() for name in ("time", "brier"))
    judged.warn_if_reversed(max(filter(None, scores), default=0) > POOR_BRIER)
    exists = len(scores) > 1 and None not in scores
    return BrierScore(**found, integrated=_native.mean_over_time(times, scores) if exists else None)
