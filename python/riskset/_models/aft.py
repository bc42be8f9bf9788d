"""Parametric models."""

import math
from typing import ClassVar

import polars as pl

from riskset._base.errors import DataError
from riskset._base.results import result
from riskset._base.summary import number
from riskset._base.types import Beyond, Family, Label
from riskset._models.base import Model
from riskset._models.scoring import Unknown, expressions, if_finite
from riskset._models.sql import Sql, Value

PROPORTIONAL = ("weibull", "exponential")


@result
class AftModel(Model):
    """An accelerated failure time model, from `AftFit.model` or `load_model`.

    `Model` has the scoring methods. The curve is a formula, and so has a value at every time:
    `beyond` changes nothing, and `compact` only drops the covariance, unless `intervals=True`.
    A log-normal model has no `to_sql`.
    """

    _TITLE: ClassVar[str] = "Accelerated failure time model"
    _HIGHER_IS_EARLIER: ClassVar[bool] = False

    @property
    def distribution(self) -> Family:
        """The family of the times' distribution."""
        return self._scoring.facts["distribution"]

    @property
    def intercept(self) -> float:
        """The location of the log time at covariates zero."""
        return float(self._scoring.facts["intercept"])

    @property
    def sigma(self) -> float:
        """The scale of the log time."""
        return float(self._scoring.facts["sigma"])

    def linear_predictor(
        self, *, cause: Label | None = None, unknown: Unknown = "raise"
    ) -> pl.Expr:
        """The location of the log time: intercept + x·β + offset. Higher means a later event."""
        return super().linear_predictor(cause=cause, unknown=unknown) + self.intercept

    def _log_hazard(
        self, at: float, given: float | None, beyond: Beyond, unknown: Unknown
    ) -> pl.Expr | None:
        if self.distribution not in PROPORTIONAL:
            return None
        algebra = expressions(unknown)
        log_ratio = if_finite(self._scoring.predictor(algebra)) * (-1 / self.sigma)
        log_hazard: pl.Expr = self._scoring.log_hazard(algebra, log_ratio, at, given, beyond)
        return log_hazard

    def _sql(self, sql: Sql, at: float, given: float | None, beyond: Beyond) -> Value:
        if self.distribution == "lognormal":
            raise DataError(
                "a log-normal model has no to_sql, since the dialects share no normal distribution "
                'function. Score it in Polars, or fit distribution="loglogistic", which is similar'
            )
        effect: Value = self._scoring.predictor(sql) * (-1 / self.sigma)
        if self.distribution in PROPORTIONAL:
            return sql.survival(self._scoring.log_hazard(sql, effect, at, given, beyond))
        if at <= (given or 0):
            return effect * 0 + 1
        z = effect + (math.log(at) - self.intercept) / self.sigma
        survival = sql.vanishing("1 / (1 + EXP({}))", z, -40, 700)
        # S(at)/S(given) = r + (1 − r) S(at), where r is the ratio of the odds at the two times.
        ratio = (given / at) ** (1 / self.sigma) if given else 0
        return survival * (1 - ratio) + ratio if ratio else survival

    def _details(self) -> list[str]:
        return [
            f"{self.distribution}, intercept = {number(self.intercept)}, "
            f"sigma = {number(self.sigma)}"
        ]
