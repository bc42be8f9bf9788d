"""The time-dependent area under the ROC curve."""

import polars as pl

from riskset import _native
from riskset._base.errors import DataError
from riskset._base.results import Estimate, result
from riskset._base.slips import advising
from riskset._base.summary import Summary
from riskset._base.types import Columns, Data, Numbers
from riskset._data.frames import listed
from riskset._data.rows import Rows, to_frame
from riskset._data.surv import Surv, outcome_of
from riskset._estimators.metrics.predictions import horizons, warn_of_nulls


@result
class Auc(Estimate):
    """How well a score tells who has the event by each time, from `auc`.

    Attributes:
        table: `time, auc`, in the order of `at`. The area is null before the first event, and
            once nobody is followed.
    """

    table: pl.DataFrame

    def _summary(self) -> Summary:
        return Summary("Cumulative/dynamic AUC", [self._size(), self.table])


@advising
def auc(data: Data, y: Surv, *, risk: Columns, at: Numbers) -> Auc:
    """Estimate the chance that one with the event by a time has a higher risk than one without.

    Cases are cumulative and controls dynamic, with weights for censoring. Equal risks count half.

    Args:
        data: The table. The distribution of censoring is estimated from it.
        y: The outcome, without `entry`.
        risk: The score, or one for each time. A higher value should mean an earlier event, so
            give predicted survival as `1 - pl.col(name)`.
        at: One time or several.

    Warns:
        DataWarning: A time has no case or no control, so that its area is null.
    """
    outcome = outcome_of(y)
    outcome.require("auc", "right")
    at, risks = horizons(at), listed("risk", risk)
    if len(risks) not in (1, len(at)):
        raise DataError(
            f"risk must be one column, or one for each time: it has {len(risks)} and at has "
            f"{len(at)}"
        )
    rows = Rows.read(data, outcome, number=risks)
    table = to_frame(_native.auc(rows.sample, at))
    reason = "it needs an event by then and someone followed past then. Choose times between those"
    warn_of_nulls(table, "auc", reason)
    return Auc(**rows.size(), table=table)
