"""The natural cubic spline basis, and its default knots."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from riskset import _native
from riskset._base.types import Matrix


def natural_basis(knots: Sequence[float]) -> Matrix:
    """The coefficients of u, u² and u³ from each knot on, where u is the distance past the knot.

    Its axes are knot, power and basis function. Every function is 0 at the first knot.
    """
    return np.frombuffer(_native.natural_basis(knots)).reshape(len(knots), 3, -1)


def quantile_knots(values: Matrix, counts: Matrix | None, df: int) -> list[float]:
    """The df − 1 evenly spaced quantiles of the repeated values, by linear interpolation."""
    repeats = None if counts is None else pl.Series(counts)
    return _native.quantile_knots(pl.Series(values), counts=repeats, df=df)
