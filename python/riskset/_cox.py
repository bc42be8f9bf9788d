"""Cox's proportional-hazards regression."""

import json
from functools import cached_property
from typing import Literal, get_args

import polars as pl

from riskset import _native
from riskset._errors import a_level, one_of, whole
from riskset._fit import Fit
from riskset._frames import Frame, listed, single
from riskset._metrics.concordance import Concordance
from riskset._outcome import Surv, outcome_of
from riskset._progress import ProgressOption, Reporter
from riskset._results import ChiSquareTest, result
from riskset._summary import Summary
from riskset._terms.design import Request
from riskset._terms.requests import Covariates
from riskset._types import Column, Columns, Data, Ties


@result
class CoxFit(Fit):
    """A fitted Cox model, from `cox`."""

    likelihood_ratio: ChiSquareTest | None
    wald: ChiSquareTest
    score: ChiSquareTest
    ties: Ties
    _fit: _native.CoxFit
    _baseline_ties: Ties

    @cached_property
    def concordance(self) -> Concordance:
        """Harrell's C of the linear predictor, within the fit's strata."""
        rows = self._fitted_rows(None, "concordance")
        return Concordance(**rows.size(), **json.loads(self._fit.concordance(rows.sample)))

    def baseline_hazard(self, covariates: Literal["zero", "mean"] = "zero") -> pl.DataFrame:
        """The baseline hazard."""
        rows = self._fitted_rows(None, "baseline_hazard")
        reference = json.dumps(one_of("covariates", covariates, "zero", "mean"))
        table = self._fit.baseline(rows.sample, reference, json.dumps(self._baseline_ties))
        return rows.keys("strata").label(table)

    def _summary(self) -> Summary:
        tests = {"Likelihood ratio": self.likelihood_ratio, "Wald": self.wald, "Score": self.score}
        lines = [f"{name} test: {test._line()}" for name, test in tests.items() if test]
        return Summary(f"Cox regression, {self.ties.title()} ties", [*self._report(), *lines])


def cox(
    data: Data,
    y: Surv,
    covariates: Covariates,
    *,
    strata: Columns | None = None,
    offset: Column | None = None,
    ties: Ties = "efron",
    baseline: Ties | None = None,
    level: float = 0.95,
    max_iter: int = 100,
    progress: ProgressOption = None,
) -> CoxFit:
    """Fit a Cox model."""
    outcome = outcome_of(y)
    outcome.require("cox", "right")
    options = {
        "ties": one_of("ties", ties, *get_args(Ties)),
        "max_iter": whole("max_iter", max_iter, 0),
    }
    baseline_ties = one_of("baseline", baseline, None, *get_args(Ties)) or ties
    level, frame = a_level(level), Frame(data)
    offsets = [] if offset is None else [single("offset", offset)]
    request = Request.of(
        frame, outcome, covariates, strata=listed("strata", strata), offset=offsets
    )
    with Reporter("cox", progress) as reporter:
        design = request.read(frame)
        asked = json.dumps(options | {"covariates": design.covariates})
        native = _native.cox(design.rows.sample, asked, reporter.on_pass)
    statistics = json.loads(native.statistics())
    for name in ("likelihood_ratio", "wald", "score"):
        statistics[name] = statistics[name] and ChiSquareTest(**statistics[name])
    fit = CoxFit(
        **design.rows.size(),
        **statistics,
        level=level,
        ties=ties,
        _estimates=native.estimates(),
        _request=request,
        _terms=design.terms,
        _rows=design.rows,
        _fit=native,
        _baseline_ties=baseline_ties,
    )
    fit._warn()
    return fit
