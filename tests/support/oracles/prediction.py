"""A Cox model's predictions, one step at a time, from the rows and the coefficients."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Steps:
    """One subject's hazard at each event time, with what its variance needs."""

    time: np.ndarray
    hazard: np.ndarray
    variance: np.ndarray
    # The derivative of each step by the coefficients.
    gradient: np.ndarray

    def between(self, given: float | None, at: float) -> np.ndarray:
        return (self.time > (-1 if given is None else given)) & (self.time <= at)

    def survival(self, at: float, given: float | None = None) -> float:
        return np.exp(-self.hazard[self.between(given, at)].sum())

    def std_error(self, at: float, covariance: np.ndarray) -> float:
        steps = self.between(None, at)
        gradient = self.gradient[steps].sum(axis=0)
        variance = self.variance[steps].sum() + gradient @ covariance @ gradient
        return self.survival(at) * np.sqrt(variance)

    def quantile(self, q: float, given: float | None = None) -> float | None:
        return next((t for t in self.time if self.survival(t, given) <= 1 - q), None)

    def rmst(self, tau: float, given: float | None = None) -> float:
        edges = np.array([0, *self.time[self.time < tau], tau])
        return np.diff(edges) @ [self.survival(t, given) for t in edges[:-1]]


def steps(entry, time, event, x, beta, subject, *, weights=None, ties: str = "efron") -> Steps:
    """Tied events share their mean weight, and the variance has their mean squared weight."""
    weights = np.ones(len(time)) if weights is None else weights
    away = x - subject
    risk = weights * np.exp(away @ beta)
    times, rows = np.unique(time[event]), []
    for t in times:
        at_risk, failing = (entry < t) & (t <= time), event & (time == t)
        d, w = failing.sum(), weights[failing]
        left = [risk * (at_risk - failing * (j / d if ties == "efron" else 0)) for j in range(d)]
        hazard = sum(w.mean() / r.sum() for r in left)
        variance = sum((w**2).mean() / r.sum() ** 2 for r in left)
        rows.append((hazard, variance, -sum(w.mean() * (r @ away) / r.sum() ** 2 for r in left)))
    return Steps(times, *map(np.array, zip(*rows, strict=True)))
