"""Fits in a parent, so that its threads exist, and then in a forked child, which has none."""

import multiprocessing

import riskset as rs
from support.children import answer
from support.cohorts import COVARIATES, LARGE, cohort

data = cohort(LARGE).select("time", "event", *COVARIATES)


def estimates() -> list[float]:
    return rs.cox(data, rs.Surv("time", "event"), COVARIATES).coefficients["estimate"].to_list()


if __name__ == "__main__":
    in_parent = estimates()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        in_child = pool.apply_async(estimates).get(timeout=60)
    answer({"parent": in_parent, "child": in_child})
