"""The table of estimators. One that is added here gets the contract and property tests."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
import pytest

import riskset as rs
from support.cohorts import COVARIATES


@dataclass(frozen=True)
class Estimator:
    name: str
    # Runs on (data, outcome), where data has the columns of `support.cohorts.cohort`.
    run: Callable[[Any, rs.Surv], Any]
    result_type: type
    # The columns that it reads besides the outcome's, and those of them that must be numbers.
    keys: tuple[str, ...] = ()
    measures: tuple[str, ...] = ()
    # Everything that the result reports, by name: numbers, arrays and DataFrames.
    report: Callable[[Any], dict[str, Any]] = lambda result: {"table": result}
    # Words that the printed result must hold, in lower case.
    prints: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.keys, *self.measures)

    def numbers(self, result) -> dict[str, np.ndarray]:
        """The report as float arrays, with NaN for null."""
        numbers = {}
        for name, value in self.report(result).items():
            if isinstance(value, pl.DataFrame):
                for column in value.select(pl.selectors.numeric()):
                    numbers[f"{name}.{column.name}"] = column.cast(pl.Float64).to_numpy()
            else:
                numbers[name] = np.asarray(value, dtype=float)
        return numbers

    def __call__(self, data, y: rs.Surv) -> dict[str, np.ndarray]:
        return self.numbers(self.run(data, y))


def _fields(result, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}


def _cox_report(fit) -> dict[str, Any]:
    return _fields(fit, "n", "n_events", "coefficients", "covariance", "aic", "bic") | {
        "log_likelihoods": [fit.null_log_likelihood, fit.log_likelihood],
        "tests": [test.statistic for test in (fit.likelihood_ratio, fit.wald, fit.score)],
        "baseline": fit.baseline_hazard(),
    }


_PAIRS = ("concordant", "discordant", "tied_risk", "tied_time")

ESTIMATORS = [
    Estimator(
        "risk_table",
        lambda data, y: rs.risk_table(data, y, by="group"),
        pl.DataFrame,
        keys=("group",),
    ),
    Estimator(
        "kaplan_meier",
        lambda data, y: rs.kaplan_meier(data, y, by="group"),
        rs.KaplanMeier,
        keys=("group",),
        report=lambda curve: _fields(curve, "n", "table") | {"median": curve.median()},
        prints=("kaplan", "median"),
    ),
    Estimator(
        "nelson_aalen",
        lambda data, y: rs.nelson_aalen(data, y, by="group"),
        rs.NelsonAalen,
        keys=("group",),
        report=lambda curve: _fields(curve, "n", "table"),
        prints=("nelson",),
    ),
    Estimator(
        "logrank",
        lambda data, y: rs.logrank(data, y, by="group", strata="stratum"),
        rs.LogRank,
        keys=("group", "stratum"),
        report=lambda test: _fields(test, "n", "statistic", "df", "table", "covariance"),
        prints=("log-rank", "observed", "expected"),
    ),
    Estimator(
        "cox",
        lambda data, y: rs.cox(data, y, COVARIATES, strata="stratum", offset="offset"),
        rs.CoxFit,
        keys=("stratum",),
        measures=(*COVARIATES, "offset"),
        report=_cox_report,
        prints=("cox", *COVARIATES),
    ),
    Estimator(
        "concordance",
        lambda data, y: rs.concordance(data, y, risk="risk", strata="stratum"),
        rs.Concordance,
        keys=("stratum",),
        measures=("risk",),
        report=lambda result: _fields(result, "n", "estimate", "std_error", *_PAIRS),
        prints=("concordan",),
    ),
]


def _each(estimators: list[Estimator]):
    return pytest.mark.parametrize("estimator", estimators, ids=lambda e: e.name)


each_estimator = _each(ESTIMATORS)

# Leaves out those that return a bare DataFrame.
each_result = _each([e for e in ESTIMATORS if e.result_type is not pl.DataFrame])
