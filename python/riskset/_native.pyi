"""The Rust core. Arrays of floats cross as bytes, and a value that does not exist as None.

The dicts and aliases here exist only for type checkers. A field that options lack is refused.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import (
    Literal,
    NotRequired,
    Protocol,
    Self,
    TypeAlias,
    TypedDict,
    final,
    type_check_only,
)

import polars as pl

from riskset._base.types import Beyond, ConcordanceMethod, Family, Interval, QuantileMethod, Ties

_OnPass: TypeAlias = Callable[[int], object] | None

VERSION: str
MOST_MODEL_BYTES: int
PROCESS: int

def set_threads(threads: int) -> None: ...
def simd_levels() -> list[str]: ...
def simd_level() -> str: ...
def chi_square(statistic: float, df: int) -> _Test: ...

class _Test(TypedDict):
    statistic: float | None
    df: int
    p_value: float | None

@type_check_only
class _Pickled:
    def __new__(cls, state: bytes) -> Self: ...
    def __getnewargs__(self) -> tuple[bytes]: ...

@final
class Table:
    def __arrow_c_array__(
        self, requested_schema: object | None = None
    ) -> tuple[object, object]: ...

class _Clock(TypedDict):
    unit: float
    calendar: bool

class _Rules(TypedDict):
    missing: Literal["raise", "drop"]
    entry_inclusive: bool
    tolerance: float
    pooled: bool
    piece: bool

@type_check_only
class Reading(TypedDict):
    clock: _Clock
    rules: _Rules

@final
class Reader:
    def __new__(cls, reading: Reading) -> Self: ...

@final
class Sample:
    def __new__(cls, roles: list[str], series: list[pl.Series], reader: Reader) -> Self: ...
    def with_numbers(self, series: list[pl.Series]) -> Sample: ...
    def size(self) -> tuple[float, float, int]: ...
    def n_recurrent(self) -> int: ...
    def key_rows(self, role: str, index: int) -> bytes: ...
    def kept(self) -> Table | None: ...
    def follow_up(self) -> Table: ...
    def last_rows(self) -> Table: ...
    def fingerprints(self) -> tuple[int, int]: ...
    def digests(self, strata: list[pl.Series], columns: list[pl.Series]) -> list[int]: ...

# Curves and tests

@type_check_only
class CurveOptions(TypedDict, total=False):
    level: float
    interval: Interval
    start: float | None

Weighting: TypeAlias = str | dict[Literal["fleming-harrington"], dict[str, float]]

@type_check_only
class LogRank(TypedDict):
    test: _Test
    table: Table
    covariance: bytes
    weights_spent: bool

@final
class Curve(_Pickled):
    def table(self) -> Table: ...
    def at(self, times: list[float], beyond: Beyond) -> Table: ...
    def quantiles(self, shares: list[float], method: QuantileMethod) -> Table: ...
    def rmst(self, tau: float) -> Table: ...
    def compare_rmst(self, tau: float) -> Table: ...
    def smoothed_hazard(self, times: list[float], bandwidth: float) -> Table: ...
    def logrank(self, delayed: bool) -> LogRank: ...
    def overview(self) -> Table: ...
    def premature_end(self) -> tuple[int, float] | None: ...

def risk_table(sample: Sample) -> Table: ...
def kaplan_meier(sample: Sample, options: CurveOptions) -> Curve: ...
def nelson_aalen(sample: Sample, options: CurveOptions) -> Curve: ...
def life_table(sample: Sample, breaks: list[float]) -> Table: ...
def logrank(sample: Sample, weighting: Weighting) -> LogRank: ...
def pairwise_logrank(
    sample: Sample, weighting: Weighting, adjustment: str
) -> tuple[Table, bool]: ...

# Regression

class _Number(TypedDict):
    number: int

class _Code(TypedDict):
    index: int
    code: int | None

class _Level(TypedDict):
    level: _Code

_Covariate: TypeAlias = _Number | _Level
_Function: TypeAlias = Literal[
    "survival", "hazard", "cumulative_hazard", "density", "quantile", "time_at"
]
_Residual: TypeAlias = Literal[
    "martingale", "deviance", "score", "dfbeta", "schoenfeld", "scaled_schoenfeld"
]
_Transform: TypeAlias = Literal["km", "identity", "log", "rank"]

class _FitOptions(TypedDict):
    covariates: NotRequired[list[_Covariate]]
    max_iter: int

@type_check_only
class CoxOptions(_FitOptions):
    ties: Ties
    robust: bool

@type_check_only
class AftOptions(_FitOptions):
    distribution: Family
    robust: bool

@type_check_only
class Lifetime(TypedDict):
    distribution: Family
    location: float
    sigma: float

class _Maximum(TypedDict):
    log_likelihood: float
    iterations: int
    converged: bool

class _Regression(_Maximum):
    null_log_likelihood: float
    wald: _Test

class _FullLikelihood(_Regression):
    aic: float | None
    bic: float | None
    likelihood_ratio: _Test | None

class _CoxStatistics(_FullLikelihood):
    score: _Test

class _AftStatistics(_FullLikelihood):
    distribution: Family
    robust: bool
    sigma: float
    null_converged: bool

class _Trend(TypedDict):
    rho: list[float | None]
    tests: list[_Test]

@final
class Estimates(_Pickled):
    def table(self, terms: list[str], level: float, hazard_ratios: bool) -> Table: ...
    def beta(self) -> list[float]: ...
    def status(self) -> list[Literal["ok", "aliased", "unbounded"]]: ...
    def covariance(self) -> bytes: ...

@final
class CoxFit(_Pickled):
    def estimates(self) -> Estimates: ...
    def statistics(self) -> _CoxStatistics: ...
    def concordance(self, sample: Sample) -> _Concordance: ...
    def model(self, sample: Sample, ties: Ties, intervals: bool) -> Model: ...
    def means(self, sample: Sample) -> list[float]: ...
    def residuals(self, sample: Sample, kind: _Residual, names: Sequence[str]) -> Table: ...
    def trend(
        self, sample: Sample, transform: _Transform, robust: bool, ranges: list[tuple[int, int]]
    ) -> _Trend: ...

@final
class AftFit(_Pickled):
    def estimates(self) -> Estimates: ...
    def statistics(self) -> _AftStatistics: ...
    def model(self, tolerance: float) -> Model: ...
    def table(self, terms: list[str], level: float) -> Table: ...

@final
class Turnbull(_Pickled):
    def statistics(self) -> _Maximum: ...
    def table(self) -> Table: ...
    def at(self, times: list[float]) -> Table: ...

def cox(sample: Sample, options: CoxOptions, progress: _OnPass) -> CoxFit: ...
def transform_times(sample: Sample, transform: _Transform, times: bytes) -> bytes: ...
def loess(x: bytes, y: bytes, weights: bytes, at: bytes, span: float) -> bytes: ...
def aft(sample: Sample, options: AftOptions, progress: _OnPass) -> AftFit: ...
def turnbull(sample: Sample, max_iter: int, progress: _OnPass) -> Turnbull: ...
def lifetime(lifetime: Lifetime, function: _Function, values: bytes) -> bytes: ...

# Competing risks

@type_check_only
class FineGrayOptions(_FitOptions):
    cause: int
    censoring_ties: Literal["events-first", "together"]

class _FineGrayStatistics(_Regression):
    n_events: int
    n_competing: int

@final
class Incidence(_Pickled):
    def table(self) -> Table: ...
    def at(self, times: Sequence[float], beyond: Beyond) -> Table: ...
    def n_risk(self, curve: int, times: Sequence[float]) -> list[float]: ...
    def premature_end(self) -> tuple[int, float] | None: ...

@final
class FineGrayFit(_Pickled):
    def estimates(self) -> Estimates: ...
    def model(self, tolerance: float) -> Model: ...
    def statistics(self) -> _FineGrayStatistics: ...

def event_codes(sample: Sample) -> list[int]: ...
def cumulative_incidence(sample: Sample, level: float, interval: Interval) -> Incidence: ...
def gray_test(sample: Sample, cause: int) -> LogRank: ...
def fine_gray(sample: Sample, options: FineGrayOptions, progress: _OnPass) -> FineGrayFit: ...
def join_causes(models: Sequence[Model]) -> Model: ...
def split_causes(model: Model) -> list[Model]: ...

# Metrics

@type_check_only
class ConcordanceOptions(TypedDict):
    method: ConcordanceMethod
    tau: float | None

class _Concordance(TypedDict):
    estimate: float | None
    std_error: float | None
    concordant: float
    discordant: float
    tied_risk: float
    tied_time: float

def concordance(sample: Sample, options: ConcordanceOptions) -> _Concordance: ...
def brier_score(
    sample: Sample, at: list[float], cause: int | None
) -> tuple[Table, float | None]: ...
def auc(sample: Sample, at: list[float]) -> Table: ...
def calibration(sample: Sample, at: float, bins: int, level: float, cause: int | None) -> Table: ...

# Models

# A question is a name, or a name with its number, such as `{"quantile": 0.5}`.
_Question: TypeAlias = str | Mapping[str, float]

class _Facts(TypedDict, total=False):
    only_at: list[float] | None
    distribution: Family
    intercept: float
    sigma: float

class _Description(TypedDict):
    coefficients: list[list[float]]
    n_strata: int
    facts: _Facts

@final
class Model(_Pickled):
    def to_json(self, inputs: str, version: int) -> str: ...
    def kind(self) -> str: ...
    def describe(self) -> _Description: ...
    def packed(self, intervals: bool) -> bytes: ...
    def compact(self, times: list[float], intervals: bool) -> Model: ...
    def supports(self, question: _Question) -> None: ...
    def log_baselines(self, at: float, given: float | None, carry: bool) -> list[float | None]: ...
    def score_row(
        self,
        cause: int | None,
        stratum: int,
        eta: list[float],
        at: float,
        given: float | None,
        carry: bool,
    ) -> float | None: ...
    def step_times(self) -> bytes: ...
    def baseline_table(self, x: list[float]) -> Table: ...
    def along(
        self, path: Sequence[tuple[int, float, float | None, float]], carry: bool
    ) -> Table: ...

def read_model(text: str) -> tuple[Model, str, int]: ...

# Start/stop rows, and splines

@final
class History:
    def in_force(self, gives: pl.Series, *, at_zero: bool) -> Table: ...
    def ties(self, gives: pl.Series) -> Table: ...

def elapsed(start: pl.Series, end: pl.Series, reader: Reader) -> Table: ...
def split_spans(
    *, start: pl.Series, stop: pl.Series, cuts: Sequence[float], tolerance: float
) -> Table: ...
def merge_spans(
    *,
    subject: pl.Series,
    start: pl.Series,
    stop: pl.Series,
    owner: pl.Series,
    time: pl.Series,
    tolerance: float,
) -> tuple[History, Table]: ...
def natural_basis(knots: Sequence[float]) -> bytes: ...
def quantile_knots(values: pl.Series, *, counts: pl.Series | None, df: int) -> list[float]: ...

# Data read in pieces

_Covariates: TypeAlias = list[_Covariate]

class _Rows(Protocol):
    def evaluate(self, at: list[float], free: list[bool], /) -> bytes: ...
    def score_covariance(self, at: list[float], free: list[bool], /) -> tuple[bytes, float]: ...

class _Placed(TypedDict):
    rows: Table
    copies: Table
    crossing: Table

@type_check_only
class CoxTotals(TypedDict):
    beta: list[float]
    free: list[bool]
    first: bytes
    second: bytes

@final
class Extent(_Pickled):
    @staticmethod
    def of(sample: Sample, covariates: _Covariates) -> Extent: ...
    def merge(self, other: Extent) -> Extent: ...
    def means(self) -> list[float]: ...

@final
class Cuts(_Pickled):
    @staticmethod
    def at(ends: list[tuple[int, float]], tolerance: float) -> Cuts: ...
    def place(self, sample: Sample, keys: bytes, lots: bytes) -> _Placed: ...
    def check_end(self, part: int, times: bytes) -> None: ...
    def logrank(
        self,
        sample: Sample,
        weighting: Weighting,
        index: int,
        keys: list[int],
        groups: list[int],
        n_groups: int,
        products: list[float],
    ) -> tuple[bytes, float]: ...

@final
class CoxBatch: ...

@final
class CoxPlan(_Pickled):
    @staticmethod
    def of(summary: Sample, extent: Extent, options: CoxOptions, delayed: bool) -> CoxPlan: ...
    def batch(self, sample: Sample, covariates: _Covariates, strata: list[int]) -> CoxBatch: ...
    def is_ambiguous(self, batch: CoxBatch) -> bool: ...
    def first_layer(self, batch: CoxBatch, beta: list[float]) -> bytes: ...
    def second_layer(self, batch: CoxBatch, beta: list[float], first: bytes) -> bytes: ...
    def evaluate(self, totals: CoxTotals) -> bytes | None: ...
    def scores(self, batch: CoxBatch, totals: CoxTotals) -> Table | None: ...
    def model(self, fit: CoxFit, totals: CoxTotals) -> Model | None: ...

@final
class CoxPart:
    def __new__(
        cls, sample: Sample, covariates: _Covariates, ties: Ties, carried: bytes | None
    ) -> Self: ...
    def evaluate(self, beta: list[float], free: list[bool], share: float) -> bytes: ...
    def exposure(self, beta: list[float], free: list[bool]) -> bytes | None: ...
    def scores(
        self, beta: list[float], free: list[bool], runs: list[tuple[int, int, list[bytes]]]
    ) -> Table: ...
    def model(self, fit: CoxFit, times: list[float] | None, intervals: bool) -> Model: ...

@final
class AftPlan(_Pickled):
    @staticmethod
    def of(sample: Sample, covariates: _Covariates, options: AftOptions) -> AftPlan: ...
    def merge(self, other: AftPlan) -> AftPlan: ...
    def start(self, sample: Sample, covariates: _Covariates) -> tuple[bytes, bytes]: ...
    def evaluate(self, sample: Sample, covariates: _Covariates, at: list[float]) -> bytes: ...
    def scores(self, sample: Sample, covariates: _Covariates, at: list[float]) -> Table: ...
    def fit(self, rows: _Rows, moments: list[bytes], products: bytes, n: float) -> AftFit: ...

def row_sums(sample: Sample, names: list[str]) -> Table: ...
def as_rows(sums: list[pl.Series]) -> Table: ...
def pair_off(entries: pl.Series, exits: pl.Series) -> Table: ...
def cross_products(series: list[pl.Series]) -> bytes: ...
def logrank_of_sums(sums: bytes, n: list[float]) -> LogRank: ...
def snap_to_breaks(
    input: pl.Series, breaks: list[float], tolerance: float, entries: bool
) -> Table: ...
def crossings(
    sample: Sample,
    covariates: _Covariates,
    beta: list[float],
    end: int,
    runs: list[tuple[int, int, int]],
) -> bytes: ...
def carried(crossings: list[bytes], parts: int, beta: list[float]) -> list[bytes | None]: ...
def join_models(parts: list[tuple[Model, list[int]]]) -> Model | None: ...
def cox_of_sums(rows: _Rows, options: CoxOptions, extent: Extent, n_events: float) -> CoxFit: ...
