"""Cox's likelihood from sums by event time, where those are few. Rows stay where they are."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from riskset import _native
from riskset._data.rows import Keys
from riskset._execution import sandwich
from riskset._execution.parts import T
from riskset._execution.summary import Regression, Summarised, places


@dataclass(frozen=True, eq=False)
class _Worker:
    """What a piece needs; it travels to the workers."""

    regression: Regression
    plan: _native.CoxPlan
    strata: Keys

    def on_batch(self, method: Callable[..., T], frame: pl.DataFrame, **arguments: Any) -> T | None:
        """Call a method of the plan with a piece's rows."""
        if (design := self.regression.design(frame)) is None:
            return None
        strata = places(design.rows.keys("strata"), self.strata)
        return method(self.plan.batch(design.rows.sample, design.covariates, strata), **arguments)


class ByTimes:
    """Each method gives None where these sums lose too many digits."""

    def __init__(self, summarised: Summarised, plan: _native.CoxPlan, strata: Keys) -> None:
        self._summarised, self._parts, self._plan = summarised, summarised.source.parts, plan
        self._on_batch = _Worker(summarised.regression, plan, strata).on_batch
        # The sums at the latest β, which may be needed again.
        self._known: _native.CoxTotals | None = None

    def is_ambiguous(self) -> bool:
        """Whether near-ties could be merged otherwise than they would be in memory."""
        return bool(self._parts.fold(partial(self._on_batch, self._plan.is_ambiguous), any))

    def evaluate(self, beta: list[float], free: list[bool]) -> bytes | None:
        return self._plan.evaluate(self._totals(beta, free))

    def score_covariance(self, beta: list[float], free: list[bool]) -> tuple[bytes, float] | None:
        if self.evaluate(beta, free) is None:
            return None
        scores = partial(self._on_batch, self._plan.scores, totals=self._totals(beta, free))
        return sandwich.score_covariance(
            self._summarised, self._parts, scores, len(beta), whole_units=True
        )

    def model(
        self, fit: _native.CoxFit, beta: list[float], free: list[bool]
    ) -> _native.Model | None:
        return self._plan.model(fit, self._totals(beta, free))

    def _totals(self, beta: list[float], free: list[bool]) -> _native.CoxTotals:
        if self._known is None or self._known["beta"] != beta:
            first = self._parts.add(partial(self._on_batch, self._plan.first_layer, beta=beta))
            second = self._parts.add(
                partial(self._on_batch, self._plan.second_layer, beta=beta, first=first)
            )
            self._known = {"beta": beta, "free": free, "first": first, "second": second}
        return {**self._known, "free": free}
