"""Cox's partial likelihood, one term for each event, maximised by Newton's method."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from support.oracles.rows import Rows, each_stratum


@dataclass
class _Likelihood:
    value: float
    score: np.ndarray
    information: np.ndarray
    times: list[np.ndarray]
    hazards: list[np.ndarray]


def design_matrix(data: pl.DataFrame, covariates: list[str]) -> np.ndarray:
    """Text columns become indicators of every level but the first in sorted order."""
    columns = []
    for column in data.select(covariates):
        if column.dtype == pl.String:
            columns += [column == level for level in column.unique().sort()[1:]]
        else:
            columns.append(column)
    return np.column_stack([column.cast(pl.Float64).to_numpy() for column in columns])


def cox(rows: Rows, x: np.ndarray, *, strata=None, offset=None, ties: str = "efron") -> dict:
    mean = x.mean(axis=0)
    offset = np.zeros(len(rows)) if offset is None else np.asarray(offset)
    parts = [(rows[i], x[i] - mean, offset[i]) for i in each_stratum(strata, len(rows))]

    beta = np.zeros(x.shape[1])
    null = fitted = _likelihood(parts, beta, ties)
    for _ in range(50):
        step = np.linalg.solve(fitted.information, fitted.score)
        if step @ fitted.score < 1e-21:
            break
        # A full step from zero overshoots when a covariate is very skewed.
        beta = beta + step / max(1, np.abs((x - mean) @ step).max() / 3)
        fitted = _likelihood(parts, beta, ties)
    else:
        raise ArithmeticError("the oracle did not converge")

    at_mean = np.concatenate(fitted.hazards)
    return {
        "estimate": beta,
        "covariance": np.linalg.inv(fitted.information),
        "log_likelihood": fitted.value,
        "null_log_likelihood": null.value,
        "likelihood_ratio": 2 * (fitted.value - null.value),
        "wald": beta @ fitted.information @ beta,
        "score": null.score @ np.linalg.solve(null.information, null.score),
        "baseline": {
            "time": np.concatenate(fitted.times),
            "mean": at_mean,
            "zero": at_mean * np.exp(-mean @ beta),
        },
    }


def _likelihood(parts, beta: np.ndarray, ties: str) -> _Likelihood:
    p = len(beta)
    total = _Likelihood(0.0, np.zeros(p), np.zeros((p, p)), [], [])
    for rows, x, offset in parts:
        eta = x @ beta + offset
        squares = (x[:, :, None] * x[:, None, :]).reshape(len(x), p * p)
        moments = np.exp(eta)[:, None] * np.column_stack([np.ones(len(x)), x, squares])

        # Efron: the j-th of d tied events sees the risk set less j/d of those events.
        times, d = np.unique(rows.time[rows.event], return_counts=True)
        slot = np.repeat(np.arange(len(times)), d)
        j = np.arange(len(slot)) - np.searchsorted(slot, slot)
        sums = rows.sum_at_risk(moments, times)[slot]
        if ties == "efron":
            sums -= (j / d[slot])[:, None] * rows.sum_of_events(moments, times)[slot]

        size = sums[:, 0]
        means = sums[:, 1 : 1 + p] / size[:, None]
        second = sums[:, 1 + p :] / size[:, None]
        total.value += eta[rows.event].sum() - np.log(size).sum()
        total.score += x[rows.event].sum(axis=0) - means.sum(axis=0)
        total.information += second.sum(axis=0).reshape(p, p) - means.T @ means
        total.times.append(times)
        total.hazards.append(np.cumsum(np.bincount(slot, 1 / size, len(times))))
    return total
