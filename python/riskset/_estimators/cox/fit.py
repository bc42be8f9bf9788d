"""Cox's proportional-hazards regression."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, cast, get_args

import polars as pl

from riskset import _native
from riskset._base import errors
from riskset._base.errors import DataError, a_level, finite, one_of
from riskset._base.progress import ProgressOption, Reporter
from riskset._base.results import ChiSquareTest, result
from riskset._base.slips import advising
from riskset._base.summary import Summary
from riskset._base.types import Column, Columns, Data, Numbers, Ties
from riskset._data.frames import Frame, plain_names
from riskset._data.options import TIES, cox_inputs
from riskset._data.outcome import Outcome
from riskset._data.rows import Keys, Rows, to_frame
from riskset._data.stream import AnyData, is_large, stream
from riskset._data.surv import Surv, outcome_of
from riskset._estimators.adjusted import Average
from riskset._estimators.cox.diagnostics import ProportionalHazardsTest
from riskset._estimators.fit import IN_PIECES, Fit, without_rows
from riskset._estimators.metrics.concordance import Concordance
from riskset._execution.cox import FittedRows, large_cox
from riskset._execution.parts import ChangedError
from riskset._execution.source import empty_frame
from riskset._models.cox import CoxModel
from riskset._models.inputs import Inputs
from riskset._terms.design import Request
from riskset._terms.requests import Covariates, Term, with_roles_moved

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Residual: TypeAlias = Literal[
    "martingale", "deviance", "score", "dfbeta", "schoenfeld", "scaled_schoenfeld"
]
Transform: TypeAlias = Literal["km", "identity", "log", "rank"]


@result
class CoxFit(Fit):
    """A fitted Cox model, from `cox`.

    Attributes:
        likelihood_ratio: The likelihood-ratio test of β = 0; None under a sandwich variance.
        wald: Wald's test of β = 0, robust under a sandwich variance.
        score: The score test of β = 0, robust under a sandwich variance.
        ties: How tied events were handled.
        robust: Whether the variance is a sandwich.
    """

    likelihood_ratio: ChiSquareTest | None
    wald: ChiSquareTest
    score: ChiSquareTest
    ties: Ties
    robust: bool
    _fit: _native.CoxFit
    _baseline_ties: Ties

    @cached_property
    def model(self) -> CoxModel:
        """The model, for scoring and saving. It is built on first use."""
        return CoxModel._of(self._hazards, self._inputs())

    def model_at(self, times: Numbers, *, intervals: bool = False) -> CoxModel:
        """As `model.compact(times, intervals=intervals)`, without keeping the full model."""
        if "_hazards" in vars(self):
            return self.model.compact(times, intervals=intervals)
        hazards = self._build_hazards(one_of("intervals", intervals, False, True))
        return CoxModel._of(hazards, self._inputs()).compact(times, intervals=intervals)

    @cached_property
    def concordance(self) -> Concordance:
        """Harrell's C of the linear predictor, within the fit's strata; computed on first use.

        A fit to a stream or a Dask DataFrame reads its source again for this.
        """
        rows = self._fitted_rows(None, "concordance")
        return Concordance(**rows.size(), **self._fit.concordance(rows.sample))

    def baseline_hazard(self, covariates: Literal["zero", "mean"] = "zero") -> pl.DataFrame:
        """The strata, then `time, cumulative_hazard, survival` at each event time.

        Args:
            covariates: Where the hazard is taken: at zero, or at the mean of every column of the
                design, indicators included, over the subjects' last rows. The offset is 0.
        """
        at_zero = one_of("covariates", covariates, "zero", "mean") == "zero"
        x = [0.0] * len(self._names) if at_zero else self._means
        return self._strata.label(self._hazards.baseline_table(x))

    def residuals(self, kind: Residual = "martingale", *, data: Data | None = None) -> pl.DataFrame:
        """Residuals of the fitted rows.

        Only `dfbeta` is multiplied by the row's weight. A row with a count has the residual of
        one of its copies.

        Args:
            kind: `martingale` and `deviance` give one column, and `score` and `dfbeta` one for each
                term; these have the input's rows, null where one was dropped. `schoenfeld` and
                `scaled_schoenfeld` give `row, time` and a column for each term, with a row for
                each event in order of time.
            data: The fitted rows, which a pickled fit needs.
        """
        one_of("kind", kind, *get_args(Residual))
        names = [kind] if kind in ("martingale", "deviance") else self._names
        if kind.endswith("schoenfeld") and (clash := {"row", "time"}.intersection(names)):
            raise DataError(
                f"the term {clash.pop()!r} clashes with a column of the result. Rename it"
            )
        rows = self._fitted_rows(data, "residuals")
        return to_frame(self._fit.residuals(rows.sample, kind, names))

    def test_proportional_hazards(
        self,
        transform: Transform = "km",
        *,
        by_covariate: bool = False,
        robust: bool | None = None,
        data: AnyData | None = None,
    ) -> ProportionalHazardsTest:
        """Test whether each coefficient drifts with time, by the score test for adding x·g(t).

        Args:
            transform: g(t): `"km"` is 1 − S(t−); or the time itself, its logarithm, or its rank.
            by_covariate: Pools the coefficients of a category or spline in one test.
            robust: Whether the test uses a sandwich variance. By default it does if the fit does.
            data: The fitted rows, which a pickled fit needs.
        """
        one_of("transform", transform, *get_args(Transform))
        sandwich = (
            self.robust if one_of("robust", robust, None, False, True) is None else bool(robust)
        )
        names, widths = self._names, [1] * len(self._names)
        if one_of("by_covariate", by_covariate, False, True):
            names, widths = [t.name for t in self._terms], [t.width for t in self._terms]
        ranges = list(pairwise(accumulate(widths, initial=0)))
        found = self._trend(data, transform, sandwich).tests([*ranges, (0, sum(widths))])
        *tests, overall = found["tests"]
        table = pl.DataFrame(
            [
                {"term": name, "rho": found["rho"][start] if end == start + 1 else None, **test}
                for name, (start, end), test in zip(names, ranges, tests, strict=True)
            ],
            schema={
                "term": pl.String,
                "rho": pl.Float64,
                "statistic": pl.Float64,
                "df": pl.UInt32,
                "p_value": pl.Float64,
            },
        )
        return ProportionalHazardsTest(
            **self._sizes(), table=table, overall=ChiSquareTest(**overall), transform=transform
        )

    def plot_schoenfeld(
        self,
        term: str | Sequence[str] | None = None,
        *,
        transform: Literal["km", "identity", "log"] = "km",
        span: float = 0.75,
        band: bool = True,
        points: bool = True,
        title: str | None = None,
        ax: "Axes | Sequence[Axes] | None" = None,
        data: Data | None = None,
    ) -> "Axes":
        """Draw scaled Schoenfeld residuals against time, in a panel for each coefficient.

        A LOESS line estimates the coefficient at each time, so it is level if hazards are
        proportional. The legend gives the fitted coefficient, and the p-value of
        `test_proportional_hazards`.

        Args:
            term: The name of a coefficient or of a covariate, or a list of those. By default, all.
            transform: The scale of the time axis, and the function of time in the test.
            span: The share of the events to which each local straight line is fitted.
            band: Whether to shade the line's pointwise intervals.
            points: Whether to draw the residuals, which can dwarf the line.
            title: A title above the plot.
            ax: Where to draw: an Axes for each coefficient. By default a new figure is made.
            data: The fitted rows, which a pickled fit needs.

        Returns:
            The first panel. Its `figure` holds them all.
        """
        from riskset._estimators.cox.drift import chosen, drifts
        from riskset._plot.schoenfeld import given_axes, schoenfeld
        from riskset._plot.style import check_title

        one_of("transform", transform, "km", "identity", "log")
        band, points = one_of("band", band, False, True), one_of("points", points, False, True)
        check_title(title)
        if not 0 < finite("span", span) <= 1:
            raise DataError(f"span must be above 0 and at most 1; got {span!r}")
        places = [self._names.index(name) for name in chosen(term, self._terms)]
        axes, table = given_axes(ax, len(places)), self.coefficients[places]
        if "ok" not in table["status"]:
            name, status = table.select("term", "status").row(0)
            raise DataError(f"term {name!r} is {status}, so it has no scaled residuals")
        rows = self._fitted_rows(data, "plot_schoenfeld")
        test = self.test_proportional_hazards(transform, data=data)
        events, found = drifts(
            rows,
            self.residuals("scaled_schoenfeld", data=data),
            table.with_columns(test.table["p_value"][places]).to_dicts(),
            transform,
            span=span,
            level=self.level,
            unit=self._request.outcome.known_unit(rows.of("time")),
        )
        overall = test.overall.p_value
        return schoenfeld(
            events, found, axes, band=band, points=points, title=title, overall=overall
        )

    def __getstate__(self) -> dict[str, Any]:
        """What has no `data=` is built now, while there are rows."""
        built = ("_hazards", "_means", "_strata", "concordance")
        return super().__getstate__() | {name: getattr(self, name) for name in built}

    @cached_property
    def _hazards(self) -> _native.Model:
        return self._build_hazards(intervals=True)

    @cached_property
    def _means(self) -> list[float]:
        return self._fit.means(self._fitted_rows(None, "baseline_hazard").sample)

    @cached_property
    def _strata(self) -> Keys:
        return self._fitted_rows(None, "model").keys("strata")

    def _sizes(self) -> dict[str, Any]:
        return {"n": self.n, "n_events": self.n_events, "n_dropped": self.n_dropped}

    def _trend(self, data: AnyData | None, transform: Transform, robust: bool) -> _native.Trend:
        rows = self._fitted_rows(cast("Data | None", data), "test_proportional_hazards")
        return self._fit.trend(rows.sample, transform, robust)

    def _build_hazards(self, intervals: bool) -> _native.Model:
        sample = self._fitted_rows(None, "model").sample
        return self._fit.model(sample, self._baseline_ties, intervals)

    def _average(self, sample: _native.Sample) -> Average:
        return partial(_native.adjusted_cox, self._fit, self._baseline_ties, sample)

    def _inputs(self) -> Inputs:
        return Inputs.of_fit(self._request, self._terms, self._strata)

    def _check_nested(self, larger: Fit) -> None:
        if isinstance(larger, CoxFit) and larger.ties != self.ties:
            raise DataError("the fits handle ties differently, so their likelihoods do not compare")

    def _summary(self) -> Summary:
        tests = {"Likelihood ratio": self.likelihood_ratio, "Wald": self.wald, "Score": self.score}
        lines = [f"{name} test: {test._line()}" for name, test in tests.items() if test]
        return Summary(self._title(), [*self._report(), *lines])

    def _title(self) -> str:
        return f"Cox regression, {self.ties.title()} ties{', robust errors' * self.robust}"


@result
class _LargeCoxFit(CoxFit):
    """A fit to a stream or a Dask DataFrame. Its model is built at once, if there is room."""

    # None in a pickle of release 0.1.0.
    _source: FittedRows | None

    @classmethod
    def _of(
        cls, source: FittedRows, request: Request, built: dict[str, Any], settings: dict[str, Any]
    ) -> Self:
        fields: dict[str, Any] = built.pop("size") | fit_fields(source.fit) | settings
        fit = cls(**fields, _request=request, _terms=source.terms, _rows=IN_PIECES, _source=source)
        vars(fit).update(built)
        return fit

    def model_at(self, times: Numbers, *, intervals: bool = False) -> CoxModel:
        if "_hazards" in vars(self) or self._source is None or self._source.data is None:
            return self.model.compact(times, intervals=intervals)
        grid = sorted(set(errors.times("times", times)))
        intervals = one_of("intervals", intervals, False, True)
        hazards, strata = self._source.model_at(self._baseline_ties, grid, intervals)
        model = CoxModel._of(hazards, Inputs.of_fit(self._request, self._terms, strata))
        return model.compact(grid, intervals=intervals)

    @cached_property
    def concordance(self) -> Concordance:
        if self._source is None or self._source.data is None:
            raise DataError(
                "concordance needs the fitted rows, which a pickled fit lacks. Ask for it before "
                "pickling the fit, which then keeps it"
            )
        return Concordance(**self._sizes(), **self._source.concordance())

    def _trend(self, data: AnyData | None, transform: Transform, robust: bool) -> _native.Trend:
        about = "test_proportional_hazards needs the"
        if self._source is None:
            raise DataError(f"{about} fitted rows, which an earlier release left out. Fit again")
        if data is None:
            if self._source.data is None:
                raise DataError(
                    f"{about} fitted rows, which a pickled fit lacks. Pass them as data="
                )
            return self._source.trend(transform, robust)
        rows = data if is_large(data) else stream(Frame(data).collect(self._request.columns))
        try:
            return replace(self._source, data=rows).trend(transform, robust)
        except ChangedError:
            raise DataError(
                f"{about} rows that were fitted, with the same types, and data= holds others"
            ) from None

    def __getstate__(self) -> dict[str, Any]:
        names = ("_hazards", "_means", "_strata", "concordance")
        built = {name: vars(self)[name] for name in names if name in vars(self)}
        source = self._source and replace(self._source, data=None)
        return Fit.__getstate__(self) | built | {"_source": source}

    def _fitted_rows(self, data: Data | None, needer: str) -> Rows:
        if needer == "model":
            raise DataError(
                "the full model has a step for each event time, and would not fit in the memory "
                "budget. Use model_at(times), before pickling the fit; or round the times"
            )
        raise without_rows(needer)


@advising
def cox(
    data: AnyData,
    y: Surv,
    covariates: Covariates,
    *,
    strata: Columns | None = None,
    offset: Column | None = None,
    cluster: Columns | None = None,
    robust: bool | None = None,
    ties: Ties = "efron",
    baseline: Ties | None = None,
    level: float = 0.95,
    max_iter: int = 100,
    progress: ProgressOption = None,
) -> CoxFit:
    """Fit Cox's proportional-hazards model.

    Args:
        data: The table, a `stream`, or a Dask DataFrame.
        y: The outcome.
        covariates: Column names, Polars selectors, or terms made by `categorical`, `spline`,
            `log`, `interaction` and `formula`. Boolean is 0/1; text, Categorical and Enum columns
            become indicators.
        strata: Columns whose groups get a baseline hazard each.
        offset: A known part of the linear predictor.
        cluster: Columns that mark rows which may depend on each other.
        robust: Whether the variance is a sandwich, over clusters, else subjects, else rows. By
            default it is if there are weights or clusters.
        ties: The approximation for tied events.
        baseline: The approximation in the baseline hazard, if not that of `ties`.
        level: The coverage of the intervals.
        max_iter: The most Newton steps to take.
        progress: True or False turns the bar on or off, and a function is called with a
            `Progress`. By default a terminal or notebook shows a bar after two seconds.
    """
    outcome = outcome_of(y)
    outcome.require("cox", "right")
    options, roles = cox_inputs(outcome, strata, offset, cluster, robust, ties, max_iter)
    settings: dict[str, Any] = {
        "level": a_level(level),
        "ties": ties,
        "robust": options["robust"],
        "_baseline_ties": one_of("baseline", baseline, None, *TIES) or ties,
    }
    frame = Frame(empty_frame(data) if is_large(data) else data)
    with Reporter("cox", progress) as reporter:
        outcome = outcome.with_errors(roles["cluster"], robust)
        request = hazard_request(data, frame, outcome, covariates, roles)
        fit = _fit(data, frame, request, options, settings, reporter)
    fit._warn()
    return fit


def hazard_request(
    data: AnyData,
    frame: Frame,
    outcome: Outcome,
    covariates: Covariates,
    roles: dict[str, list[Column]],
) -> Request:
    """The request of a model that has a baseline hazard for each stratum."""
    covariates, roles = with_roles_moved(covariates, roles)

    def in_baseline(term: Term) -> bool:
        """A term that is constant within every risk set has no information."""
        if set(term._columns()) <= set(plain_names(roles["strata"])):
            return True
        if not (roles["strata"] or outcome.is_delayed):
            return False
        any_event = replace(outcome.changed(cause=None), kind="right", is_checked=True)
        options, own = cox_inputs(any_event, roles["strata"], None, None, False, "breslow", 0)
        settings = {"level": 0.95, "ties": "breslow", "robust": False, "_baseline_ties": "breslow"}
        with Reporter("cox", False) as reporter:
            return not _fit(
                data, frame, Request(any_event, [term], own), options, settings, reporter
            )._df

    return Request.of(frame, outcome, covariates, roles, in_baseline)


def _fit(
    data: AnyData,
    frame: Frame,
    request: Request,
    options: "_native.CoxOptions",
    settings: dict[str, Any],
    reporter: Reporter,
) -> CoxFit:
    if is_large(data):
        rows, built = large_cox(data, request, options, settings["_baseline_ties"], reporter)
        return _LargeCoxFit._of(rows, request, built, settings)
    design = request.read(frame)
    asked: _native.CoxOptions = {**options, "covariates": design.covariates}
    native = _native.cox(design.rows.sample, asked, reporter.on_pass)
    fields = design.rows.size() | fit_fields(native) | settings
    return CoxFit(**fields, _request=request, _terms=design.terms, _rows=design.rows)


def fit_fields(native: _native.CoxFit) -> dict[str, Any]:
    """The fields of a `CoxFit` that come from the native fit."""
    fields: dict[str, Any] = {**native.statistics()}
    for name in ("likelihood_ratio", "wald", "score"):
        fields[name] = fields[name] and ChiSquareTest(**fields[name])
    return fields | {"_fit": native, "_estimates": native.estimates()}
