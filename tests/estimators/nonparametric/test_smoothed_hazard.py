"""The kernel-smoothed hazard."""

import numpy as np
import polars as pl
import pytest

import riskset as rs
from support.cohorts import cohort
from support.compare import assert_close, assert_columns
from support.oracles import Rows, weighted
from support.tiny import D
from support.units import each_design, pieces

Y = rs.Surv("time", "event")


def kernel(steps: np.ndarray, time: float, bandwidth: float) -> np.ndarray:
    """Gasser and Müller's closed form, for follow-up from 0 to the last of `steps`."""
    x, q = (time - steps) / bandwidth, min(time / bandwidth, 1)
    if steps[-1] - time < bandwidth:
        x, q = -x, (steps[-1] - time) / bandwidth
    divisor = (1 + q) ** 4 * (19 - 18 * q + 3 * q**2)
    line = (64 * (2 - 4 * q + 6 * q**2 - 3 * q**3) + 240 * (1 - q) ** 2 * x) / divisor
    return 0.75 * np.maximum(1 - x**2, 0) * line / bandwidth


def test_equals_the_definition():
    data = cohort(400, grid="continuous")
    curve, times = rs.nelson_aalen(data, Y), [0, 3, 10, 41.5, 72, 78]
    steps, n, d = curve.table["time", "n_risk", "n_event"].to_numpy().T
    kernels = np.array([kernel(steps, time, 10) for time in times])
    table = curve.smoothed_hazard(times, bandwidth=10)
    assert table.columns == ["time", "hazard", "std_error", "lower", "upper"]
    hazard = np.maximum(kernels @ (d / n), 0)
    assert_columns(table, {"hazard": hazard, "std_error": np.sqrt(kernels**2 @ (d / n**2))})


@each_design
def test_robust_errors_are_the_derivative_by_each_unit(design):
    data, times = pieces("continuous"), [0.5, 4, 9, 17]
    rows, steps = Rows.of(data, entry=design.entry), np.unique(data["time"])
    kernels = np.array([kernel(steps, time, 3) for time in times])
    expected = weighted.jackknife(
        lambda mass: kernels @ weighted.hazards(rows, mass, steps),
        design.mass(data),
        design.unit(data),
    )
    curve = rs.nelson_aalen(data, design.y, cluster=design.cluster)
    assert_close(curve.smoothed_hazard(times, bandwidth=3)["std_error"], expected)


@pytest.mark.parametrize("bandwidth", [0.3, 5])
@pytest.mark.parametrize("late", [None, "entry", "start"])
def test_a_linear_hazard_is_recovered_up_to_both_ends(bandwidth, late):
    """Times are the quantiles of the hazard 1 + t, followed for one unit."""
    origin, cumulative = 50 if late else 0, -np.log1p(-(np.arange(20_000) + 0.5) / 20_000)
    time = np.sqrt(1 + 2 * cumulative) - 1
    data = {"time": origin + np.minimum(time, 1), "event": time < 1}
    y = rs.Surv("time", "event", entry=pl.lit(origin) if late == "entry" else None)
    curve = rs.nelson_aalen(data, y, start=origin if late == "start" else None)
    times = np.array([0, 0.1, 0.5, 0.9, 1])
    table = curve.smoothed_hazard(origin + times, bandwidth=bandwidth)
    assert_close(table["hazard"], 1 + times, rtol=2e-3)
    outside = [origin + 1.01, *[origin - 0.01] * bool(late)]
    assert curve.smoothed_hazard(outside, bandwidth=bandwidth)["hazard"].is_null().all()


@pytest.mark.parametrize("bandwidth", [0, -1, float("nan"), None])
def test_a_bad_bandwidth_is_refused(bandwidth):
    with pytest.raises(rs.DataError, match="bandwidth"):
        rs.nelson_aalen(D, rs.Surv("t", "e")).smoothed_hazard(2, bandwidth=bandwidth)
