"""The metrics of prediction from their definitions, a row or a pair at a time."""

import numpy as np

from support.oracles.rows import Rows


def uncensored(rows: Rows, weights, at: float, *, before: bool) -> float:
    """G(at), or G(at−). At a tied time the events have already left."""
    product = 1.0
    for time in np.unique(rows.time[~rows.event]):
        if time < at or (time == at and not before):
            censored = weights[~rows.event & (rows.time == time)].sum()
            product *= 1 - censored / (censored + weights[rows.time > time].sum())
    return product


def _before_each_row(rows: Rows, weights) -> np.ndarray:
    times, of_row = np.unique(rows.time, return_inverse=True)
    return np.array([uncensored(rows, weights, time, before=True) for time in times])[of_row]


def brier(rows: Rows, weights, survival, times) -> list[float]:
    before, scores = _before_each_row(rows, weights), []
    for at, predicted in zip(times, survival, strict=True):
        cases, controls = rows.event & (rows.time <= at), rows.time > at
        total = (weights * predicted**2 / before)[cases].sum()
        then = uncensored(rows, weights, at, before=False)
        total += (weights * (1 - predicted) ** 2)[controls].sum() / then if then else np.nan
        scores.append(total / weights.sum())
    return scores


def auc(rows: Rows, weights, risk, times) -> list[float]:
    as_case, areas = weights / _before_each_row(rows, weights), []
    credit = (risk[:, None] > risk) + (risk[:, None] == risk) / 2
    for at in times:
        pairs = np.outer(as_case * (rows.event & (rows.time <= at)), weights * (rows.time > at))
        areas.append((pairs * credit).sum() / pairs.sum() if pairs.any() else np.nan)
    return areas


def weighted_concordance(rows: Rows, weights, risk, *, strata, clusters, uno, tau) -> dict:
    """C from the matrix of all pairs, in which the event is the row and the survivor the column."""
    factor = rows.event * (rows.time <= tau) * 1.0
    for key in np.unique(strata) if uno else []:
        own = strata == key
        factor[own] /= _before_each_row(rows[own], weights[own]) ** 2
    time = rows.time[:, None]
    mass = np.outer(factor * weights, weights) * (strata[:, None] == strata)
    together = rows.event & (rows.time == time)
    pairs = mass * ((rows.entry < time) & (time <= rows.time) & ~together)
    higher, equal = risk[:, None] > risk, risk[:, None] == risk
    counts = {
        "concordant": pairs[higher].sum(),
        "discordant": pairs[~higher & ~equal].sum(),
        "tied_risk": pairs[equal].sum(),
        "tied_time": np.triu(mass * together, 1).sum(),
    }
    if not pairs.any():
        return counts | {"estimate": np.nan, "std_error": np.nan}
    estimate = (counts["concordant"] + counts["tied_risk"] / 2) / pairs.sum()
    residuals = pairs * (higher + equal / 2 - estimate) / pairs.sum()
    influence = np.bincount(clusters, residuals.sum(axis=0) + residuals.sum(axis=1))
    return counts | {"estimate": estimate, "std_error": np.sqrt(influence @ influence)}
