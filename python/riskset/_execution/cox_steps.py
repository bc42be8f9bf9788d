"""Cox's likelihood from sums by step, where event times are few. Rows stay where they are."""

import json
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from riskset import _native
from riskset._data.rows import Keys
from riskset._execution import sandwich
from riskset._execution.survey import Regression, Surveyed, places

Totals = tuple[list[float], list[bool], bytes, bytes]


@dataclass(frozen=True, eq=False)
class _Worker:
    """What a piece needs; it travels to the workers."""

    regression: Regression
    plan: _native.CoxPlan
    strata: Keys

    def on_rows(self, method: str, arguments: tuple[object, ...], frame: pl.DataFrame) -> Any:
        if (design := self.regression.design(frame)) is None:
            return None
        strata = places(design.rows.keys("strata"), self.strata)
        rows = (design.rows.sample, json.dumps(design.covariates), strata)
        return getattr(self.plan, method)(rows, *arguments)


class BySteps:
    """Each method gives None where these sums lose too many digits."""

    def __init__(self, surveyed: Surveyed, plan: _native.CoxPlan, strata: Keys) -> None:
        self._surveyed, self._plan = surveyed, plan
        self._worker = _Worker(surveyed.regression, plan, strata)
        # The sums at the first and the latest β, which are needed again after the fit.
        self._known: list[Totals] = []

    def is_ambiguous(self) -> bool:
        """Whether near-ties could be merged otherwise than they would be in memory."""
        work = partial(self._worker.on_rows, "is_ambiguous", ())
        return bool(self._surveyed.source.parts.fold(work, any))

    def evaluate(self, beta: list[float], free: list[bool]) -> bytes | None:
        return self._plan.evaluate(self._totals(beta, free))

    def meat(self, beta: list[float], free: list[bool]) -> bytes | None:
        if self.evaluate(beta, free) is None:
            return None
        scores = partial(self._worker.on_rows, "scores", (self._totals(beta, free),))
        parts = self._surveyed.source.parts
        return sandwich.meat(self._surveyed, parts, scores, len(beta), whole_units=True)

    def model(
        self, fit: _native.CoxFit, beta: list[float], free: list[bool]
    ) -> _native.Model | None:
        if self.evaluate(beta, free) is None:
            return None
        return self._plan.model(fit, self._totals(beta, free))

    def _totals(self, beta: list[float], free: list[bool]) -> Totals:
        for known, _, of_steps, of_rows in self._known:
            if known == beta:
                return beta, free, of_steps, of_rows
        of_steps = self._pass("weigh", beta)
        totals = (beta, free, of_steps, self._pass("differentiate", beta, of_steps))
        self._known[1:] = [totals]
        return totals

    def _pass(self, method: str, *arguments: object) -> bytes:
        work = partial(self._worker.on_rows, method, arguments)
        return self._surveyed.source.parts.add(work)
