"""scikit-survival. Its concordance is quadratic and has no error, so it does not enter that job."""

import polars as pl
from sksurv.compare import compare_survival
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.nonparametric import kaplan_meier_estimator
from sksurv.util import Surv

from benches.adapters.columns import floats, integers, matrix
from benches.answers import on_curve
from benches.measurement import Call


def cox(data: pl.DataFrame) -> Call:
    y, x = Surv.from_arrays(data["event"].to_numpy(), floats(data, "time")), matrix(data)
    return Call(
        lambda: CoxPHSurvivalAnalysis(ties="efron").fit(x, y), lambda fit: {"estimate": fit.coef_}
    )


def kaplan_meier(data: pl.DataFrame) -> Call:
    time, event = floats(data, "time"), data["event"].to_numpy()
    return Call(
        lambda: kaplan_meier_estimator(event, time, conf_type="log-log"),
        lambda curve: {"survival": on_curve(curve[0], curve[1])},
    )


def logrank(data: pl.DataFrame) -> Call:
    y = Surv.from_arrays(data["event"].to_numpy(), floats(data, "time"))
    group = integers(data, "group")
    return Call(lambda: compare_survival(y, group), lambda test: {"statistic": test[0]})
