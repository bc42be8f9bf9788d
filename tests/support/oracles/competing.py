"""Competing risks from their definitions, with a value for every pair of row and time."""

import numpy as np

from support.oracles.weighted import jackknife


def incidence(entry, time, cause, weight, code, times) -> np.ndarray:
    """The Aalen-Johansen estimate at `times`, which are all exit times. Weights may be complex."""
    survival, total, values = 1.0, 0.0, []
    for t in times:
        n_risk = weight[(entry < t) & (t <= time)].sum()
        total = total + survival * weight[(time == t) & (cause == code)].sum() / n_risk
        survival = survival * (1 - weight[(time == t) & (cause != 0)].sum() / n_risk)
        values.append(total)
    return np.array(values)


def jackknife_error(entry, time, cause, weight, unit, code, times) -> np.ndarray:
    return jackknife(lambda moved: incidence(entry, time, cause, moved, code, times), weight, unit)


def fine_gray(time, cause, x, beta, *, weight, offset, together=False) -> dict[str, np.ndarray]:
    """One stratum's terms for cause 1 at `beta`, with each row's `influence` on the score."""
    grid = np.unique(time)
    followed, ends = time[:, None] >= grid, time[:, None] == grid
    events, censorings = ends & (cause == 1)[:, None], ends & (cause == 0)[:, None]
    exposed = followed if together else followed & ~ends | censorings
    n_risk = weight @ exposed
    censoring_hazard = weight @ censorings / np.where(n_risk == 0, 1, n_risk)
    uncensored = np.concatenate([[1], np.cumprod(1 - censoring_hazard)[:-1]])
    lingers = ~followed & (cause > 1)[:, None]
    share = followed + lingers * uncensored / (ends @ uncensored)[:, None]

    eta = x @ beta + offset
    with np.errstate(divide="ignore"):
        logs = eta[:, None] + np.log(share)
    peak = logs.max(axis=0)
    risk = np.exp(logs - peak)
    total, d = weight @ risk, weight @ events
    gaps = x[:, None, :] - (risk.T * weight @ x / total[:, None])
    expected = risk * d / total

    own = np.einsum("it,itp->ip", events - expected, gaps)
    onwards = np.cumsum((expected[:, :, None] * gaps)[:, ::-1], axis=1)[:, ::-1]
    if not together:
        # The censorings at a time come after its events, and bear only on later steps.
        lingers, onwards = (
            ~exposed & (cause > 1)[:, None],
            np.pad(onwards[:, 1:], [(0, 0), (0, 1), (0, 0)]),
        )
        n_risk = weight @ (followed & ~ends)
    q = np.einsum("i,it,itp->tp", weight, lingers, onwards)
    through_weights = (
        (censorings - exposed * censoring_hazard) / np.where(n_risk == 0, 1, n_risk) @ q
    )
    return {
        "log_likelihood": weight @ (eta * (cause == 1)) - d @ (np.log(total) + peak),
        "score": np.einsum("i,it,itp->p", weight, events, gaps),
        "information": np.einsum("i,it,itp,itq->pq", weight, expected, gaps, gaps),
        "influence": own + through_weights,
    }
