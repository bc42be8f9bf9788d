"""The mean life of a parametric model, against numerical integration and closed forms."""

import json
import math

import numpy as np
import polars as pl
import pytest

import riskset as rs
from support.cohorts import cohort
from support.compare import assert_close
from support.models import model_of

DATA, Y = cohort(100), rs.Surv("time", "event")
SHAPES = [
    ("exponential", 1.0),
    *[("weibull", sigma) for sigma in (0.01, 0.3, 1.0, 2.5, 12.0)],
    *[("lognormal", sigma) for sigma in (0.01, 0.3, 1.0, 2.5, 12.0)],
    *[("loglogistic", sigma) for sigma in (0.01, 0.3, 0.5, 0.99)],
]
each_shape = pytest.mark.parametrize(("distribution", "sigma"), SHAPES)


def located(distribution: str, sigma: float) -> rs.Model:
    """A model whose location is the column `x1`."""
    document = json.loads(rs.aft(DATA, Y, "x1", distribution=distribution).model.to_json())
    document["model"]["kind"]["aft"] |= {"intercept": 0.0, "coefficients": [1.0], "sigma": sigma}
    return rs.model_from_json(json.dumps(document))


def integrated(distribution: str, sigma: float, z: float) -> float:
    """E[T/g − 1 | T > g], by the trapezoid rule in ln v, where v is the excess of Z over z."""
    v = np.exp(np.arange(-120_000, 10_000) / 1000)
    if distribution == "lognormal":
        log_density = -z * v - v**2 / 2
    elif distribution == "loglogistic":
        log_density = -v - 2 * np.log1p(np.exp(-z - v))
    else:
        log_density = v - math.exp(z) * np.expm1(np.minimum(v, 300))
    log_weight = log_density - log_density.max() + np.log(v)
    log_excess = sigma * v + np.log(-np.expm1(-sigma * v))
    return np.exp(log_weight + log_excess).sum() / np.exp(log_weight).sum()


@each_shape
def test_the_remaining_mean_is_the_integral_far_into_the_tail(distribution, sigma):
    # At z = 50 a Weibull survival is exp(−5e21), and what is left is far below the rounding of g.
    zs = [*np.arange(-6, 6, 0.37), -20, 0, sigma, math.log1p(sigma), 13, 25, 50]
    rows, model = pl.DataFrame({"x1": [-sigma * z for z in zs]}), located(distribution, sigma)
    expected = np.array([integrated(distribution, sigma, z) for z in zs])
    found = rows.select(a=model.mean(given=1, remaining=True), b=model.mean(given=1))
    assert_close(found["a"], expected, rtol=1e-11, atol=0)
    assert_close(found["b"], expected + 1, rtol=1e-11, atol=0)
    later = rows.select(pl.col("x1") + math.log(400), tenure=400)
    assert_close(
        later.select(model.mean(given="tenure", remaining=True)).to_series(),
        400 * expected,
        rtol=1e-10,
        atol=0,
    )


@each_shape
def test_the_mean_from_the_origin_is_the_textbooks(distribution, sigma):
    factor = {
        "lognormal": math.exp(sigma**2 / 2),
        "loglogistic": math.pi * sigma / math.sin(math.pi * sigma),
    }.get(distribution, math.gamma(1 + sigma))
    model = located(distribution, sigma)
    for mean in (model.mean(), model.mean(given=0), model.mean(given=0, remaining=True)):
        found = pl.DataFrame({"x1": [3.0, None]}).select(mean)
        assert_close(found["mean"], [math.exp(3) * factor, None], rtol=1e-13)


def test_an_exponential_life_has_no_memory():
    rows = pl.DataFrame({"x1": 2.0, "tenure": [0.0, 1e-300, 1, 15, 1e9, 1e300]})
    mean = located("exponential", 1.0).mean(given="tenure", remaining=True)
    assert_close(rows.select(mean).to_series(), [math.exp(2)] * 6, rtol=1e-12)


@pytest.mark.parametrize("sigma", [1.0, 1.7])
def test_an_infinite_mean_is_null(sigma):
    model = located("loglogistic", sigma)
    found = DATA.select(a=model.mean(), b=model.mean(given="time", remaining=True))
    assert found.null_count().row(0) == (100, 100)


@pytest.mark.parametrize("distribution", ["weibull", "lognormal", "loglogistic"])
def test_extreme_models_give_a_time_or_null(distribution):
    sizes = [1e-300, 1e-9, 1.0, 1e9, 1e300]
    rows = pl.DataFrame({"x1": [*sizes, *(-size for size in sizes)]})
    rows = rows.join(pl.DataFrame({"tenure": [0.0, *sizes]}), how="cross")
    for sigma in (1e-30, 1e-9, 0.5, 200.0, 1e30):
        mean = located(distribution, sigma).mean(given="tenure", remaining=True)
        found = rows.select(mean).to_series().drop_nulls()
        assert (found.is_finite() & (found >= 0)).all()


def test_a_fit_recovers_the_remaining_life_of_a_simulation():
    rng = np.random.default_rng(3)
    life, seen = 20 * rng.weibull(0.7, 100_000), rng.uniform(0, 60, 100_000)
    model = rs.aft({"time": np.minimum(life, seen), "event": life <= seen}, Y).model
    found = model.predict({"tenure": [0, 30]}, kind="mean", given="tenure", remaining=True)
    assert_close(found, [life.mean(), life[life > 30].mean() - 30], rtol=0.03)


@pytest.mark.parametrize("name", ["cox", "fine-gray", "cause-specific cox"])
def test_a_step_function_has_no_mean(name):
    with pytest.raises(rs.DataError, match="has no mean"):
        model_of(name).mean()
