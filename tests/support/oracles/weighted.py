"""Curves and tests as functions of the rows' masses, and the jackknife as their derivative."""

import numpy as np

from support.oracles.rows import Rows, each_stratum


def jackknife(statistic, mass: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The root of Σ over units of (d statistic / d log mass)², by a complex step."""
    slopes = influences(statistic, mass, unit)
    return np.sqrt((slopes**2).sum(axis=0))


def influences(statistic, mass: np.ndarray, unit: np.ndarray) -> np.ndarray:
    step = 1e-30
    masses = (mass * (1 + 1j * step * (unit == one)) for one in np.unique(unit))
    return np.array([np.imag(statistic(moved)) / step for moved in masses])


def _product(mask: np.ndarray, values: np.ndarray) -> np.ndarray:
    """mask @ values. BLAS would share even a small complex product among threads, slowly."""
    return (mask * values).sum(axis=-1)


def hazards(rows: Rows, mass: np.ndarray, times: np.ndarray) -> np.ndarray:
    """d/n at each of `times`; 0 where nobody is at risk."""
    n = _product((rows.entry < times[:, None]) & (times[:, None] <= rows.time), mass)
    d = _product((rows.time == times[:, None]) & rows.event, mass)
    return d / np.where(n == 0, 1, n)


def survival(rows: Rows, mass: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.cumprod(1 - hazards(rows, mass, times))


def rmst(rows: Rows, mass: np.ndarray, tau: float, start: float = -1):
    times = np.unique(rows.time[(start < rows.time) & (rows.time < tau)])
    return np.diff([0, *times, tau]) @ np.append(1, survival(rows, mass, times))


def life_table(rows: Rows, mass: np.ndarray, breaks, continued: np.ndarray) -> dict:
    """`continued` marks rows after which their subject has another."""
    start, end = np.array(breaks)[:-1, None], np.array(breaks)[1:, None]
    handed_on = continued & ~rows.event
    there = (rows.entry <= start) & np.where(handed_on, start < rows.time, start <= rows.time)
    ends = (start <= rows.time) & (rows.time < end)
    joins = (start < rows.entry) & (rows.entry <= end)
    leaves = np.where(handed_on, (start < rows.time) & (rows.time <= end), ends & ~rows.event)
    n, d = (there + joins / 2 - leaves / 2) @ mass, (ends & rows.event) @ mass
    return {
        "n_enter": there @ mass,
        "n_event": d,
        "n_censor": (ends & ~rows.event & ~continued) @ mass,
        "n_risk": n,
        "survival": np.cumprod(1 - d / n),
    }


def time_weights(weighting, n: np.ndarray, d: np.ndarray) -> np.ndarray:
    match weighting:
        case None:
            return np.ones(len(n))
        case "gehan":
            return n
        case "tarone-ware":
            return np.sqrt(n)
        case "peto":
            return np.cumprod(1 - d / (n + 1))
    before = np.append(1, np.cumprod(1 - d / n))[:-1]
    return before ** weighting[0] * (1 - before) ** weighting[1]


def logrank(rows: Rows, groups, strata, weighting, mass=None, unit=None) -> dict:
    """Hypergeometric without `unit`. With it, the jackknife of the scores at fixed time weights."""
    groups, mass = np.asarray(groups), np.ones(len(rows)) if mass is None else mass
    member = (groups[:, None] == np.unique(groups)).astype(float)
    parts, covariance = [], 0
    for chosen in each_stratum(strata, len(rows)):
        times, inside = rows[chosen].event_times()[:, None], np.isin(np.arange(len(rows)), chosen)
        at_risk = inside & (rows.entry < times) & (times <= rows.time)
        failing = at_risk & rows.event & (times == rows.time)
        n, d = at_risk @ mass, failing @ mass
        weight = time_weights(weighting, n, d)
        parts.append((weight, at_risk, failing))
        share = (at_risk * mass) @ member / n[:, None]
        spread = weight**2 * d * (n - d) / np.maximum(n - 1, 1)
        covariance += np.diag(spread @ share) - share.T @ (spread[:, None] * share)

    def observed(mass):
        return sum(weight @ failing * mass @ member for weight, _, failing in parts)

    def expected(mass):
        hazard = sum(
            _product(y.T, w * _product(dn, mass) / _product(y, mass)) for w, y, dn in parts
        )
        return hazard * mass @ member

    if unit is not None:
        slopes = influences(lambda mass: observed(mass) - expected(mass), mass, unit)
        covariance = slopes.T @ slopes
    score = (observed(mass) - expected(mass))[1:]
    return {
        "table": {"observed": observed(mass), "expected": expected(mass)},
        "covariance": covariance,
        "statistic": score @ np.linalg.solve(covariance[1:, 1:], score),
    }
