"""Concordance: how often the higher risk has the earlier event."""

import polars as pl

from riskset import _native
from riskset._base.errors import DataWarning, warn
from riskset._base.results import Estimate, result
from riskset._base.slips import advising
from riskset._base.summary import Summary, number
from riskset._base.types import Column, Columns, ConcordanceMethod, Data
from riskset._data.frames import listed, single
from riskset._data.options import concordance_options
from riskset._data.rows import Rows
from riskset._data.surv import Surv, outcome_of

_PAIRS = ("concordant", "discordant", "tied_risk", "tied_time")


@result
class Concordance(Estimate):
    """The C statistic, from `concordance`.

    Attributes:
        estimate: The concordant share of pairs, with those tied in risk counting half. None where
            no pair can be compared, or `tau` is past follow-up.
        std_error: Its infinitesimal-jackknife error.
        concordant: Pairs in which the earlier event has the higher risk.
        discordant: Pairs in which it has the lower.
        tied_risk: Pairs with equal risks.
        tied_time: Pairs of events at one time, which are not compared.
        method: What a pair counts for. Under `"uno"` the numbers of pairs are weighted too.
        tau: The last time at which an event counts, if there is one.
    """

    estimate: float | None
    std_error: float | None
    concordant: float
    discordant: float
    tied_risk: float
    tied_time: float
    method: ConcordanceMethod = "harrell"
    tau: float | None = None

    def _summary(self) -> Summary:
        pairs = pl.DataFrame({name: [getattr(self, name)] for name in _PAIRS})
        estimate = f"C = {number(self.estimate)}, standard error {number(self.std_error)}"
        until = "" if self.tau is None else f" up to time {number(self.tau)}"
        title = f"Concordance ({self.method.title()}'s C){until}"
        return Summary(title, [self._size(), estimate, pairs])


@advising
def concordance(
    data: Data,
    y: Surv,
    *,
    risk: Column,
    strata: Columns | None = None,
    method: ConcordanceMethod = "harrell",
    tau: float | None = None,
    cluster: Columns | None = None,
) -> Concordance:
    """Measure how well a score orders the events: Harrell's or Uno's C.

    Args:
        data: The table.
        y: The outcome. Uno's C does not support `entry`.
        risk: The score. A higher value should mean an earlier event.
        strata: Columns within whose groups pairs are formed.
        method: `"harrell"` counts every comparable pair once. `"uno"` weights each by the inverse
            chance that it escaped censoring, so that C does not depend on how much there is.
        tau: Counts only the pairs whose event is at or before this time. With `"uno"`, choose one
            at which many are still followed, since the weights grow large after that.
        cluster: Columns that mark rows which may depend on each other, for the standard error.
            The default is the outcome's `id`.

    Warns:
        DataWarning: `tau` is past follow-up, so that there is no estimate.
    """
    options = concordance_options(method, tau)
    outcome = outcome_of(y)
    outcome.require("concordance", "right")
    rows = Rows.read(
        data,
        outcome,
        number=[single("risk", risk)],
        strata=listed("strata", strata),
        cluster=listed("cluster", cluster),
    )
    found = _native.concordance(rows.sample, options)
    has_pairs = found["concordant"] or found["discordant"] or found["tied_risk"]
    if tau is not None and found["estimate"] is None and has_pairs:
        where = " in a stratum" * (method == "uno" and bool(rows.of("strata")))
        warn(
            f"there is no concordance up to tau={number(options['tau'], 12)}: follow-up{where} "
            "ends before then. Choose an earlier tau, or leave it out",
            DataWarning,
        )
    return Concordance(**rows.size(), **found, **options)
