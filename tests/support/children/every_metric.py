"""Runs the metrics that refuse `entry` on cohorts large enough for threads and SIMD."""

import polars as pl

import riskset as rs
from support.children import answer
from support.cohorts import LARGE, cohort
from support.estimators.metrics import WITHOUT_ENTRY

if __name__ == "__main__":
    numbers = {}
    for grid, weights in (("days", None), ("continuous", pl.col("x3") / 60)):
        data, y = cohort(LARGE, grid=grid), rs.Surv("time", "event", weights=weights)
        numbers |= {(metric.name, grid): metric(data, y) for metric in WITHOUT_ENTRY}
    answer(numbers)
