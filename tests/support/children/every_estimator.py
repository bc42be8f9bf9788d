"""Runs every estimator on cohorts large enough for threads and SIMD."""

import riskset as rs
from riskset import _native
from support.children import answer
from support.cohorts import COVARIATES, GRIDS, LARGE, cohort
from support.competing import competing_cohort
from support.estimators import ESTIMATORS

if __name__ == "__main__":
    numbers = {}
    for grid in GRIDS:
        data = cohort(LARGE, grid=grid)
        for entry in (None, "entry"):
            for estimator in ESTIMATORS:
                y = rs.Surv("time", "event", entry=entry)
                numbers[estimator.name, grid, entry] = estimator(data, y)
        # Fine-Gray takes no entry, and so is not in the table of estimators.
        competing = competing_cohort(LARGE, grid=grid)
        for ties in ("events-first", "together"):
            y = rs.Surv.competing("time", "cause", weights="weight")
            options = {"strata": "stratum", "cluster": "family"} if ties == "together" else {}
            fit = rs.fine_gray(competing, y, COVARIATES, cause=1, censoring_ties=ties, **options)
            numbers["fine_gray", grid, ties] = {
                "estimates": fit.coefficients["estimate"].to_numpy(),
                "covariance": fit.covariance,
                "incidence": fit.model.curves(competing[:5], competing["time"][:9])[
                    :, -1
                ].to_numpy(),
            }
    answer((_native.simd_level(), numbers))
