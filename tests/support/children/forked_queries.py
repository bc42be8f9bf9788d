"""Runs a query in a parent, so that Polars' threads exist, and then riskset in a forked child."""

import multiprocessing

import polars as pl

import riskset as rs
from support.children import answer

TRIAL, Y = rs.datasets.load("veteran"), rs.Surv("time", "status")
CAUSES = rs.Surv.competing("time", "status")
FIT = rs.cox(TRIAL, Y, ["karno", "celltype"])
CALLS = {
    "kaplan_meier": lambda: rs.kaplan_meier(TRIAL, Y, by=["trt", "celltype"]).at(90).rows(),
    "logrank": lambda: rs.logrank(TRIAL, Y, "celltype").statistic,
    "pairs": lambda: rs.pairwise_logrank(TRIAL, Y, "celltype").table.rows(),
    "strata": lambda: rs.cox(TRIAL, Y, "age", strata="celltype").baseline_hazard().rows(),
    "score_row": lambda: FIT.model.score_row({"karno": 50, "celltype": "adeno"}, at=90),
    "expression": lambda: rs.kaplan_meier(TRIAL, rs.Surv("time", pl.col("status") == 1)).n,
    "lazy": lambda: rs.kaplan_meier(TRIAL.lazy(), Y).n,
    "stream": lambda: rs.kaplan_meier(rs.stream(TRIAL), Y).n,
    "selector": lambda: rs.cox(TRIAL, Y, pl.selectors.numeric()).n,
    "spline": lambda: rs.cox(TRIAL, Y, rs.spline("age")).n,
    "life_table": lambda: rs.life_table(TRIAL, Y, [0, 90], by="trt").table.rows(),
    "incidence": lambda: rs.cumulative_incidence(TRIAL, CAUSES, by="trt").n,
    "split_at": lambda: rs.split_at(TRIAL, Y, [90]).height,
    "curves": lambda: FIT.model.curves(TRIAL, 90).rows(),
    "brier_score": lambda: rs.brier_score(TRIAL, Y, survival=FIT.model, at=90).table.rows(),
    "trend": lambda: FIT.test_proportional_hazards().table.rows(),
    "print": lambda: repr(FIT),
    "load": lambda: rs.datasets.load("lung").height,
}


def outcome(name: str):
    try:
        return CALLS[name]()
    except rs.RisksetError as error:
        return error


if __name__ == "__main__":
    in_parent = {name: outcome(name) for name in CALLS}
    with multiprocessing.get_context("fork").Pool(1) as pool:
        in_child = {name: pool.apply_async(outcome, [name]).get(timeout=30) for name in CALLS}
    answer({"parent": in_parent, "child": in_child})
