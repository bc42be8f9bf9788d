"""Metrics of one cause as functions of the rows' masses, and their errors by differentiation.

`cause` is 0 for censoring, 1 for the cause that is judged, and anything else for another.
"""

import numpy as np


def uncensored(time, cause, mass, at, *, before=False):
    """G at each of `at`, or just before. At a tied time the events have already left."""
    times = np.unique(time[cause == 0])
    spared = (time > times[:, None]) @ mass
    factors = spared / (spared + ((time == times[:, None]) & (cause == 0)) @ mass)
    products = np.concatenate([[1], np.cumprod(factors)])
    return products[np.searchsorted(times, at, side="left" if before else "right")]


def _weights(time, cause, mass, at):
    ended = (cause > 0) / uncensored(time, cause, mass, time, before=True)
    return mass * np.where(time > at, 1 / uncensored(time, cause, mass, at), ended)


def _credit(risk):
    return (risk[:, None] > risk) + (risk[:, None] == risk) / 2


def brier(time, cause, mass, incidence, at):
    is_case = (time <= at) & (cause == 1)
    return _weights(time, cause, mass, at) @ (is_case - incidence) ** 2 / mass.sum()


def auc(time, cause, mass, risk, at):
    is_case, weights = (time <= at) & (cause == 1), _weights(time, cause, mass, at)
    pairs = np.outer(weights * is_case, weights * ~is_case)
    return (pairs * _credit(risk)).sum() / pairs.sum()


def pair_weights(time, cause, mass, strata, *, uno, tau):
    """What each pair counts for, with the event as the row and its partner as the column."""
    before = np.ones(len(time))
    for key in np.unique(strata) if uno else []:
        own = strata == key
        before[own] = uncensored(time[own], cause[own], mass[own], time[own], before=True)
    at_risk = (time > time[:, None]) | ((time == time[:, None]) & (cause != 1))
    had_another = (time < time[:, None]) & (cause > 1)
    partners = (at_risk / before[:, None] + had_another / before) * (strata == strata[:, None])
    return ((cause == 1) * (time <= tau) / before)[:, None] * partners


def concordance(weights, mass, risk):
    pairs = weights * np.outer(mass, mass)
    return (pairs * _credit(risk)).sum() / pairs.sum()


def std_error(statistic, mass, clusters):
    """The infinitesimal jackknife's, with derivatives by a complex step, which are exact."""
    steps = (1 + 1e-30j * (clusters == key) for key in np.unique(clusters))
    return np.linalg.norm([statistic(mass * step).imag / 1e-30 for step in steps])
