"""The compiled routines under the Python package `survival`, without its result objects."""

import numpy as np
import polars as pl
from survival import _survival, regression

from benches.adapters.columns import entry, floats, integers, matrix
from benches.adapters.pypi_survival import regression_answer
from benches.measurement import Call


def cox(data: pl.DataFrame) -> Call:
    time, event, x, start = floats(data, "time"), integers(data, "event"), matrix(data), entry(data)
    return Call(
        lambda: regression.coxph_fit_raw(time, event, x, entry=start, resid=False),
        regression_answer,
    )


def concordance(data: pl.DataFrame) -> Call:
    y = _survival.SurvivalData(data["time"].to_list(), integers(data, "event").tolist())
    risk = _survival.CovariateMatrix(data["risk"].to_list(), data.height, 1)
    return Call(
        lambda: _survival.concordancefit(y, risk, reverse=True, timefix=False),
        lambda fit: {"estimate": fit.concordance, "std_error": np.sqrt(fit.var)},
    )


def weibull(data: pl.DataFrame) -> Call:
    x = np.column_stack([np.ones(data.height), matrix(data)])
    rows = regression.SurvregData(np.log(floats(data, "time")), integers(data, "event"), x)
    extreme = regression.SurvregDistribution("extreme")
    return Call(lambda: regression.survreg_fit_raw(rows, extreme), regression_answer)
