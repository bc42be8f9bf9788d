"""What every model can do."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal, Self, Unpack, get_args

import polars as pl

from riskset import _native
from riskset._base import errors
from riskset._base.errors import DataError, a_level, a_share, a_time, nearest, one_of
from riskset._base.forks import require_polars_threads
from riskset._base.results import Result, result
from riskset._base.summary import Summary, number
from riskset._base.types import Beyond, Column, Data, Label, Matrix, Numbers
from riskset._models import arrays
from riskset._models.arrays import Prediction, PredictOptions
from riskset._models.inputs import Inputs, inconsistent
from riskset._models.row import Floats, is_missing
from riskset._models.scoring import (
    Scoring,
    Time,
    Unknown,
    carries,
    expressions,
    if_finite,
    is_fixed,
    select,
)
from riskset._models.sql import Dialect, Sql, Value
from riskset._models.storage import write_atomically
from riskset._terms.labels import label_text, place_of


@result
class Model(Result):
    """A fitted model as plain data. Most methods make a row-wise Polars expression, which streams.

    Columns match by name and levels by label, and a row's score never depends on other rows. A
    null, NaN or infinite input gives null. The methods share these arguments:

    - `at`, `tau`: a time, as a number or a column.
    - `given`: conditions on survival beyond this time, a number or a column. All times stay on
      the original axis.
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
        beyond: Beyond = "null",
        unknown: Unknown = "raise",
    ) -> pl.Expr:
        """A score in which higher means earlier, for ranking rows.

        Without a time it is the linear predictor, negated for an `aft` model, and not a chance.
        With a time it is the chance of the event by then: 1 − survival, or the incidence of
        `cause` or of a Fine-Gray model's cause.

        Where rows' curves can cross, their order depends on the time, which must then be given.
        That is so with strata, with several cause-specific hazards, and with `given`.
        """
        if at is not None:
            if cause is None and self._default_cause() is None:
                chance = 1 - self.survival(at, given=given, beyond=beyond, unknown=unknown)
            else:
                chance = self.incidence(
                    at, cause=cause, given=given, beyond=beyond, unknown=unknown
                )
            return chance.alias("risk")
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
            raise DataError("risk with given= needs a time, for the chance of the event by then")
        predictor = self.linear_predictor(cause=cause, unknown=unknown)
        return (predictor if self._HIGHER_IS_EARLIER else -predictor).alias("risk")

    def survival(
        self,
        at: Time,
        *,
        given: Time | None = None,
        beyond: Beyond = "null",
        unknown: Unknown = "raise",
    ) -> pl.Expr:
        """The chance of surviving beyond `at`."""
        return self._from_hazard("survival", lambda z: (-z.exp()).exp(), at, given, beyond, unknown)

    def cumulative_hazard(
        self,
        at: Time,
        *,
        given: Time | None = None,
        beyond: Beyond = "null",
        unknown: Unknown = "raise",
    ) -> pl.Expr:
        """The hazard accumulated by `at`: −log of survival."""
        return self._from_hazard(
            "cumulative_hazard", lambda z: if_finite(z.exp()), at, given, beyond, unknown
        )

    def survival_interval(
        self, at: Time, *, level: float = 0.95, beyond: Beyond = "null", unknown: Unknown = "raise"
    ) -> pl.Expr:
        """A struct of `survival, std_error, lower, upper`, with limits on the log scale."""
        band = self._scoring.ask("survival_interval", at, None, beyond, unknown, a_level(level))
        return band.alias("survival_interval")

    def quantile(
        self, q: float, *, given: Time | None = None, unknown: Unknown = "raise"
    ) -> pl.Expr:
        """The first time by which the chance of the event is `q`; null where it is not reached."""
        return self._scoring.ask({"quantile": a_share(q)}, 0, given, "null", unknown).alias(
            "quantile"
        )

    def median(self, *, given: Time | None = None, unknown: Unknown = "raise") -> pl.Expr:
        """The quantile for q = 0.5."""
        return self.quantile(0.5, given=given, unknown=unknown).alias("median")

    def rmst(
        self,
        tau: Time,
        *,
        given: Time | None = None,
        beyond: Beyond = "null",
        unknown: Unknown = "raise",
    ) -> pl.Expr:
        """The restricted mean survival time, E[min(T, tau) | T > given]."""
        tau = a_time("tau", tau) if is_fixed(tau) else tau
        return self._scoring.ask("rmst", tau, given, beyond, unknown).alias("rmst")

    def hazard(self, at: Time, *, given: Time | None = None, unknown: Unknown = "raise") -> pl.Expr:
        """The hazard rate at `at`, for parametric models."""
        return self._scoring.ask("hazard", at, given, "null", unknown).alias("hazard")

    def density(
        self, at: Time, *, given: Time | None = None, unknown: Unknown = "raise"
    ) -> pl.Expr:
        """The density of the time to the event at `at`, for parametric models."""
        return self._scoring.ask("density", at, given, "null", unknown).alias("density")

    def incidence(
        self,
        at: Time,
        *,
        cause: Label | None = None,
        given: Time | None = None,
        beyond: Beyond = "null",
        unknown: Unknown = "raise",
    ) -> pl.Expr:
        """The chance of `cause` by `at`, for competing risks. A lone cause needs no name."""
        question = {"incidence": self._cause_index(cause)}
        return self._scoring.ask(question, at, given, beyond, unknown).alias("incidence")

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
            **options: That method's other arguments. `tau` and `q` may be lists too.

        Returns:
            The shape is (n,), or (n, k) for a list of k. `"survival_interval"` adds a last axis
            for its four fields.
        """
        method = getattr(self, one_of("kind", kind, *get_args(Prediction)))
        return arrays.predict(self._scoring, method, data, {"at": at, **options})

    def curves(
        self,
        data: Data,
        times: Numbers,
        *,
        given: Time | None = None,
        beyond: Beyond = "null",
        unknown: Unknown = "raise",
    ) -> pl.DataFrame:
        """Survival for every row of `data` at every one of `times`: `row, time, survival`."""
        return self._on_grid(
            data,
            times,
            given,
            lambda at: self.survival(at, given=given, beyond=beyond, unknown=unknown),
        )

    def score_row(
        self,
        mapping: Mapping[str, Any],
        *,
        at: float,
        cause: Label | None = None,
        given: float | None = None,
        beyond: Beyond = "null",
        unknown: Unknown = "raise",
    ) -> float | None:
        """Survival for one row, or with `cause` its incidence, without building a DataFrame."""
        if beyond != "null" or unknown != "raise":
            carries(beyond)
            expressions(unknown)
        if type(at) not in (int, float):
            at = math.nan if is_missing(at) else a_time("at", at)
        if given is not None and type(given) not in (int, float):
            given = math.nan if is_missing(given) else a_time("given", given)
        scoring, floats = self._scoring, Floats(mapping, unknown == "raise")
        etas = scoring.row_predictors(mapping, floats)
        stratum = 0 if scoring.inputs.strata is None else floats.position(scoring.inputs.strata)
        if stratum is None:
            return None
        index = self._default_cause() if cause is None else self._cause_index(cause)
        return scoring.native.score_row(index, stratum, etas, at, given, beyond == "last")

    def to_sql(
        self,
        *,
        at: float,
        dialect: Dialect,
        given: float | None = None,
        beyond: Beyond = "null",
        unknown: Literal["null"] = "null",
    ) -> str:
        """One SQL expression for survival at a fixed time. An unseen level gives NULL.

        Args:
            at: The time.
            dialect: `"duckdb"`, `"postgres"` or `"spark"`.
            given: Conditions on survival beyond this time.
            beyond: `"last"` carries survival past the last observed time.
            unknown: Only `"null"`, since an expression cannot raise in every dialect.
        """
        one_of("unknown", unknown, "null")
        carries(beyond)
        sql = Sql(one_of("dialect", dialect, *get_args(Dialect)))
        sql.check_names(self.columns)
        given = None if given is None else a_time("given", given)
        return sql.finish(self._sql(sql, a_time("at", at), given, beyond))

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

    def _sql(self, sql: Sql, at: float, given: float | None, beyond: Beyond) -> Value:
        """What `to_sql` gives."""
        return sql.survival(
            self._scoring.log_hazard(sql, self._scoring.predictor(sql), at, given, beyond)
        )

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
        at: Time,
        given: Time | None,
        beyond: Beyond,
        unknown: Unknown,
    ) -> pl.Expr:
        self._scoring.native.supports(name)
        if is_fixed(at) and is_fixed(given):
            since = None if given is None else a_time("given", given)
            log_hazard = self._log_hazard(a_time("at", at), since, beyond, unknown)
            if log_hazard is not None:
                return convert(log_hazard).alias(name)
        return self._scoring.ask(name, at, given, beyond, unknown).alias(name)

    def _on_grid(
        self, data: Data, times: Numbers, given: Time | None, answer: Callable[[pl.Expr], pl.Expr]
    ) -> pl.DataFrame:
        """`row, time` and `answer(time)` for every row and time."""
        require_polars_threads()
        grid = pl.Series("time", errors.times("times", times), dtype=pl.Float64)
        frame = arrays.read(self._scoring, data, [given])
        pairs = pl.int_range(frame.height * len(grid), dtype=pl.UInt64, eager=True)
        rows = (pairs // max(len(grid), 1)).cast(pl.UInt32).alias("row")
        at = grid.gather(pairs % max(len(grid), 1))
        scores = select(frame[rows], answer(pl.lit(at)))
        return pl.DataFrame([rows, at, scores.to_series()])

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
            raise DataError(f"the model has no cause {cause!r}. {hint}")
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
