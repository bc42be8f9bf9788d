"""The colon trial as tests/reference/reports.R has it, and the fits that it makes."""

import pickle

import polars as pl
import pytest

import riskset as rs

COLON = rs.datasets.load("colon").with_columns(
    weight=1 + pl.col("id") % 3 / 2,
    centre=pl.col("id") % 40,
    shift=pl.col("obstruct") / 4,
    start=pl.col("time") // 4 * (pl.col("id") % 2),
    ending=pl.when(recur_status=1).then(1).otherwise(2 * pl.col("status")),
)
# Some rows lack `nodes`, and must stay out of a fit that leaves that column out.
Y = rs.Surv("time", "status", missing="drop")
CAUSES = rs.Surv.competing("recur_time", "ending", missing="drop")
MAIN = ["rx", rs.spline("age", df=3), rs.categorical("extent"), "nodes"]
CROSSED = ["rx", "age", "nodes", rs.interaction("rx", "age")]

FITS = {
    "cox": lambda data: rs.cox(data, Y, MAIN),
    "strata, offset and entry": lambda data: rs.cox(
        data,
        rs.Surv("time", "status", entry="start", missing="drop"),
        MAIN,
        strata="sex",
        offset="shift",
        ties="breslow",
    ),
    "interaction": lambda data: rs.cox(data, Y, CROSSED),
    "weights": lambda data: rs.cox(
        data, rs.Surv("time", "status", weights="weight", missing="drop"), MAIN
    ),
    "clusters": lambda data: rs.cox(data, Y, MAIN, cluster="centre"),
    "weibull": lambda data: rs.aft(data, Y, MAIN),
    "lognormal interaction": lambda data: rs.aft(data, Y, CROSSED, distribution="lognormal"),
    "clustered weibull": lambda data: rs.aft(data, Y, MAIN, cluster="centre"),
    "one cause": lambda data: rs.cox(data, CAUSES.cause(1), MAIN),
    "fine-gray": lambda data: rs.fine_gray(data, CAUSES, MAIN, cause=1, censoring_ties="together"),
}


def pickled(value):
    return pickle.loads(pickle.dumps(value))


each_keeping = pytest.mark.parametrize(
    "kept", ["in memory", "pickled", "streamed", "streamed and pickled"]
)


def fitted(name: str, kept: str = "in memory"):
    """Fine-Gray takes no stream."""
    is_streamed = "streamed" in kept and name != "fine-gray"
    fit = FITS[name](rs.stream(COLON.lazy()) if is_streamed else COLON)
    return pickled(fit) if "pickled" in kept else fit
