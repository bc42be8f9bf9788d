"""Competing-risks models."""

from functools import cached_property
from typing import ClassVar

import polars as pl

from riskset import _native
from riskset._base.results import result
from riskset._base.types import Beyond, Data, Label, Numbers
from riskset._models.base import Model
from riskset._models.scoring import Scoring, Time, Unknown
from riskset._models.sql import Sql, Value
from riskset._terms.labels import label_text


@result
class CompetingModel(Model):
    """What the models of competing causes share."""

    @property
    def causes(self) -> tuple[Label, ...]:
        """The causes whose incidence the model gives."""
        return self._scoring.inputs.causes

    def curves(
        self,
        data: Data,
        times: Numbers,
        *,
        cause: Label | None = None,
        given: Time | None = None,
        beyond: Beyond = "null",
        unknown: Unknown = "raise",
    ) -> pl.DataFrame:
        """A prediction for every row of `data` at every one of `times`.

        Returns:
            `row, time`, then `incidence` with `cause` or from a Fine-Gray model, else `survival`.
        """
        if cause is None and self._default_cause() is None:
            return super().curves(data, times, given=given, beyond=beyond, unknown=unknown)

        def incidence(at: pl.Expr) -> pl.Expr:
            return self.incidence(at, cause=cause, given=given, beyond=beyond, unknown=unknown)

        return self._on_grid(data, times, given, incidence)

    def _expected_causes(self) -> int:
        return len(self._scoring.coefficients)


@result
class FineGrayModel(CompetingModel):
    """A model of one cause's cumulative incidence, from `FineGrayFit.model` or `load_model`.

    `incidence`, `score_row`, `curves` and `to_sql` all give that incidence. The model says nothing
    of the other causes, so it has no `survival`, and cannot condition on survival with `given`.
    """

    _TITLE: ClassVar[str] = "Fine-Gray model"

    def incidence(
        self,
        at: Time,
        *,
        cause: Label | None = None,
        given: Time | None = None,
        beyond: Beyond = "null",
        unknown: Unknown = "raise",
    ) -> pl.Expr:
        """The chance of the model's cause by `at`. `given` is refused."""
        if given is not None:
            # Asking for a baseline raises now what the query would raise later.
            self._scoring.native.log_baselines(0.0, 0.0, False)
        return super().incidence(at, cause=cause, beyond=beyond, unknown=unknown)

    def _sql(self, sql: Sql, at: float, given: float | None, beyond: Beyond) -> Value:
        z = self._scoring.log_hazard(sql, self._scoring.predictor(sql), at, given, beyond)
        # SQL has no expm1, but 1 − exp(−h) = 2 / (1 + 1 / tanh(h / 2)) keeps the digits as well.
        return sql.vanishing("2 / (1 + 1 / TANH(EXP({}) / 2))", z, 4, -700)

    def _default_cause(self) -> int:
        return 0

    def _details(self) -> list[str]:
        return [f"incidence of cause {label_text(self.causes[0])}", *super()._details()]


@result
class CauseSpecificCoxModel(CompetingModel):
    """Cox models of every cause, from `CauseSpecificCoxFit.model` or `load_model`.

    `incidence` gives a cause's absolute risk. `survival`, `cumulative_hazard`, `quantile`, `rmst`
    and `to_sql` concern the first event of any cause. Incidences and survival sum to 1.
    """

    _TITLE: ClassVar[str] = "Cause-specific Cox model"

    @cached_property
    def _by_cause(self) -> list[Scoring]:
        natives = _native.split_causes(self._scoring.native)
        return [Scoring(native, self._scoring.inputs) for native in natives]

    def _log_hazard(self, at: float, given: float | None, beyond: Beyond, unknown: Unknown) -> None:
        return None

    def _sql(self, sql: Sql, at: float, given: float | None, beyond: Beyond) -> Value:
        logs = [
            one.log_hazard(sql, one.predictor(sql), at, given, beyond) for one in self._by_cause
        ]
        # PostgreSQL raises where EXP overflows or underflows.
        total = sql.total([sql.vanishing("EXP({})", z, 7, -50) for z in logs])
        return sql.vanishing("EXP(-{})", total, 0, 706)
