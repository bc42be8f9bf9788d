"""The time-dependent area under the ROC curve."""

import polars as pl

from riskset import _native
from riskset._base.results import Estimate, result
from riskset._base.slips import advising
from riskset._base.summary import Summary
from riskset._base.types import Columns, Data, Label, Numbers
from riskset._data.surv import Surv
from riskset._estimators.metrics.horizons import measure, of_cause, on_limits, warn_of_nulls
from riskset._estimators.metrics.predictions import POOR_ORDER, Judged, ScoresByTime


@result
class Auc(Estimate):
    """How well a score tells who has the event by each time, from `auc`.

    Attributes:
        table: `time, auc`, in the order of `at`, and with a `level` also `std_error, lower,
            upper`. The area is null before the first event, and once nobody is followed.
        level: The coverage of the intervals, if there are any.
        cause: The cause that makes a case, where several compete.
    """

    table: pl.DataFrame
    level: float | None = None
    cause: Label | None = None

    def _summary(self) -> Summary:
        title = f"Cumulative/dynamic AUC{of_cause(self.cause)}"
        return Summary(title, [self._size(), self.table, *on_limits(self.level)])


@advising
def auc(
    data: Data,
    y: Surv,
    *,
    risk: ScoresByTime | None = None,
    at: Numbers,
    incidence: ScoresByTime | None = None,
    cause: Label | None = None,
    level: float | None = None,
    cluster: Columns | None = None,
) -> Auc:
    """Estimate the chance that one with the event by a time has a higher risk than one without.

    Cases are cumulative and controls dynamic, with weights for censoring. Equal risks count half.

    Args:
        data: The table. The distribution of censoring is estimated from it.
        y: The outcome, without `entry`.
        risk: A model, which is judged by its prediction at each time. Or a score: one column, a
            column for each time, or an array of the shape (rows,) or (rows, times). A higher
            value should mean an earlier event, so give predicted survival as `1 - pl.col(name)`.
        at: One time or several.
        incidence: In place of `risk`, and in the same forms: the predicted chance of `cause`.
        cause: For an outcome with competing causes, the one that makes a case. Those who have had
            another are controls.
        level: A coverage, such as 0.95. It adds standard errors and intervals to the table.
        cluster: Columns that mark rows which may depend on each other, for the standard errors.

    Warns:
        DataWarning: A time has no case or no control, so that its area is null; or an array of
            chances seems to be reversed.
    """
    judged = Judged.either("auc", y, cause, "risk", risk, incidence)
    found = measure(_native.auc, data, judged, at, level, cluster, shared=True)
    reason = "it needs an event by then and someone followed past then. Choose times between those"
    warn_of_nulls(found["table"], "auc", reason)
    areas = found["table"]["auc"].drop_nulls().to_list()
    judged.warn_if_reversed(max(areas, default=1) < POOR_ORDER)
    return Auc(**found)
