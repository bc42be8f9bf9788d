"""The Python package `survival`.

`timefix=False` stops it from merging times within 1.5e-8, which would change the answer on
continuous times. It also spares the peer that work.
"""

from typing import Any

import numpy as np
import polars as pl
from survival import r, regression, surv_analysis, validation

from benches.adapters.columns import entry, floats, integers, matrix
from benches.answers import Answer, on_curve
from benches.measurement import Call


def regression_answer(fit: Any) -> Answer:
    return {"estimate": fit.coefficients, "std_error": np.sqrt(np.diag(fit.var))}


def cox(data: pl.DataFrame) -> Call:
    time, event, x, start = floats(data, "time"), integers(data, "event"), matrix(data), entry(data)
    return Call(lambda: regression.coxph_fit(time, event, x, entry=start), regression_answer)


def kaplan_meier(data: pl.DataFrame) -> Call:
    time, event = floats(data, "time"), integers(data, "event")

    def answer(fit: Any) -> Answer:
        times = np.asarray(fit.time)
        survival = on_curve(times, fit.surv)
        # Its error is that of log S.
        return {"survival": survival, "std_error": survival * on_curve(times, fit.std_err)}

    return Call(lambda: surv_analysis.survfitkm(time, event, timefix=False), answer)


def logrank(data: pl.DataFrame) -> Call:
    time, event, group = floats(data, "time"), integers(data, "event"), integers(data, "group")
    return Call(
        lambda: validation.logrank_test(time, event, group, timefix=False),
        lambda test: {"statistic": test.statistic},
    )


def concordance(data: pl.DataFrame) -> Call:
    y, risk = r.Surv(floats(data, "time"), integers(data, "event")), floats(data, "risk")
    return Call(
        lambda: r.concordancefit(y, risk, reverse=True, timefix=False),
        lambda fit: {"estimate": fit.concordance, "std_error": np.sqrt(fit.var)},
    )


def weibull(data: pl.DataFrame) -> Call:
    y = r.Surv(floats(data, "time"), integers(data, "event"))
    x = np.column_stack([np.ones(data.height), matrix(data)])
    return Call(
        lambda: r.survreg(y, x=x),
        lambda fit: {
            "estimate": [*fit.coefficients[: x.shape[1]], *np.log(np.ravel(fit.scale))],
            "std_error": np.sqrt(np.diag(fit.var)),
        },
    )


def medians(data: pl.DataFrame) -> Call:
    time, event, group = floats(data, "time"), integers(data, "event"), integers(data, "group")

    def run() -> tuple[Any, Any]:
        curves = surv_analysis.survfitkm(
            time, event, strata=group, se_fit=False, conf_type="none", timefix=False
        )
        return curves, surv_analysis.survmean(curves, rmean="none")

    def answer(result: tuple[Any, Any]) -> Answer:
        # Where a curve rests at exactly 1/2, the peer takes the middle of that step and riskset
        # its start. The start is read from the peer's own curve.
        curves, summary = result
        median = np.array(summary.median)
        at_half = np.flatnonzero(np.abs(np.asarray(curves.surv) - 0.5) < 1e-12)
        curve = np.searchsorted(np.cumsum(curves.strata), at_half, side="right")
        np.fmin.at(median, curve, np.asarray(curves.time)[at_half])
        return {"median": median}

    return Call(run, answer)
