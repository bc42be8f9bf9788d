"""The log-rank test, from the hypergeometric mean and covariance at each event time."""

import numpy as np

from support.oracles.rows import Rows, each_stratum


def logrank(rows: Rows, groups, strata=None) -> dict:
    groups = np.asarray(groups)
    member = (groups[:, None] == np.unique(groups)).astype(float)
    k = member.shape[1]
    observed, expected, covariance = np.zeros(k), np.zeros(k), np.zeros((k, k))
    for chosen in each_stratum(strata, len(rows)):
        part = rows[chosen]
        times = part.event_times()
        at_risk = part.sum_at_risk(member[chosen], times)
        events = part.sum_of_events(member[chosen], times)
        n, d = at_risk.sum(axis=1), events.sum(axis=1)
        share = at_risk / n[:, None]
        spread = d * (n - d) / np.maximum(n - 1, 1)
        observed += events.sum(axis=0)
        expected += d @ share
        covariance += np.diag(spread @ share) - share.T @ (spread[:, None] * share)

    values, vectors = np.linalg.eigh(covariance)
    informative = values > 1e-9
    terms = ((observed - expected) @ vectors)[informative] ** 2 / values[informative]
    return {
        "n": member.sum(axis=0),
        "observed": observed,
        "expected": expected,
        "covariance": covariance,
        "df": int(informative.sum()),
        "statistic": terms.sum() if informative.any() else np.nan,
    }
