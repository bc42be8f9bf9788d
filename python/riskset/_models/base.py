"""What every model can do."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar, Literal, Self, Unpack, get_args

import polars as pl

from riskset import _native
from riskset._base import errors
from riskset._base.errors import (
    DataError,
    DataWarning,
    a_level,
    a_share,
    a_time,
    nearest,
    one_of,
    warn,
)
from riskset._base.results import Result, result
from riskset._base.summary import Summary, number
from riskset._base.types import Beyond, Column, Data, Label, Matrix, Numbers
from riskset._models import tables
from riskset._models.inputs import Inputs, inconsistent
from riskset._models.row import OMITTED, Floats
from riskset._models.scoring import (
    Scoring,
    Unknown,
    carries,
    expressions,
    if_finite,
)
from riskset._models.sql import Dialect, Sql, Value
from riskset._models.sql_times import SqlTimes
from riskset._models.storage import write_atomically
from riskset._models.tables import Prediction, PredictOptions
from riskset._models.times import Time, Times, check_choice
from riskset._terms.labels import label_text, place_of


@result
class Model(Result):
    """A fitted model as plain data. Most methods make a row-wise Polars expression, which streams.

    Columns match by name and levels by label, and a row's score never depends on other rows. A
    null, NaN or infinite input gives null. The methods share these arguments:

    - `at`, `tau`: a time, as a number or a column.
    - `given`: conditions on survival beyond this time, a number or a column. All times stay on
      the original axis.
    - `within`: in place of `at` or `tau`, the time `given + within`; a number or a column.
    - `remaining`: counts a median, quantile, mean or RMST from `given`, and not from 0.
    - `beyond`: past the last observed time a step function is null; `"last"` carries it forward.
    - `unknown`: a level or stratum that the fit did not see is an error; `"null"` gives null.

    A question that a kind of model cannot answer raises `DataError`.
    """

    _scoring: Scoring

    _TITLE: ClassVar[str]
    # What a higher linear predictor means.
    _HIGHER_IS_EARLIER: ClassVar[bool] = True

    @classmethod
    def _of(cls, native: _native.Model, inputs: Inputs) -> Self:
        return cls(_scoring=Scoring(native, inputs))

    @classmethod
    def _from_json(cls, text: str) -> Self:
        return cls._checked(*_native.read_model(text))

    @classmethod
    def _checked(cls, native: _native.Model, described: str, version: int) -> Self:
        """The model of a file, if its numbers agree with the inputs that it has `described`."""
        inputs = Inputs.from_json(described, version)
        model = cls._of(native, inputs)
        scoring, width, causes = model._scoring, inputs.width, model._expected_causes()
        for coefficients in scoring.coefficients:
            if len(coefficients) != width:
                raise inconsistent(
                    f"it has {len(coefficients)} coefficients, but its terms need {width}"
                )
        strata = len(inputs.strata.labels) if inputs.strata else 1
        if strata != scoring.n_strata:
            raise inconsistent(f"it has {scoring.n_strata} baselines for {strata} strata")
        if len(inputs.causes) != causes:
            raise inconsistent(f"it names {len(inputs.causes)} causes, but needs {causes}")
        return model

    @property
    def columns(self) -> list[str]:
        """The columns that scoring reads."""
        return self._scoring.inputs.columns

    def linear_predictor(
        self, *, cause: Label | None = None, unknown: Unknown = "raise"
    ) -> pl.Expr:
        """x·β + offset, not centred. A model with one for each cause needs `cause`."""
        several = len(self._scoring.coefficients) > 1
        index = self._cause_index(cause) if several or cause is not None else 0
        return if_finite(self._scoring.predictor(expressions(unknown), index)).alias(
            "linear_predictor"
        )

    def risk(
        self,
        at: Time | None = None,
        *,
        cause: Label | None = None,
        given: Time | None = None,
        within: Time | None = None,
        beyond: Beyond = "null",
        unknown: Unknown = "raise",
    ) -> pl.Expr:
        """A score in which higher means earlier, for ranking rows.

        Without a time it is the linear predictor, negated for an `aft` model, and not a chance.
        With a time it is the chance of the event by then: 1 − survival, or the incidence of
        `cause` or of a Fine-Gray model's cause.

        Where rows' curves can cross, their order depends on the time, which must then be given.
        That is so with strata, with several cause-specific hazards, and with `given`.

        Warns:
            DataWarning: A time is given to a model of `y.cause(k)`. It ignores the other causes,
                so 1 − survival overstates the chance of its own.
        """
        if at is not None or within is not None:
            if cause is None and self._default_cause() is None:
                survival = self.survival(
                    at, given=given, within=within, beyond=beyond, unknown=unknown
                )
                if (event := self._scoring.inputs.event) is not None:
                    warn(
                        "this model takes the other causes for censoring, so its risk at a time "
                        f"overstates the chance of cause {event!r}. For that chance, fit "
                        "cause_specific_cox or fine_gray; to suppose that the other causes "
                        "never occur, use 1 - model.survival(...)",
                        DataWarning,
                    )
                return (1 - survival).alias("risk")
            return self.incidence(
                at, cause=cause, given=given, within=within, beyond=beyond, unknown=unknown
            ).alias("risk")
        carries(beyond)
        if len(self._scoring.coefficients) > 1:
            raise DataError(
                "with several causes, which row has the higher risk depends on the time. Give "
                "model.risk(at=..., cause=...), or leave out cause for an event of any cause"
            )
        if self._scoring.n_strata > 1:
            raise DataError(
                "each stratum has its own baseline, so which row has the higher risk depends on "
                "the time. Give model.risk(at=...), or model.linear_predictor() to compare rows "
                "only within a stratum"
            )
        if given is not None:
            raise DataError("risk with given= needs a time. Give within= or at=")
        predictor = self.linear_predictor(cause=cause, unknown=unknown)
        return (predictor if self._HIGHER_IS_EARLIER else -predictor).alias("risk")

    def survival(
        self,
        at: Time | None = None,
        *,
        given: Time | None = None,
        within: Time | None = None,
        beyond: Beyond = "null",
        unknown: Unknown = "raise",
    ) -> pl.Expr:
        """The chance of surviving beyond `at`."""
        times = Times.of(at, given, within)
        return self._from_hazard("survival", lambda z: (-z.exp()).exp(), times, beyond, unknown)

    def cumulative_hazard(
        self,
        at: Time | None = None,
        *,
        given: Time | None = None,
        within: Time | None = None,
        beyond: Beyond = "null",
        unknown: Unknown = "raise",
    ) -> pl.Expr:
        """The hazard accumulated by `at`: −log of survival."""
        times = Times.of(at, given, within)
        return self._from_hazard(
            "cumulative_hazard", lambda z: if_finite(z.exp()), times, beyond, unknown
        )

    def survival_interval(
        self, at: Time, *, level: float = 0.95, beyond: Beyond = "null", unknown: Unknown = "raise"
    ) -> pl.Expr:
        """A struct of `survival, std_error, lower, upper`, with limits on the log scale."""
        times = Times(at if isinstance(at, str | pl.Expr) else a_time("at", at))
        band = self._scoring.ask("survival_interval", times, beyond, unknown, a_level(level))
        return band.alias("survival_interval")

    def quantile(
        self,
        q: float,
        *,
        given: Time | None = None,
        remaining: bool = False,
        unknown: Unknown = "raise",
    ) -> pl.Expr:
        """The first time by which the chance of the event is `q`; null where it is not reached."""
        times = Times.of(0, given, remaining=remaining)
        return self._scoring.ask({"quantile": a_share(q)}, times, "null", unknown).alias("quantile")

    def median(
        self, *, given: Time | None = None, remaining: bool = False, unknown: Unknown = "raise"
    ) -> pl.Expr:
        """The quantile for q = 0.5."""
        return self.quantile(0.5, given=given, remaining=remaining, unknown=unknown).alias("median")

    def mean(
        self, *, given: Time | None = None, remaining: bool = False, unknown: Unknown = "raise"
    ) -> pl.Expr:
        """The mean time to the event, E[T | T > given], for parametric models.

        It is null where it is infinite, as for a log-logistic model with a `sigma` of 1 or more.
        It rests on the shape of the curve past follow-up, which `rmst` need not.
        """
        times = Times(0.0, Times.of(0, given, remaining=remaining).given)
        question = "remaining_mean" if remaining else "mean"
        return self._scoring.ask(question, times, "null", unknown).alias("mean")

    def rmst(
        self,
        tau: Time | None = None,
        *,
        given: Time | None = None,
        within: Time | None = None,
        remaining: bool = False,
        beyond: Beyond = "null",
        unknown: Unknown = "raise",
    ) -> pl.Expr:
        """The restricted mean survival time, E[min(T, tau) | T > given].

        With `remaining=True` it is the expected time between `given` and `tau`, and 0 for a row
        that is already past `tau`.
        """
        times = Times.of(tau, given, within, remaining=remaining, name="tau")
        return self._scoring.ask("rmst", times, beyond, unknown).alias("rmst")

    def hazard(
        self,
        at: Time | None = None,
        *,
        given: Time | None = None,
        within: Time | None = None,
        unknown: Unknown = "raise",
    ) -> pl.Expr:
        """The hazard rate at `at`, for parametric models."""
        times = Times.of(at, given, within)
        return self._scoring.ask("hazard", times, "null", unknown).alias("hazard")

    def density(
        self,
        at: Time | None = None,
        *,
        given: Time | None = None,
        within: Time | None = None,
        unknown: Unknown = "raise",
    ) -> pl.Expr:
        """The density of the time to the event at `at`, for parametric models."""
        times = Times.of(at, given, within)
        return self._scoring.ask("density", times, "null", unknown).alias("density")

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
        """The chance of `cause` by `at`, for competing risks. A lone cause needs no name."""
        question, times = {"incidence": self._cause_index(cause)}, Times.of(at, given, within)
        return self._scoring.ask(question, times, beyond, unknown).alias("incidence")

    def predict(
        self,
        data: Data,
        *,
        at: Numbers | Column | None = None,
        kind: Prediction = "survival",
        **options: Unpack[PredictOptions],
    ) -> Matrix:
        """A scoring method's values as a NumPy array, in the order of the rows, with NaN for null.

        Args:
            data: A Polars, pandas, PyArrow or DuckDB table, or a mapping of names to arrays.
            at: One time; each row's own, as a column's name, an expression or a Series; or a list
                or array of times for every row. For `"rmst"` it stands for `tau`.
            kind: The name of the method.
            **options: That method's other arguments. `tau`, `within` and `q` may be lists too.

        Returns:
            The shape is (n,), or (n, k) for a list of k. `"survival_interval"` adds a last axis
            for its four fields.

        Warns:
            DataWarning: A list of times is as long as the data and in no order, and so seems to be
                meant as each row's own.
        """
        method = getattr(self, one_of("kind", kind, *get_args(Prediction)))
        return tables.predict(self._scoring, method, data, {"at": at, **options})

    def curves(
        self,
        data: Data,
        times: Numbers | None = None,
        *,
        given: Time | None = None,
        within: Numbers | None = None,
        beyond: Beyond = "null",
        unknown: Unknown = "raise",
    ) -> pl.DataFrame:
        """Survival for every row of `data` at every one of `times`: `row, time, survival`.

        `within` takes the place of `times`, and counts from each row's `given`. The table is then
        `row, within, time, survival`.
        """
        answer = partial(self.survival, beyond=beyond, unknown=unknown)
        return tables.curves(self._scoring, answer, data, times, given, within)

    def score_row(
        self,
        mapping: Mapping[str, Any],
        *,
        at: float | str = OMITTED,
        cause: Label | None = None,
        given: float | str | None = None,
        within: float | str = OMITTED,
        beyond: Beyond = "null",
        unknown: Unknown = "raise",
    ) -> float | None:
        """Survival for one row, or with `cause` its incidence, without building a DataFrame.

        Each time is a number or a key of the row.
        """
        if beyond != "null" or unknown != "raise":
            carries(beyond)
            expressions(unknown)
        scoring, floats = self._scoring, Floats(mapping, unknown == "raise")
        if given is not None:
            given = floats.time("given", given, scoring.inputs.unit)
        if at is not OMITTED and (within is OMITTED or (within is None and at is not None)):
            at = floats.time("at", at, scoring.inputs.unit)
        else:
            has_at = at is not OMITTED and at is not None
            check_choice("at", has_at, within is not OMITTED, given is not None)
            at = (given or 0) + floats.time("within", within, scoring.inputs.unit)
        etas = scoring.row_predictors(mapping, floats)
        stratum = 0 if scoring.inputs.strata is None else floats.position(scoring.inputs.strata)
        if stratum is None:
            return None
        index = self._default_cause() if cause is None else self._cause_index(cause)
        return scoring.native.score_row(index, stratum, etas, at, given, beyond == "last")

    def to_sql(
        self,
        *,
        at: Time | None = None,
        dialect: Dialect,
        given: Time | None = None,
        within: Time | None = None,
        beyond: Beyond = "null",
        unknown: Literal["null"] = "null",
    ) -> str:
        """One SQL expression for survival. An unseen level or a negative time gives NULL.

        Each time is a number, or the name of a column of numbers in the model's unit. To read a
        column, a Cox or competing-risks model writes out its steps, of which it may have 10,000.

        Args:
            at: The time.
            dialect: `"duckdb"`, `"postgres"` or `"spark"`.
            given: Conditions on survival beyond this time.
            within: In place of `at`, the time `given + within`.
            beyond: `"last"` carries survival past the last observed time.
            unknown: Only `"null"`, since an expression cannot raise in every dialect.
        """
        one_of("unknown", unknown, "null")
        carries(beyond)
        sql = Sql(one_of("dialect", dialect, *get_args(Dialect)))
        times = SqlTimes.of(sql, Times.of(at, given, within), self.columns)
        return sql.finish(self._sql(sql, times, beyond))

    def compact(self, times: Numbers, *, intervals: bool = False) -> Self:
        """A small model that answers only at `times`, `given` included.

        Without `intervals` it lacks the per-time sums from which single subjects' covariates can
        be worked out, so it is the form to share.
        """
        if not (grid := sorted(set(errors.times("times", times)))):
            raise DataError("times must hold at least one time")
        native = self._scoring.native.compact(grid, one_of("intervals", intervals, False, True))
        return self._of(native, self._scoring.inputs)

    def to_json(self) -> str:
        """The text of the model file; `model_from_json` reads it."""
        inputs, version = self._scoring.inputs.to_json(), self._scoring.inputs.version
        Inputs.from_json(inputs, version)
        return self._scoring.native.to_json(inputs, version)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file. A reader sees either the old file or the whole new one."""
        write_atomically(path, self.to_json().encode())

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_json, (self.to_json(),)

    def _log_hazard(
        self, at: float, given: float | None, beyond: Beyond, unknown: Unknown
    ) -> pl.Expr | None:
        """log H at a fixed time in native expressions, if the model has such a formula."""
        algebra = expressions(unknown)
        eta = if_finite(self._scoring.predictor(algebra))
        log_hazard: pl.Expr = self._scoring.log_hazard(algebra, eta, at, given, beyond)
        return log_hazard

    def _sql(self, sql: Sql, times: SqlTimes, beyond: Beyond) -> Value:
        """What `to_sql` gives."""
        return sql.survival(*times.log_hazards([self._scoring], beyond))

    def _default_cause(self) -> int | None:
        """The cause that `score_row` answers for when none is named; None for survival."""
        return None

    def _expected_causes(self) -> int:
        """How many causes the inputs must name."""
        return 0

    def _details(self) -> list[str]:
        """Lines for the summary."""
        if (grid := self._scoring.facts.get("only_at")) is None:
            return []
        return [f"answers only at {', '.join(map(number, grid[:12]))}{', …' * (len(grid) > 12)}"]

    def _from_hazard(
        self,
        name: str,
        convert: Callable[[pl.Expr], pl.Expr],
        times: Times,
        beyond: Beyond,
        unknown: Unknown,
    ) -> pl.Expr:
        self._scoring.native.supports(name)
        if fixed := times.fixed:
            log_hazard = self._log_hazard(*fixed, beyond, unknown)
            if log_hazard is not None:
                return convert(log_hazard).alias(name)
        return self._scoring.ask(name, times, beyond, unknown).alias(name)

    def _cause_index(self, cause: Label | None) -> int:
        causes = self._scoring.inputs.causes
        if not causes:
            raise DataError(
                "this model has no causes; fine_gray and cause_specific_cox give incidence"
            )
        if cause is None and len(causes) == 1:
            return 0
        if (place := place_of(cause, causes)) is None:
            hint = nearest(str(cause), map(label_text, causes), "causes")
            fault = "several causes, so give cause=" if cause is None else f"no cause {cause!r}"
            raise DataError(f"the model has {fault}. {hint}")
        return place

    def _summary(self) -> Summary:
        inputs, coefficients = self._scoring.inputs, self._scoring.coefficients
        headings = (
            [f"cause {label_text(c)}" for c in inputs.causes]
            if len(coefficients) > 1
            else ["coefficient"]
        )
        table = pl.DataFrame(
            {"term": [name for term in inputs.terms for name in term.names]}
            | dict(zip(headings, coefficients, strict=True))
        )
        lines = self._details()
        if inputs.strata:
            lines.append(
                f"{len(inputs.strata.labels):,} strata by {', '.join(inputs.strata.columns)}"
            )
        if inputs.offset is not None:
            lines.append(f"offset {inputs.offset}")
        return Summary(self._TITLE, [*lines, *[table] * bool(table.height)])
