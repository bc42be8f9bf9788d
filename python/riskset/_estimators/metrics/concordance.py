"""Concordance: how often the higher risk has the earlier event."""

from collections.abc import Sequence

import polars as pl

from riskset import _native
from riskset._base.errors import DataWarning, a_level, warn
from riskset._base.results import Estimate, result
from riskset._base.slips import advising
from riskset._base.summary import Summary, number, p_value
from riskset._base.types import Columns, ConcordanceMethod, Data, Label
from riskset._data.frames import listed
from riskset._data.options import concordance_options
from riskset._data.rows import Rows
from riskset._data.surv import Surv
from riskset._estimators.metrics.horizons import of_cause
from riskset._estimators.metrics.predictions import POOR_ORDER, Judged, Scores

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
        level: The coverage of the interval from `lower` to `upper`.
        cause: The cause whose events are compared, where several compete.
    """

    estimate: float | None
    std_error: float | None
    concordant: float
    discordant: float
    tied_risk: float
    tied_time: float
    method: ConcordanceMethod = "harrell"
    tau: float | None = None
    level: float = 0.95
    cause: Label | None = None

    @property
    def lower(self) -> float | None:
        """The lower limit of the normal interval, and at least 0."""
        return self._limits()[0]

    @property
    def upper(self) -> float | None:
        """Its upper limit, and at most 1."""
        return self._limits()[1]

    def _limits(self) -> tuple[float | None, float | None]:
        if self.estimate is None or self.std_error is None:
            return None, None
        return _native.score_limits(self.estimate, self.std_error, self.level)

    def _kind(self) -> str:
        until = "" if self.tau is None else f" up to time {number(self.tau)}"
        return f"({self.method.title()}'s C){of_cause(self.cause)}{until}"

    def _summary(self) -> Summary:
        pairs = pl.DataFrame({name: [getattr(self, name)] for name in _PAIRS})
        estimate = f"C = {number(self.estimate)}, {_uncertainty(self)}"
        return Summary(f"Concordance {self._kind()}", [self._size(), estimate, pairs])


@result
class ConcordanceDifference(Estimate):
    """Two C statistics of the same rows, from `compare_concordance`.

    Attributes:
        first: The concordance of the first score.
        second: That of the second.
        difference: The first C less the second, so it is positive if the first score is better.
        std_error: Its infinitesimal-jackknife error, which allows for the shared rows.
        lower: The lower limit of its normal interval.
        upper: The upper limit.
        p_value: The two-sided test of no difference. None where the error is 0, as it is for two
            scores that order the rows alike.
        level: The coverage of the intervals.
    """

    first: Concordance
    second: Concordance
    difference: float | None
    std_error: float | None
    lower: float | None
    upper: float | None
    p_value: float | None
    level: float

    def _summary(self) -> Summary:
        p = p_value(self.p_value)
        lines = [
            f"first: C = {number(self.first.estimate)}, {_uncertainty(self.first)}",
            f"second: C = {number(self.second.estimate)}, {_uncertainty(self.second)}",
            "",
            f"first - second = {number(self.difference)}, {_uncertainty(self)}",
            f"p {'= ' * (p[0] != '<')}{p}",
        ]
        return Summary(f"Difference in concordance {self.first._kind()}", [self._size(), *lines])


def _uncertainty(found: Concordance | ConcordanceDifference) -> str:
    limits = f", {number(100 * found.level)}% limits {number(found.lower)} to {number(found.upper)}"
    return f"standard error {number(found.std_error)}{limits * (found.lower is not None)}"


@advising
def concordance(
    data: Data,
    y: Surv,
    *,
    risk: Scores | None = None,
    strata: Columns | None = None,
    method: ConcordanceMethod = "harrell",
    tau: float | None = None,
    cluster: Columns | None = None,
    incidence: Scores | None = None,
    cause: Label | None = None,
    level: float = 0.95,
) -> Concordance:
    """Measure how well a score orders the events: Harrell's or Uno's C.

    Args:
        data: The table.
        y: The outcome. Uno's C and `cause` do not support `entry`.
        risk: A model, or a score as a column or an array. A higher value should mean an earlier
            event. A model whose order of the rows changes with time, as it does across strata or
            with several causes, is judged by its prediction at `tau`.
        strata: Columns within whose groups pairs are formed.
        method: `"harrell"` counts every comparable pair once. `"uno"` weights each by the inverse
            chance that it escaped censoring, so that C does not depend on how much there is.
        tau: Counts only the pairs whose event is at or before this time. With `"uno"`, choose one
            at which many are still followed, since the weights grow large after that.
        cluster: Columns that mark rows which may depend on each other, for the standard error.
            The default is the outcome's `id`.
        incidence: In place of `risk`, and in the same forms: the predicted chance of `cause`.
        cause: For an outcome with competing causes, the one whose events are compared. Those who
            have had another should have a lower risk than any of these events.
        level: The coverage of the interval.

    Warns:
        DataWarning: `tau` is past follow-up, so that there is no estimate; or an array of
            chances seems to be reversed.
    """
    options, level = concordance_options(method, tau), a_level(level)
    judged = Judged.either("concordance", y, cause, "risk", risk, incidence)
    rows = _read(data, [judged], strata, cluster, options["tau"])
    found = _native.concordance(rows.sample, options, judged.code(rows))
    _warn_of_tau(found, options, rows)
    judged.warn_if_reversed(_is_poor(found))
    return Concordance(**rows.size(), **found, **options, level=level, cause=cause)


@advising
def compare_concordance(
    data: Data,
    y: Surv,
    first: Scores,
    second: Scores,
    *,
    strata: Columns | None = None,
    method: ConcordanceMethod = "harrell",
    tau: float | None = None,
    cluster: Columns | None = None,
    cause: Label | None = None,
    level: float = 0.95,
) -> ConcordanceDifference:
    """Test whether one score orders the events better than another, on the same rows.

    The scores are taken as given, so the test is for rows that neither was fitted to. With
    `missing="drop"`, a row that lacks either score is left out of both.

    Args:
        data: The table.
        y: The outcome.
        first: A model, a column or an array, as for the `risk` of `concordance`.
        second: Another.
        strata: Columns within whose groups pairs are formed.
        method: `"harrell"` or `"uno"`.
        tau: Counts only the pairs whose event is at or before this time.
        cluster: Columns that mark rows which may depend on each other, for the standard errors.
        cause: For an outcome with competing causes, the one whose events are compared.
        level: The coverage of the intervals.

    Warns:
        DataWarning: `tau` is past follow-up, so that there is no estimate; or an array of
            chances seems to be reversed.
    """
    options, level = concordance_options(method, tau), a_level(level)
    scores = [
        Judged.of("compare_concordance", y, cause, name, given)
        for name, given in (("first", first), ("second", second))
    ]
    rows = _read(data, scores, strata, cluster, options["tau"])
    *both, found = _native.compare_concordance(rows.sample, options, scores[0].code(rows), level)
    _warn_of_tau(both[0], options, rows)
    for judged, own in zip(scores, both, strict=True):
        judged.warn_if_reversed(_is_poor(own))
    one, other = (
        Concordance(**rows.size(), **c, **options, level=level, cause=cause) for c in both
    )
    return ConcordanceDifference(**rows.size(), first=one, second=other, **found, level=level)


def _read(
    data: Data,
    scores: Sequence[Judged],
    strata: Columns | None,
    cluster: Columns | None,
    tau: float | None,
) -> Rows:
    strata, cluster = listed("strata", strata), listed("cluster", cluster)
    others = (column for other in scores[1:] for column in other.needs)
    frame = scores[0].collect(data, *strata, *cluster, *others)
    numbers = [judged.score(frame, strata, tau) for judged in scores]
    return Rows.read(frame, scores[0].outcome, number=numbers, strata=strata, cluster=cluster)


def _is_poor(found: "_native._Concordance") -> bool:
    return found["estimate"] is not None and found["estimate"] < POOR_ORDER


def _warn_of_tau(
    found: "_native._Concordance", options: "_native.ConcordanceOptions", rows: Rows
) -> None:
    has_pairs = found["concordant"] or found["discordant"] or found["tied_risk"]
    if options["tau"] is not None and found["estimate"] is None and has_pairs:
        where = " in a stratum" * (options["method"] == "uno" and bool(rows.of("strata")))
        warn(
            f"there is no concordance up to tau={number(options['tau'], 12)}: follow-up{where} "
            "ends before then. Choose an earlier tau, or leave it out",
            DataWarning,
        )
