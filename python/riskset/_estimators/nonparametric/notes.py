"""The test whose p-value is written on a plot of curves."""

import polars as pl

from riskset import _native
from riskset._base.errors import DataError
from riskset._data.rows import to_frame
from riskset._estimators.nonparametric.gray import GrayTest
from riskset._estimators.nonparametric.logrank import LogRank, variant
from riskset._plot import p_values, style
from riskset._terms.labels import place_of


def of_curves(curve: _native.Curve, robust: bool, delayed: bool) -> str:
    """The log-rank test from the curves' own counts."""
    ends = to_frame(curve.overview())["last_time"]
    style.check_count(len(ends))
    if ends.count() < 2:
        raise DataError("p_value compares groups, so the curves need a by= with two or more")
    if robust:
        raise DataError(
            "p_value=True cannot test curves with weights or cluster, since the robust test needs "
            "the rows. Pass the test itself: p_value=rs.logrank(data, y, by, ...)"
        )
    return p_values.note("Log-rank", curve.logrank(delayed)["test"]["p_value"])


def of_logrank(keys: pl.DataFrame, test: object) -> str:
    if not isinstance(test, LogRank):
        raise DataError(f"p_value must be True, False or the result of logrank; got {test!r:.80}")
    _check_groups(keys, test.table)
    kind = variant(test.weighting, test.robust)
    return p_values.note(f"Log-rank{kind}{',' * bool(kind)}", test.p_value)


def of_gray(keys: pl.DataFrame, cause: object, test: object) -> str:
    if not isinstance(test, GrayTest):
        raise DataError(f"p_value must be the result of gray_test; got {test!r:.80}")
    if place_of(cause, [test.cause]) is None:
        raise DataError(f"p_value is the test of one cause. Plot that, with cause={test.cause!r}")
    _check_groups(keys.drop("cause").gather_every(keys["cause"].n_unique() or 1), test.table)
    return p_values.note("Gray's test", test.p_value)


def _check_groups(keys: pl.DataFrame, table: pl.DataFrame) -> None:
    tested = table.drop("n", "observed", "expected")
    if not tested.equals(keys):
        raise DataError(
            f"p_value tests {tested.height} groups by {tested.columns}, which are not the "
            f"curves' groups by {keys.columns}. Give both the same data and by="
        )
