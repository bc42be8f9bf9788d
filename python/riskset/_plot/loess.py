"""Cleveland's (1979) locally weighted straight lines, without the robustness steps."""

import numpy as np

from riskset._base.types import Matrix
from riskset._plot import thin


def loess(x: Matrix, y: Matrix, weights: Matrix, at: Matrix, span: float) -> Matrix:
    """At each of `at`, the line through the nearest share `span` of the weight, by tricube.

    Beyond a few thousand points, those in a narrow cell of x are first pooled at their mean.
    """
    if len(x) > thin.CELLS:
        cells = thin.cell(x, thin.CELLS)
        sums = np.array([np.bincount(cells, weights * v) for v in (1.0, x, y)], dtype=np.float64)
        weights, x, y = sums[:, sums[0] > 0]
        x, y = x / weights, y / weights
    offset = x - at[:, None]
    order = np.argsort(abs(offset), axis=1)
    within = (weights[order].cumsum(axis=1) < span * weights.sum() * (1 - 1e-12)).sum(axis=1)
    rows = np.arange(len(at))
    # The slack lets the farthest points count where all within reach are equally far.
    reach = abs(offset[rows, order[rows, within]]) * (1 + 1e-9) + np.finfo(float).tiny
    kernel = weights * (1 - (np.minimum(abs(offset), reach[:, None]) / reach[:, None]) ** 3) ** 3
    kernel /= kernel.sum(axis=1, keepdims=True)
    centre = (kernel * offset).sum(axis=1)
    centred = offset - centre[:, None]
    spread = (kernel * centred**2).sum(axis=1)
    sloped = spread > 1e-12 * reach**2
    slope = np.divide((kernel * centred) @ y, spread, out=np.zeros(len(at)), where=sloped)
    fitted: Matrix = kernel @ y - slope * centre
    return fitted
