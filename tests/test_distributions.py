"""The distributions against R and their identities, far into the tails."""

import math
import pickle

import numpy as np
import polars as pl
import pytest

import riskset as rs
from riskset.distributions import Exponential, LogLogistic, LogNormal, Weibull
from support.compare import assert_close
from support.references import each_reference

each_distribution = pytest.mark.parametrize(
    "distribution",
    [Weibull(0.8, 30), Weibull(5, 2), Exponential(7), LogNormal(1, 0.6), LogLogistic(2.5, 40)],
    ids=repr,
)
RELATIVE = {"rtol": 1e-10, "atol": 0}


@each_reference("distributions")
def test_agrees_with_r(case):
    distribution = getattr(rs.distributions, case["family"])(*case["parameters"])
    time = case["time"]
    spent, log_density = np.array(case["cumulative_hazard"]), np.array(case["log_density"])
    assert_close(distribution.cumulative_hazard(time), spent, **RELATIVE)
    assert_close(distribution.survival(time), np.exp(-spent), **RELATIVE)
    assert_close(distribution.density(time), np.exp(log_density), **RELATIVE)
    assert_close(distribution.hazard(time), np.exp(log_density + spent), **RELATIVE)
    assert_close(distribution.quantile(case["q"]), case["quantile"], **RELATIVE)


@each_distribution
def test_the_identities_hold_far_into_the_tails(distribution):
    time = np.geomspace(1e-60, 1e100, 20_001)
    spent, survival = distribution.cumulative_hazard(time[:12_000]), distribution.survival(time)
    assert_close(survival[:12_000], np.exp(-spent), rtol=1e-13, atol=1e-300)
    time, survival = time[survival > 1e-200], survival[survival > 1e-200]
    assert survival.min() < 1e-180
    hazard = distribution.density(time) / survival
    assert_close(distribution.hazard(time), hazard, rtol=1e-11, atol=1e-300)


@each_distribution
def test_the_hazard_is_the_slope_of_the_cumulative_hazard_where_survival_is_zero(distribution):
    time, step = np.array([1e12, 1e30]), 1e-5
    above, below = (distribution.cumulative_hazard(time * (1 + s)) for s in (step, -step))
    assert_close(distribution.hazard(time), (above - below) / (2 * step * time), rtol=1e-7, atol=0)


@each_distribution
def test_a_sample_follows_the_distribution_and_its_seed(distribution):
    times = distribution.sample(20_000, seed=1)
    shares = 1 - distribution.survival(np.sort(times))
    assert np.abs(shares - np.arange(1, 20_001) / 20_000).max() < 1.63 / math.sqrt(20_000)
    assert (times == distribution.sample(20_000, np.random.default_rng(1))).all()
    assert distribution.sample(0).shape == (0,)


@each_distribution
def test_values_keep_their_shape(distribution):
    assert (distribution.survival(0), distribution.cumulative_hazard(0)) == (1.0, 0.0)
    assert distribution.quantile(0) == 0
    assert type(distribution.survival(2)) is float
    grid = np.arange(6).reshape(2, 3).T
    assert distribution.survival(grid)[2, 0] == distribution.survival(2)
    assert distribution.survival(pl.Series([2.0])).tolist() == [distribution.survival(2)]
    assert pickle.loads(pickle.dumps(distribution)) == distribution


def test_the_hazard_at_zero_is_its_limit():
    for family in (Weibull, LogLogistic):
        hazards = [family(shape, 4).hazard(0) for shape in (0.5, 1, 2)]
        assert hazards == pytest.approx([math.inf, 0.25, 0])
    assert LogNormal(0, 3).density(0) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Weibull(0, 1), "shape must be above 0"),
        (lambda: LogNormal(math.nan, 1), "mu must be a finite number"),
        (lambda: Exponential(1).survival([1, -2]), "got -2 at position 1"),
        (lambda: Exponential(1).hazard(math.nan), "finite"),
        (lambda: Exponential(1).density("3"), "number"),
        (lambda: Exponential(1).quantile(1), "below 1"),
        (lambda: Exponential(1).sample(2.5), "size"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(rs.DataError, match=message):
        call()
