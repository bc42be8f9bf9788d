"""The log-rank test."""

import json

import polars as pl

from riskset import _native
from riskset._errors import DataError
from riskset._frames import listed
from riskset._outcome import Surv, outcome_of
from riskset._results import ChiSquareTest, Estimate, result, square
from riskset._rows import Rows
from riskset._summary import Summary
from riskset._types import Columns, Data, Matrix


@result
class LogRank(ChiSquareTest, Estimate):
    """A test of equal hazards, from `logrank`.

    Attributes:
        table: The `by` columns, then `n, observed, expected`.
        covariance: The covariance of observed less expected, in the table's order.
    """

    table: pl.DataFrame
    covariance: Matrix

    def _summary(self) -> Summary:
        return Summary("Log-rank test", [self._size(), self.table, self._line()])


def logrank(data: Data, y: Surv, by: Columns, *, strata: Columns | None = None) -> LogRank:
    """Test whether groups share one hazard.

    Args:
        data: The table.
        y: The outcome.
        by: The columns whose groups are compared.
        strata: Columns within whose groups the comparison is made.
    """
    outcome = outcome_of(y)
    outcome.require("logrank", "right")
    if not (groups := listed("by", by)):
        raise DataError("by must name the columns whose groups are compared")
    rows = Rows.read(data, outcome, group=groups, strata=listed("strata", strata))
    test, table, covariance = _native.logrank(rows.sample)
    return LogRank(
        **rows.size(),
        **json.loads(test),
        table=rows.keys("group").label(table),
        covariance=square(covariance),
    )
