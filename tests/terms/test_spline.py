"""The spline basis and its default knots."""

import numpy as np
import pytest

from riskset._terms.spline import natural_basis, quantile_knots
from support.compare import assert_close


def at_second_knot(knots):
    return (knots[1] - knots[0]) ** np.arange(1, 4) @ natural_basis(knots)[0]


@pytest.mark.parametrize(
    ("knots", "expected"),
    [
        # R: ns(k[2], knots = k[2:3], Boundary.knots = k[c(1, 4)])
        ((1.0, 3.0, 6.0, 10.0), [-0.1031827, 0.5281968, -0.3361252]),
        ((34.0, 55.0, 64.0, 81.0), [0.09268385, 0.5566783, -0.3365962]),
    ],
)
def test_four_knots_give_the_basis_of_r(knots, expected):
    assert_close(at_second_knot(knots), expected, rtol=1e-6)


def test_four_knots_keep_the_basis_that_saved_models_use():
    """Here rounding turns the basis away from R's. The values are those of release 0.1.0."""
    expected = [0.27668548, -0.5040133, 0.30334134]
    assert_close(at_second_knot((10.0, 25.0, 47.0, 90.0)), expected, rtol=1e-7)


@pytest.mark.parametrize("n", [1, 2, 5, 200])
@pytest.mark.parametrize("df", [1, 4, 9])
def test_knots_are_the_quantiles_of_the_repeated_values(n, df):
    rng, shares = np.random.default_rng(n), np.arange(1, df) / df
    values, counts = rng.normal(size=n).round(1), rng.integers(1, 4, n)
    assert quantile_knots(values, None, df) == np.quantile(values, shares).tolist()
    expected = np.quantile(np.repeat(values, counts), shares)
    assert_close(quantile_knots(values, counts.astype(float), df), expected)
