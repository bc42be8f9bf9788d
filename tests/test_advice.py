"""Common slips get the message that mends them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import riskset as rs

TRIAL = rs.datasets.load("veteran")
Y = rs.Surv("time", "status")
DATES = TRIAL.select(start=pl.date(2020, 1, 1), end=pl.date(2020, 2, 1))


@pytest.mark.parametrize(
    ("slip", "advice"),
    [
        (lambda fit: rs.cox(TRIAL, Y, "trt + karno"), "no formulas"),
        (lambda fit: fit.model.survival(TRIAL), "with_columns"),
        (lambda fit: Y.survival([30, 90]), "one expression for each"),
        (lambda fit: rs.kaplan_meier(Y, TRIAL), "got a DataFrame$"),
        (lambda fit: rs.concordance(TRIAL, Y, risk=fit.model), "linear_predictor"),
        (lambda fit: rs.brier_score(TRIAL, Y, survival=fit, at=90), "fit.model"),
        (
            lambda fit: rs.risk_table(
                DATES, rs.Surv.from_dates("start", "end", until="2024-01-01")
            ),
            "datetime.date",
        ),
        (
            lambda fit: rs.kaplan_meier(TRIAL, rs.Surv.competing("time", "prior").cause(7)),
            "no row ends in cause 7",
        ),
    ],
)
def test_a_slip_names_its_fix(slip, advice):
    with pytest.raises(rs.DataError, match=advice):
        slip(rs.cox(TRIAL, Y, "karno"))


@pytest.mark.parametrize("names", [np.array, pd.Index])
def test_names_may_come_in_an_array(names):
    fit = rs.cox(TRIAL, Y, names(["age", "karno"]), strata=names(["trt"]))
    assert fit.coefficients.equals(rs.cox(TRIAL, Y, ["age", "karno"], strata="trt").coefficients)
