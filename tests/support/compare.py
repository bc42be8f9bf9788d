"""Comparisons in which null matches only null, and NaN or infinity in a result never passes."""

from collections.abc import Mapping

import numpy as np
import polars as pl
import pytest


def assert_close(actual, expected, *, rtol: float = 1e-8, atol: float = 1e-13, name: str = ""):
    """`expected` may mark a missing value by None or by NaN; `actual` only by None."""
    if isinstance(actual, pl.Series):
        missing = actual.is_null().to_numpy()
        values = actual.cast(pl.Float64).to_numpy()
    else:
        missing = np.equal(np.asarray(actual), None)
        values = np.asarray(actual, dtype=float)
    assert np.isfinite(values[~missing]).all(), f"{name} holds NaN or infinity"
    expected = np.asarray(expected, dtype=float)
    assert values.shape == expected.shape, name
    np.testing.assert_allclose(values, expected, rtol=rtol, atol=atol, err_msg=name)


def assert_columns(actual, expected: Mapping, **tolerance):
    """Every expected column is in `actual`, a DataFrame or a mapping."""
    for name, values in expected.items():
        assert_close(actual[name], values, name=name, **tolerance)


def assert_fields(result, expected: Mapping, **tolerance):
    """Every expected value is an attribute of `result`."""
    assert_columns({name: getattr(result, name) for name in expected}, expected, **tolerance)


def assert_covariance(actual, expected, *, rtol: float = 1e-8):
    """Compares on the scale of correlations, since an entry near 0 has no relative accuracy."""
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_close(actual / scale, expected / scale, rtol=0, atol=rtol, name="covariance")


def assert_same_numbers(actual: Mapping, expected: Mapping, *, rtol: float):
    """Two outputs of `Estimator.numbers` agree.

    Values much smaller than the largest of their column are differences, such as a lower limit
    near 0, and are held to the rounding error of that largest value.
    """
    assert actual.keys() == expected.keys()
    for name, values in expected.items():
        assert actual[name].shape == values.shape, name
        assert not np.isinf(values).any(), f"{name} holds infinity"
        largest = np.nanmax(np.abs(values), initial=0)
        np.testing.assert_allclose(actual[name], values, rtol, rtol * largest, err_msg=name)


def to_digits(expected, decimals: int = 7):
    """Equal to a value that was rounded to `decimals` places."""
    return pytest.approx(expected, rel=0, abs=0.5 * 10.0**-decimals)


def assert_mentions(caught: pytest.ExceptionInfo, *parts: str):
    message = str(caught.value)
    for part in parts:
        assert part in message
