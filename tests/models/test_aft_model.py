"""Scoring with an accelerated failure time model: expressions, single rows, SQL and files."""

import json
import pickle
from functools import cache

import duckdb
import numpy as np
import polars as pl
import pytest
from polars import col

import riskset as rs
from support.cohorts import cohort
from support.compare import assert_close
from support.oracles.aft import jacobian

DISTRIBUTIONS = ["weibull", "exponential", "lognormal", "loglogistic"]
each_distribution = pytest.mark.parametrize("distribution", DISTRIBUTIONS)
DATA, Y = cohort(300), rs.Surv("time", "event")
ROWS = DATA.head(6)


@cache
def fitted(distribution: str) -> rs.AftFit:
    return rs.aft(DATA, Y, ["x1", "group"], distribution=distribution, offset="offset")


def locations(parameters):
    x = ROWS.select(pl.lit(1.0), "x1", b=col("group") == "b", c=col("group") == "c").to_numpy()
    return x @ parameters[:4] + ROWS["offset"].to_numpy()


def family(distribution: str, location: float, sigma: float):
    if distribution == "lognormal":
        return rs.distributions.LogNormal(location, sigma)
    kind = (
        rs.distributions.LogLogistic if distribution == "loglogistic" else rs.distributions.Weibull
    )
    return kind(1 / sigma, np.exp(location))


def lifetimes(distribution: str, parameters=None) -> list:
    if parameters is None:
        parameters = fitted(distribution).coefficients["estimate"].to_numpy()
    sigma = np.exp(parameters[4:].sum())
    return [family(distribution, location, sigma) for location in locations(parameters)]


def scores(expression: pl.Expr, rows: pl.DataFrame = ROWS) -> pl.Series:
    return rows.select(expression).to_series()


def edited(model: rs.Model, **fields) -> rs.Model:
    document = json.loads(model.to_json())
    document["model"]["kind"]["aft"] |= fields
    return rs.model_from_json(json.dumps(document))


@each_distribution
@pytest.mark.parametrize("given", [None, 0, 12.5])
@pytest.mark.parametrize("as_column", [False, True])
def test_scores_are_those_of_each_rows_distribution(distribution, given, as_column):
    model, truths = fitted(distribution).model, lifetimes(distribution)
    at, since = (pl.lit(40), given and pl.lit(given)) if as_column else (40, given)

    def each(function, value):
        return np.array([getattr(truth, function)(value) for truth in truths])

    alive = each("survival", given or 0)
    survival = each("survival", 40) / alive
    assert_close(scores(model.survival(at, given=since)), survival, rtol=1e-12)
    assert_close(scores(model.cumulative_hazard(at, given=since)), -np.log(survival), rtol=1e-12)
    assert_close(scores(model.hazard(at, given=since)), each("hazard", 40), rtol=1e-12)
    assert_close(scores(model.density(at, given=since)), each("density", 40) / alive, rtol=1e-12)
    medians = [truth.quantile(1 - s / 2) for truth, s in zip(truths, alive, strict=True)]
    assert_close(scores(model.median(given=since)), medians, rtol=1e-12)
    singly = [model.score_row(row, at=40, given=given) for row in ROWS.iter_rows(named=True)]
    assert_close(singly, survival, rtol=1e-12)


@each_distribution
def test_the_linear_predictor_is_the_location_of_the_log_time(distribution):
    fit = fitted(distribution)
    expected = {"linear_predictor": locations(fit.coefficients["estimate"].to_numpy())}
    found = ROWS.select(fit.model.linear_predictor())
    assert found.columns == list(expected)
    assert_close(found.to_series(), expected["linear_predictor"])
    assert (fit.model.distribution, fit.model.sigma) == (distribution, fit.sigma)


@each_distribution
def test_nothing_happens_before_the_origin_or_the_landmark(distribution):
    model = fitted(distribution).model
    for at, given in [(0, None), (5, 9), (pl.lit(5), 9)]:
        assert scores(model.survival(at, given=given)).to_list() == [1] * 6
        assert scores(model.cumulative_hazard(at, given=given)).to_list() == [0] * 6
    for method, value in [(model.hazard, 0), (model.density, 0), (model.rmst, 5)]:
        assert scores(method(5, given=9)).to_list() == [value] * 6
    assert scores(model.quantile(1)).null_count() == 6


@each_distribution
def test_a_landmark_beyond_the_underflow_of_survival_still_conditions(distribution):
    model = edited(
        fitted(distribution).model,
        intercept=-3.0,
        sigma=1.0 if distribution == "exponential" else 0.01,
    )
    if distribution == "weibull":
        model = edited(model, sigma=0.7)
    assert scores(model.survival(1000)).to_list() == [0] * 6
    rows = ROWS.with_columns(model.median(given=1000))
    assert_close(scores(model.survival("median", given=1000), rows), [0.5] * 6, rtol=1e-7)


@pytest.mark.parametrize(
    ("distribution", "sigma"),
    [("exponential", 1.0)]
    + [(d, s) for d in ("weibull", "lognormal", "loglogistic") for s in (0.02, 0.6, 1.0, 4.0)],
)
@pytest.mark.parametrize(("tau", "given"), [(0.01, 0), (25, 0), (1e5, 0), (300, 21)])
def test_the_restricted_mean_is_the_area_under_the_curve(distribution, sigma, tau, given):
    model = edited(rs.aft(DATA, Y, distribution=distribution).model, intercept=3.0, sigma=sigma)
    truth = family(distribution, 3.0, sigma)
    time = np.geomspace(given or 1e-18, tau, 40_001)
    heights = time * truth.survival(time) / truth.survival(given)
    simpson = heights[0] + 4 * heights[1::2].sum() + 2 * heights[2:-1:2].sum() + heights[-1]
    area = given + simpson * np.log(tau / time[0]) / 120_000
    assert_close(ROWS.with_columns(model.rmst(tau, given=given))["rmst"], [area] * 6, rtol=1e-10)


@each_distribution
def test_intervals_follow_the_delta_method(distribution):
    fit = fitted(distribution)
    at = fit.coefficients["estimate"].to_numpy()

    def survival(parameters):
        return np.array([truth.survival(20) for truth in lifetimes(distribution, parameters)])

    slopes = jacobian(survival, at)
    errors = np.sqrt(np.diag(slopes @ fit.covariance @ slopes.T))
    band = scores(fit.model.survival_interval(20)).struct.unnest()
    assert_close(band["std_error"], errors)
    assert_close(band["lower"], survival(at) * np.exp(-1.959963984540054 * errors / survival(at)))
    assert scores(fit.model.survival_interval(0)).struct.unnest().row(0) == (1, 0, 1, 1)


def test_intervals_do_not_depend_on_a_covariates_origin():
    far = DATA.with_columns(col("x2") + 1e8)
    found, expected = (
        scores(rs.aft(data, Y, "x2").model.survival_interval(20), data).struct.field("std_error")
        for data in (far, DATA)
    )
    assert_close(found, expected, rtol=1e-7)


def test_an_unbounded_fit_scores_without_errors():
    data = DATA.with_columns(event=col("event") & (col("x2") == 0))
    with pytest.warns(rs.ConvergenceWarning):
        model = rs.model_from_json(rs.aft(data, Y, "x2").model.to_json())
    band = scores(model.survival_interval(20), data).struct.unnest()
    assert (band["survival"].null_count(), band["std_error"].null_count()) == (0, 300)


@pytest.mark.parametrize("distribution", ["weibull", "exponential", "loglogistic"])
@pytest.mark.parametrize(("at", "given"), [(40, None), (40, 12.5), (0, None), (5, 9)])
def test_sql_equals_the_expression(distribution, at, given):
    model = fitted(distribution).model
    rows = ROWS.select(
        "offset",
        x1=pl.Series([0.3, None, 1e5, -1e5, float("nan"), -1.0]),
        group=pl.Series([*"abcab", "new"]),
    )
    sql = model.to_sql(at=at, given=given, dialect="duckdb")
    with duckdb.connect() as connection:
        connection.execute('CREATE TABLE t ("offset" DOUBLE, x1 DOUBLE, "group" VARCHAR)')
        connection.executemany("INSERT INTO t VALUES (?, ?, ?)", rows.rows())
        found = [value for (value,) in connection.sql(f"SELECT {sql} FROM t").fetchall()]
    assert [value is None for value in found] == [False, True, False, False, True, True]
    assert_close(found, scores(model.survival(at, given=given, unknown="null"), rows), rtol=1e-10)


@each_distribution
def test_a_model_survives_a_file_a_pickle_and_compaction(distribution, tmp_path):
    fit = pickle.loads(pickle.dumps(fitted(distribution)))
    fit.model.save(tmp_path / "model.json")
    loaded = rs.load_model(tmp_path / "model.json")
    assert type(loaded) is rs.AftModel
    assert distribution in repr(loaded)
    expected = scores(fitted(distribution).model.survival_interval(20))
    for model in (loaded, pickle.loads(pickle.dumps(loaded)), fit.model_at(20, intervals=True)):
        assert scores(model.survival_interval(20)).equals(expected)
    assert_close(fit.model_at(20).curves(ROWS, 20)["survival"], expected.struct.field("survival"))


@pytest.mark.parametrize(
    "fields",
    [
        {"sigma": 0},
        {"distribution": "gamma"},
        {"distribution": "exponential"},
        {"coefficients": [1.0]},
        {"coefficients": [1.0], "uncertainty": None},
        {"uncertainty": {"centre": [0, 0, 0], "covariance": [1.0]}},
        {"shape": 2},
    ],
)
def test_an_inconsistent_file_is_refused(fields):
    with pytest.raises(rs.ModelFileError):
        edited(fitted("weibull").model, **fields)


def test_questions_without_an_answer_are_refused():
    with pytest.raises(rs.DataError, match="log-normal"):
        fitted("lognormal").model.to_sql(at=3, dialect="duckdb")
    with pytest.raises(rs.DataError, match="intervals=True"):
        fitted("weibull").model_at(3).survival_interval(3)
    with pytest.raises(rs.DataError, match="no causes"):
        fitted("weibull").model.incidence(3)


def test_only_nested_distributions_are_compared():
    smaller, larger = fitted("exponential"), fitted("weibull")
    test = rs.compare_fits(smaller, larger)
    assert_close(
        [test.statistic, test.df], [2 * (larger.log_likelihood - smaller.log_likelihood), 1]
    )
    with pytest.raises(rs.DataError, match="not nested"):
        rs.compare_fits(smaller, fitted("lognormal"))
