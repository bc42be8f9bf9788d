"""Concordance: how often the higher risk has the earlier event."""

import json

import polars as pl

from riskset import _native
from riskset._frames import listed, single
from riskset._outcome import Surv, outcome_of
from riskset._results import Estimate, result
from riskset._rows import Rows
from riskset._summary import Summary, number
from riskset._types import Column, Columns, Data

_PAIRS = ("concordant", "discordant", "tied_risk", "tied_time")


@result
class Concordance(Estimate):
    """The C statistic, from `concordance`.

    Attributes:
        estimate: The concordant share of pairs, with those tied in risk counting half. None where
            no pair can be compared.
        std_error: Its infinitesimal-jackknife error.
        concordant: Pairs in which the earlier event has the higher risk.
        discordant: Pairs in which it has the lower.
        tied_risk: Pairs with equal risks.
        tied_time: Pairs of events at one time, which are not compared.
    """

    estimate: float | None
    std_error: float | None
    concordant: float
    discordant: float
    tied_risk: float
    tied_time: float

    def _summary(self) -> Summary:
        pairs = pl.DataFrame({name: [getattr(self, name)] for name in _PAIRS})
        estimate = f"C = {number(self.estimate)}, standard error {number(self.std_error)}"
        return Summary("Concordance", [self._size(), estimate, pairs])


def concordance(data: Data, y: Surv, *, risk: Column, strata: Columns | None = None) -> Concordance:
    """Measure how well a score orders the events: Harrell's C.

    Args:
        data: The table.
        y: The outcome.
        risk: The score. A higher value should mean an earlier event.
        strata: Columns within whose groups pairs are formed.
    """
    outcome = outcome_of(y)
    outcome.require("concordance", "right")
    rows = Rows.read(data, outcome, number=[single("risk", risk)], strata=listed("strata", strata))
    return Concordance(**rows.size(), **json.loads(_native.concordance(rows.sample)))
