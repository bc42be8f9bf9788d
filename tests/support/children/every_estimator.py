"""Runs every estimator on cohorts large enough for threads and SIMD."""

import riskset as rs
from support.children import answer
from support.cohorts import GRIDS, LARGE, cohort
from support.estimators import ESTIMATORS

if __name__ == "__main__":
    numbers = {}
    for grid in GRIDS:
        data = cohort(LARGE, grid=grid)
        for entry in (None, "entry"):
            for estimator in ESTIMATORS:
                y = rs.Surv("time", "event", entry=entry)
                numbers[estimator.name, grid, entry] = estimator(data, y)
    answer(numbers)
