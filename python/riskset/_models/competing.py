"""Competing-risks models."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import ClassVar

import polars as pl

from riskset import _native
from riskset._base.results import result
from riskset._base.types import Beyond, Data, Label, Numbers
from riskset._models import tables
from riskset._models.base import Model
from riskset._models.scoring import Scoring, Unknown
from riskset._models.sql import Sql, Value
from riskset._models.sql_times import SqlTimes
from riskset._models.times import Time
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
        times: Numbers | None = None,
        *,
        cause: Label | None = None,
        given: Time | None = None,
        within: Numbers | None = None,
        beyond: Beyond = "null",
        unknown: Unknown = "raise",
    ) -> pl.DataFrame:
        """A prediction for every row of `data` at every one of `times`.

        Returns:
            `row, time`, then `incidence` with `cause` or from a Fine-Gray model, else `survival`.
            `within` is as in `Model.curves`.
        """
        method: Callable[..., pl.Expr] = self.survival
        if cause is not None or self._default_cause() is not None:
            method = partial(self.incidence, cause=cause)
        answer = partial(method, beyond=beyond, unknown=unknown)
        return tables.curves(self._scoring, answer, data, times, given, within)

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
        at: Time | None = None,
        *,
        cause: Label | None = None,
        given: Time | None = None,
        within: Time | None = None,
        beyond: Beyond = "null",
        unknown: Unknown = "raise",
    ) -> pl.Expr:
        """The chance of the model's cause by `at`. `given` and `within` are refused."""
        if given is not None or within is not None:
            # Asking for a baseline raises now what the query would raise later.
            self._scoring.native.log_baselines(0.0, 0.0, False)
        return super().incidence(at, cause=cause, beyond=beyond, unknown=unknown)

    def _sql(self, sql: Sql, times: SqlTimes, beyond: Beyond) -> Value:
        [z] = times.log_hazards([self._scoring], beyond)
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

    def _sql(self, sql: Sql, times: SqlTimes, beyond: Beyond) -> Value:
        logs = times.log_hazards(self._by_cause, beyond)
        # PostgreSQL raises where EXP overflows or underflows.
        total = sql.total([sql.vanishing("EXP({})", z, 7, -50) for z in logs])
        return sql.vanishing("EXP(-{})", total, 0, 706)
