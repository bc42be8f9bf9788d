"""Fine and Gray's regression for the cumulative incidence of one cause."""

from functools import cached_property
from typing import Any, ClassVar, Literal, TypeAlias, get_args

from riskset import _native
from riskset._base.errors import a_level, one_of, whole
from riskset._base.progress import ProgressOption, Reporter
from riskset._base.results import ChiSquareTest, result
from riskset._base.slips import advising
from riskset._base.summary import Summary
from riskset._base.types import Column, Columns, Data, Label, Numbers
from riskset._data.causes import Causes
from riskset._data.frames import Frame, listed, single
from riskset._data.rows import Keys, Rows
from riskset._data.surv import Surv, outcome_of
from riskset._estimators.cox.fit import hazard_request
from riskset._estimators.fit import Fit
from riskset._models.competing import FineGrayModel
from riskset._models.inputs import Inputs
from riskset._terms.labels import labels_of
from riskset._terms.requests import Covariates

CensoringTies: TypeAlias = Literal["events-first", "together"]


@result
class FineGrayFit(Fit):
    """A fitted Fine-Gray model, from `fine_gray`.

    Its hazard ratios are those of the subdistribution hazard. The variance is a sandwich, so
    `aic` and `bic` are None, and `log_likelihood` is a pseudo-likelihood.

    Attributes:
        cause: The cause that was fitted. `n_events` counts its events alone.
        n_competing: The number of events of other causes.
        wald: Wald's test that all coefficients are 0.
    """

    cause: Label
    n_competing: int
    wald: ChiSquareTest
    _fit: _native.FineGrayFit
    _strata: Keys

    _RATIO: ClassVar[str] = "Subdistribution hazard ratio"

    @cached_property
    def model(self) -> FineGrayModel:
        """The model, for scoring and saving. It is built on first use."""
        inputs = Inputs.of_fit(self._request, self._terms, self._strata, (self.cause,))
        return FineGrayModel._of(self._fit.model(self._request.outcome.tolerance), inputs)

    def model_at(self, times: Numbers) -> FineGrayModel:
        """The same as `model.compact(times)`."""
        return self.model.compact(times)

    def _cause_code(self, rows: Rows) -> int:
        causes = Causes.of(rows)
        return causes.codes[labels_of(causes.values).index(self.cause)]

    def _size(self) -> str:
        return f"{super()._size()}, competing events = {self.n_competing:,}"

    def _summary(self) -> Summary:
        title = f"Fine-Gray regression for cause {self.cause!r}"
        note = "the ratios are of subdistribution hazards, with robust errors"
        return Summary(title, [*self._report(), f"Wald test: {self.wald._line()}", note])


@advising
def fine_gray(
    data: Data,
    y: Surv,
    covariates: Covariates,
    *,
    cause: Label,
    strata: Columns | None = None,
    offset: Column | None = None,
    cluster: Columns | None = None,
    censoring_ties: CensoringTies = "events-first",
    level: float = 0.95,
    max_iter: int = 100,
    progress: ProgressOption = None,
) -> FineGrayFit:
    """Fit proportional subdistribution hazards, which model one cause's cumulative incidence.

    Ties follow Breslow. The sandwich variance allows for the censoring weights being estimated.

    Args:
        data: The table.
        y: An outcome from `Surv.competing`, without `entry`.
        covariates: Column names, selectors or terms, as for `cox`.
        cause: The cause to model.
        strata: Columns whose groups each get their own baseline and censoring distribution.
        offset: A known part of the linear predictor.
        cluster: Columns that mark rows which may depend on each other.
        censoring_ties: How the censoring distribution treats an event and a censoring at one
            time. By default the event comes first. `"together"` keeps it at risk of censoring, as
            R's `crr` does, which biases the estimates if times are coarse.
        level: The coverage of the intervals.
        max_iter: The most Newton steps to take.
        progress: True or False to show or hide a bar, or a function to call with each `Progress`.
    """
    outcome = outcome_of(y)
    outcome.require("fine_gray", "competing")
    outcome.refuse("fine_gray", "entry")
    level, max_iter, frame = a_level(level), whole("max_iter", max_iter, 0), Frame(data)
    one_of("censoring_ties", censoring_ties, *get_args(CensoringTies))
    roles = {
        "strata": listed("strata", strata),
        "offset": [] if offset is None else [single("offset", offset)],
        "cluster": listed("cluster", cluster),
    }
    request = hazard_request(data, frame, outcome, covariates, roles)
    with Reporter("fine_gray", progress) as reporter:
        design = request.read(frame)
        causes = Causes.of(design.rows)
        code = causes.code(outcome, cause)
        options: _native.FineGrayOptions = {
            "covariates": design.covariates,
            "cause": code,
            "censoring_ties": censoring_ties,
            "max_iter": max_iter,
        }
        native = _native.fine_gray(design.rows.sample, options, reporter.on_pass)
    statistics: dict[str, Any] = {**native.statistics()}
    statistics["wald"] = ChiSquareTest(**statistics["wald"])
    fit = FineGrayFit(
        **(design.rows.size() | statistics),
        aic=None,
        bic=None,
        level=level,
        cause=labels_of(causes.values)[causes.codes.index(code)],
        _estimates=native.estimates(),
        _request=request,
        _terms=design.terms,
        _rows=design.rows,
        _fit=native,
        _strata=design.rows.keys("strata"),
    )
    fit._warn()
    return fit
