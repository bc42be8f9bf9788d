"""lifelines. Its concordance has no standard error, so it does not enter that job."""

from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from lifelines import CoxPHFitter, KaplanMeierFitter, WeibullAFTFitter
from lifelines.statistics import multivariate_logrank_test

from benches.adapters.columns import covariates, floats, integers
from benches.answers import Answer, on_curve
from benches.measurement import Call


def _frame(data: pl.DataFrame, *names: str) -> pd.DataFrame:
    return pd.DataFrame({name: data[name].to_numpy() for name in ("time", "event", *names)})


def cox(data: pl.DataFrame) -> Call:
    entry = "entry" if "entry" in data.columns else None
    frame = _frame(data, *covariates(data), *([entry] if entry else []))
    # By default it shortens every Newton step and stops before six digits are right.
    options = {"step_size": 1.0, "precision": 1e-9, "r_precision": 1e-13}
    return Call(
        lambda: CoxPHFitter().fit(frame, "time", "event", entry_col=entry, fit_options=options),
        lambda fit: {"estimate": fit.params_.tolist(), "std_error": fit.standard_errors_.tolist()},
    )


def kaplan_meier(data: pl.DataFrame) -> Call:
    time, event = floats(data, "time"), data["event"].to_numpy()
    return Call(
        lambda: KaplanMeierFitter().fit(time, event).survival_function_,
        lambda curve: {"survival": on_curve(curve.index, curve.iloc[:, 0])},
    )


def logrank(data: pl.DataFrame) -> Call:
    time, event, group = floats(data, "time"), integers(data, "event"), integers(data, "group")
    return Call(
        lambda: multivariate_logrank_test(time, group, event),
        lambda test: {"statistic": test.test_statistic},
    )


def weibull(data: pl.DataFrame) -> Call:
    terms = covariates(data)
    frame = _frame(data, *terms)

    def answer(fit: Any) -> Answer:
        location = fit.params_["lambda_"][["Intercept", *terms]]
        return {"estimate": [*location, -fit.params_["rho_"]["Intercept"]]}

    # Its default stops before six digits are right.
    options = {"ftol": 1e-15}
    return Call(lambda: WeibullAFTFitter().fit(frame, "time", "event", fit_options=options), answer)


def medians(data: pl.DataFrame) -> Call:
    frame = _frame(data, "group")

    def run() -> list[pd.Series]:
        return [
            KaplanMeierFitter().fit(rows["time"], rows["event"]).survival_function_.iloc[:, 0]
            for _, rows in frame.groupby("group")
        ]

    def answer(curves: list[pd.Series]) -> Answer:
        # Its own median passes over a step at 1/2 that rounding has left just above.
        return {"median": np.array([s.index[s <= 0.5 + 1e-12].min() for s in curves])}

    return Call(run, answer)
