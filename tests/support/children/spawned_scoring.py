"""Scores with a model here, and in spawned workers that are sent it."""

import multiprocessing

import riskset as rs
from support.children import answer
from support.cohorts import cohort


def scores(model, data):
    table = data.select(model.survival(9), model.median(), model.survival_interval("time"))
    return table.rows(), model.score_row(data.row(0, named=True), at=9)


if __name__ == "__main__":
    data = cohort(300)
    model = rs.cox(data, rs.Surv("time", "event"), ["x1", "group"], strata="stratum").model
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        in_workers = pool.starmap_async(scores, [(model, data)] * 2, chunksize=1).get(timeout=240)
    answer({"parent": scores(model, data), "workers": in_workers})
