"""Gray's test."""

import polars as pl

from riskset import _native
from riskset._base.results import ChiSquareTest, Estimate, result, square
from riskset._base.slips import advising
from riskset._base.summary import Summary
from riskset._base.types import Columns, Data, Label, Matrix
from riskset._data.causes import Causes
from riskset._data.frames import listed
from riskset._data.options import compared_groups
from riskset._data.rows import Rows
from riskset._data.surv import Surv, outcome_of


@result
class GrayTest(ChiSquareTest, Estimate):
    """A test of equal cumulative incidence, from `gray_test`.

    Attributes:
        cause: The cause whose incidence is compared. `n_events` counts its events alone.
        table: The `by` columns, then `n, observed, expected`.
        covariance: The covariance of observed less expected, in the table's order.
    """

    cause: Label
    table: pl.DataFrame
    covariance: Matrix

    def _summary(self) -> Summary:
        title = f"Gray's test for cause {self.cause!r}"
        return Summary(title, [self._size(), self.table, self._line()], "n")


@advising
def gray_test(
    data: Data, y: Surv, by: Columns, *, cause: Label, strata: Columns | None = None
) -> GrayTest:
    """Test whether groups share one cumulative incidence of a cause.

    Args:
        data: The table.
        y: An outcome from `Surv.competing`, without `weights`.
        by: The columns whose groups are compared.
        cause: The cause whose incidence is compared.
        strata: Columns within whose groups the comparison is made.
    """
    outcome = outcome_of(y)
    outcome.require("gray_test", "competing")
    outcome.refuse("gray_test", "weights")
    groups = compared_groups(by)
    rows = Rows.read(data, outcome, group=groups, strata=listed("strata", strata))
    found = _native.gray_test(rows.sample, Causes.of(rows).code(outcome, cause))
    labelled = rows.keys("group").label(found["table"])
    return GrayTest(
        **(rows.size() | {"n_events": int(labelled["observed"].sum())}),
        **found["test"],
        cause=cause,
        table=labelled,
        covariance=square(found["covariance"]),
    )
