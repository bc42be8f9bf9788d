"""The natural cubic spline basis, as a cubic for each stretch between knots.

The basis is the usual one: the cubic B-splines but the first, turned by the Householder
reflections that single out zero curvature at both boundary knots. So coefficients match R's `ns`.
"""

from collections.abc import Sequence

import numpy as np

from riskset._base.types import Matrix


def natural_basis(knots: Sequence[float]) -> Matrix:
    """The coefficients of u, u² and u³ from each knot on, where u is the distance past the knot.

    Its axes are knot, power and basis function. Every function is 0 at the first knot.
    """
    pieces = _b_splines(knots)[:, :, 1:]
    width = knots[-1] - knots[-2]
    _, slope, square, cube = pieces[-1]
    curvatures = np.stack([2 * pieces[0, 2], 2 * square + 6 * cube * width], axis=1)
    natural = np.linalg.qr(curvatures, mode="complete").Q[:, 2:]
    beyond = np.zeros_like(pieces[:1, 1:])
    beyond[0, 0] = slope + (2 * square + 3 * cube * width) * width
    basis: Matrix = np.concatenate([pieces[:, 1:], beyond]) @ natural
    return basis


def _b_splines(knots: Sequence[float]) -> Matrix:
    """De Boor's recurrence on polynomials. The axes are stretch, power and B-spline."""
    padded = np.array([knots[0]] * 3 + list(knots) + [knots[-1]] * 3)
    stretches = len(knots) - 1
    starts = np.array(knots[:-1])[:, None, None]
    splines = np.zeros((stretches, 4, len(padded) - 1))
    splines[np.arange(stretches), 0, np.arange(stretches) + 3] = 1.0
    for degree in (1, 2, 3):
        low, high = padded[:-degree], padded[degree:]
        scaled = splines / np.where(high > low, high - low, 1.0)
        # Multiplying by x − low = u + (start − low) moves each power up by one.
        rising = np.roll(scaled, 1, axis=1) + (starts - low) * scaled
        splines = rising[:, :, :-1] + (splines - rising)[:, :, 1:]
    return splines


def quantile_knots(values: Matrix, counts: Matrix | None, df: int) -> list[float]:
    """The df − 1 evenly spaced quantiles of the repeated values, by linear interpolation."""
    shares = np.arange(1, df) / df
    if counts is None:
        return [float(knot) for knot in np.quantile(values, shares)]
    order = np.argsort(values)
    ends = np.cumsum(counts[order])
    places = (ends[-1] - 1) * shares
    below, above = (
        values[order[np.searchsorted(ends, place, side="right")]]
        for place in (np.floor(places), np.ceil(places))
    )
    return [float(knot) for knot in below + (places % 1) * (above - below)]
