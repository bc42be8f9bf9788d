"""A lazy query gives the eager answer, however Polars rearranges its filters and joins."""

import polars as pl
import pytest
from hypothesis import Phase, given, settings, strategies as st
from polars import col
from polars.testing import assert_frame_equal

import riskset as rs

TRIAL = rs.datasets.load("veteran").with_columns(
    col("celltype").cast(pl.String), cause=col("status") * col("trt")
)
Y, CAUSES = rs.Surv("time", "status"), rs.Surv.competing("time", "cause")
COX, AFT = rs.cox(TRIAL, Y, "karno").model, rs.aft(TRIAL, Y, "karno").model
BY_CELL = rs.cox(TRIAL, Y, ["karno", rs.categorical("prior")], strata="celltype").model
SCORES = {
    "survival": COX.survival("time"),
    "given": COX.survival(500, given="time"),
    "median": COX.median(given="time") / 200,
    "rmst": AFT.rmst("time") / 100,
    "hazard": AFT.hazard("time") * 50,
    "interval": COX.survival_interval("time").struct.field("upper"),
    "compact": COX.compact([30, 90]).survival("visit"),
    "levels": BY_CELL.survival(30),
    "levels and times": BY_CELL.survival("time"),
    "fine_gray": rs.fine_gray(TRIAL, CAUSES, "karno", cause=1).model.incidence("time"),
    "causes": rs.cause_specific_cox(TRIAL, CAUSES, "karno").model.incidence("time", cause=2),
    "estimate": rs.Surv("time", "status", missing="drop").survival(30).over("trt"),
}
# Every score raises on the rows that are not `good`.
_GOOD = TRIAL.with_columns(good=True, visit=30 + col("prior") * 6)
_BAD = _GOOD[::20].with_columns(time=-5, visit=31, celltype=pl.lit("new"), prior=7, good=False)
ROWS = (
    pl.concat([_GOOD, _BAD], how="vertical_relaxed")
    .sort("age", maintain_order=True)
    .with_row_index()
)
KEPT = ROWS.filter("good").select("index")
DROPPED = ROWS.filter(~col("good")).select("index")

# Each takes the rows, and a function that makes another table as lazy or eager as they are.
REMOVALS = {
    "filter": lambda rows, _: rows.filter(col("time") >= 0),
    "flag": lambda rows, _: rows.filter("good"),
    "inner": lambda rows, like: rows.join(like(KEPT), "index"),
    "inner, on the right": lambda rows, like: like(KEPT).join(rows, "index"),
    "left": lambda rows, like: like(KEPT).join(rows, "index", how="left"),
    "semi": lambda rows, like: rows.join(like(KEPT), "index", how="semi"),
    "anti": lambda rows, like: rows.join(like(DROPPED), "index", how="anti"),
}
STEPS = {
    "nothing": lambda rows, _: rows,
    "filter": lambda rows, _: rows.filter(col("age") > 40),
    "column": lambda rows, _: rows.with_columns(older=col("age") + 1),
    "sort": lambda rows, _: rows.sort("karno"),
    "join": lambda rows, like: rows.join(like(ROWS.select("index")), "index", how="left"),
}
USES = {
    "filter": lambda rows, score: rows.filter(score > 0.4),
    "filter with another": lambda rows, score: rows.filter(col("karno") > 20, score > 0.4),
    "column": lambda rows, score: rows.with_columns(score=score),
    "column, then filter": lambda rows, score: rows.with_columns(score=score).filter(
        col("score") > 0.4
    ),
}


@pytest.mark.parametrize("score", SCORES)
@settings(max_examples=40, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(
    st.sampled_from(list(STEPS)),
    st.sampled_from(list(REMOVALS)),
    st.sampled_from(list(STEPS)),
    st.sampled_from(list(USES)),
    st.sampled_from(["in-memory", "streaming"]),
)
def test_a_score_never_sees_a_row_that_was_removed(score, first, removal, then, use, engine):
    def query(like):
        rows = REMOVALS[removal](STEPS[first](like(ROWS), like), like)
        return USES[use](STEPS[then](rows, like), SCORES[score]).sort("index")

    assert_frame_equal(query(pl.DataFrame.lazy).collect(engine=engine), query(lambda table: table))


@pytest.mark.parametrize("score", SCORES)
def test_a_bad_row_that_is_left_still_raises(score):
    with pytest.raises(pl.exceptions.PolarsError):
        ROWS.lazy().filter(SCORES[score] > 0.4).collect()
