"""Calibration: predicted survival beside what was observed."""

from typing import TYPE_CHECKING

import polars as pl

from riskset import _native
from riskset._base.errors import DataWarning, a_level, a_time, warn, whole
from riskset._base.results import Estimate, result
from riskset._base.slips import advising
from riskset._base.summary import Summary, number
from riskset._base.types import Data, Label
from riskset._data.rows import to_frame
from riskset._data.surv import Surv
from riskset._estimators.metrics.predictions import Judged, Scores

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@result
class Calibration(Estimate):
    """Predicted and observed survival in groups of like predictions, from `calibration`.

    Attributes:
        table: A row for each bin, lowest predictions first: its `n` subjects, their mean
            `predicted` survival, and the Kaplan-Meier estimate `observed` with its limits `lower`
            and `upper`. These three are null for a bin that is not followed until `at`.
        at: The time.
        level: The coverage of the intervals.
        cause: If not None, the table has this cause's incidence in place of survival, and
            `observed` is the Aalen-Johansen estimate.
    """

    table: pl.DataFrame
    at: float
    level: float
    cause: Label | None = None

    @property
    def _quantity(self) -> str:
        return "survival" if self.cause is None else f"incidence of cause {self.cause!r}"

    def plot(self, *, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
        """Draw observed against predicted survival, with the diagonal on which they agree.

        Args:
            ax: Where to draw. By default a new figure is made.
            label: A name for the legend, to compare several models on one Axes.
        """
        from riskset._plot.calibration import calibration

        x = f"Predicted {self._quantity} at time {number(self.at)}"
        y = "survival (Kaplan-Meier)" if self.cause is None else "incidence (Aalen-Johansen)"
        return calibration(self.table, x, f"Observed {y}", ax, label)

    def _summary(self) -> Summary:
        note = f"lower and upper are the {number(100 * self.level)}% limits of observed"
        title = f"Calibration of {self._quantity} at time {number(self.at)}"
        return Summary(title, [self._size(), self.table, note])


@advising
def calibration(
    data: Data,
    y: Surv,
    *,
    survival: Scores | None = None,
    at: float,
    bins: int = 10,
    level: float = 0.95,
    incidence: Scores | None = None,
    cause: Label | None = None,
) -> Calibration:
    """Compare predicted survival at one time with Kaplan-Meier, in groups of like predictions.

    Args:
        data: The table.
        y: The outcome, without `entry`.
        survival: The predicted chance of no event by `at`: a model, a column or an array.
        at: The time.
        bins: How many groups of about equal size to make. Equal predictions stay together, so
            there may be fewer.
        level: The coverage of the intervals, which are on the log scale; for an incidence, on the
            log-log scale.
        incidence: In place of `survival`, and in the same forms, for an outcome with competing
            causes: the predicted chance of `cause` by `at`.
        cause: The cause whose incidence is predicted.

    Warns:
        DataWarning: A bin is not followed until `at`, so that its observed survival is null.
    """
    at, bins, level = a_time("at", at), whole("bins", bins, 1), a_level(level)
    judged = Judged.either("calibration", y, cause, "survival", survival, incidence)
    [(_, rows)] = judged.by_time(data, [at])
    table = to_frame(_native.calibration(rows.sample, at, bins, level, judged.code(rows)))
    if unknown := table["observed"].null_count():
        warn(
            f"observed is null in {unknown} of {table.height} bins, whose follow-up ends before "
            f"{number(at, 12)}. Choose an earlier time or fewer bins",
            DataWarning,
        )
    return Calibration(**rows.size(), table=table, at=at, level=level, cause=cause)
