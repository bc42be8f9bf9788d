"""The log-rank family of tests."""

from typing import Literal, TypeAlias, get_args

import polars as pl

from riskset import _native
from riskset._base.errors import DataWarning, one_of, warn
from riskset._base.progress import ProgressOption, Reporter
from riskset._base.results import ChiSquareTest, Estimate, result
from riskset._base.slips import advising
from riskset._base.summary import Summary, number
from riskset._base.types import Column, Columns, Data, Matrix, Weighting
from riskset._data.findings import warn_of_own_columns
from riskset._data.frames import listed, plain_names
from riskset._data.options import compared_groups, is_robust, weighting_option
from riskset._data.outcome import Outcome
from riskset._data.rows import Rows
from riskset._data.stream import AnyData, is_large
from riskset._data.surv import Surv, outcome_of
from riskset._estimators.nonparametric.pairs import label_pairs
from riskset._execution.logrank import large_logrank, logrank_fields

Adjustment: TypeAlias = Literal["holm", "bonferroni", "bh", "benjamini-hochberg", "none"]

_ADJUSTED = {
    "holm": "p-values adjusted by Holm's method",
    "bonferroni": "p-values adjusted by Bonferroni's method",
    **dict.fromkeys(
        ("bh", "benjamini-hochberg"), "p-values adjusted by Benjamini and Hochberg's method"
    ),
    "none": "p-values not adjusted",
}


@result
class LogRank(ChiSquareTest, Estimate):
    """A test of equal hazards, from `logrank`.

    Attributes:
        table: The `by` columns, then `n, observed, expected`. `n` counts subjects. The events are
            weighted, by the outcome's `weights` and by the `weighting` of their times.
        covariance: The covariance of observed less expected, in the table's order.
        weighting: The weighting of the event times.
        robust: Whether this is the robust score test.
    """

    table: pl.DataFrame
    covariance: Matrix
    weighting: Weighting = None
    robust: bool = False

    def _summary(self) -> Summary:
        title = f"Log-rank test{variant(self.weighting, self.robust)}"
        return Summary(title, [self._size(), self.table, self._line()], "n")


@result
class PairwiseLogRank(Estimate):
    """A test of equal hazards for each pair of groups, from `pairwise_logrank`.

    Attributes:
        table: `first, second, statistic, p_value, p_adjusted`. The first two hold the groups'
            keys, as structs if `by` has several columns. Each test has one degree of freedom.
        adjust: How the p-values were adjusted.
        weighting: The weighting of the event times.
        robust: Whether these are robust score tests.
    """

    table: pl.DataFrame
    adjust: Adjustment
    weighting: Weighting
    robust: bool

    def _summary(self) -> Summary:
        title = f"Pairwise log-rank tests{variant(self.weighting, self.robust)}"
        return Summary(title, [self._size(), self.table, _ADJUSTED[self.adjust]], "statistic")


def variant(weighting: Weighting, robust: bool) -> str:
    if weighting is None:
        name = ""
    elif isinstance(weighting, str):
        name = f", {weighting.title()} weighting"
    else:
        name = f", Fleming-Harrington ({', '.join(map(number, weighting))}) weighting"
    return name + ", robust variance" * robust


def _inputs(
    name: str, y: Surv, by: Columns, strata: Columns | None, cluster: Columns | None
) -> tuple[Outcome, dict[str, list[Column]]]:
    outcome = outcome_of(y)
    outcome.require(name, "right")
    groups, clusters = compared_groups(by), listed("cluster", cluster)
    roles = {"group": groups, "strata": listed("strata", strata), "cluster": clusters}
    warn_of_own_columns(outcome, plain_names(groups + roles["strata"]))
    return outcome.with_errors(clusters), roles


def _warn_if(spent: bool) -> None:
    if spent:
        warn(
            "pooled survival falls to 0 before some rows enter, so this weighting gives their "
            'events no weight. Use weighting="peto", or leave out the earliest follow-up',
            DataWarning,
        )


@advising
def logrank(
    data: AnyData,
    y: Surv,
    by: Columns,
    *,
    strata: Columns | None = None,
    weighting: Weighting = None,
    cluster: Columns | None = None,
    progress: ProgressOption = None,
) -> LogRank:
    """Test whether groups share one hazard.

    With `cluster`, or an outcome that has `weights`, this is the robust score test.

    Args:
        data: The table, a `stream`, or a Dask DataFrame.
        y: The outcome.
        by: The columns whose groups are compared.
        strata: Columns within whose groups the comparison is made.
        weighting: The weight of an event time at which n are at risk in the stratum and d have the
            event. None is 1, `"gehan"` n, `"tarone-ware"` √n, and `"peto"` Π(1 − d/(n + 1)) up to
            and with that time. `(rho, gamma)` is Fleming and Harrington's S^rho (1 − S)^gamma,
            with S the pooled survival just before it.
        cluster: Columns that mark rows which may depend on each other.
        progress: Whether a stream or Dask DataFrame shows a bar, or a function to tell; see `cox`.
    """
    option = weighting_option(weighting)
    outcome, roles = _inputs("logrank", y, by, strata, cluster)
    with Reporter("logrank", progress) as reporter:
        if is_large(data):
            fields, spent = large_logrank(data, outcome, option, reporter, roles)
        else:
            reporter.report(1)
            fields, spent = logrank_fields(Rows.read(data, outcome, **roles), option)
    _warn_if(spent)
    return LogRank(**fields, weighting=weighting, robust=is_robust(outcome, roles["cluster"]))


@advising
def pairwise_logrank(
    data: Data,
    y: Surv,
    by: Columns,
    *,
    strata: Columns | None = None,
    weighting: Weighting = None,
    cluster: Columns | None = None,
    adjust: Adjustment | None = "holm",
) -> PairwiseLogRank:
    """Run `logrank` on the rows of each pair of groups.

    Args:
        data: The table.
        y: The outcome.
        by: The columns whose groups are compared.
        strata: As for `logrank`.
        weighting: As for `logrank`; the weights come from the pair alone.
        cluster: As for `logrank`.
        adjust: `"holm"` or `"bonferroni"` bound the chance of any false rejection, and `"bh"`
            (or `"benjamini-hochberg"`) the false discovery rate. `"none"` or None leaves the
            p-values alone. A pair without a p-value does not count as a test.
    """
    option = weighting_option(weighting)
    method = one_of("adjust", adjust, *get_args(Adjustment), None) or "none"
    outcome, roles = _inputs("pairwise_logrank", y, by, strata, cluster)
    rows = Rows.read(data, outcome, **roles)
    table, spent = _native.pairwise_logrank(rows.sample, option, method)
    _warn_if(spent)
    return PairwiseLogRank(
        **rows.size(),
        table=label_pairs(rows.keys("group"), table),
        adjust=method,
        weighting=weighting,
        robust=is_robust(outcome, roles["cluster"]),
    )
