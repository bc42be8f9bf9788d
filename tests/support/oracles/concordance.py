"""Harrell's C by looking at every pair, with its infinitesimal-jackknife error."""

import numpy as np

from support.oracles.rows import Rows, each_stratum


def concordance(rows: Rows, risk, *, strata=None, subjects=None) -> dict:
    risk = np.asarray(risk)
    counts = dict.fromkeys(["concordant", "discordant", "tied_risk", "tied_time"], 0.0)
    # For each row, the number of pairs that hold it and their share of the numerator of C.
    pairs, credit = np.zeros(len(rows)), np.zeros(len(rows))
    for chosen in each_stratum(strata, len(rows)):
        part, scores = rows[chosen], risk[chosen]
        part_pairs, part_credit = np.zeros(len(part)), np.zeros(len(part))
        for i in np.flatnonzero(part.event):
            t = part.time[i]
            together = part.event & (part.time == t)
            outlives = (part.entry < t) & (t <= part.time) & ~together
            lower, equal = outlives & (scores < scores[i]), outlives & (scores == scores[i])
            n, n_lower, n_equal = map(np.count_nonzero, (outlives, lower, equal))
            counts["concordant"] += n_lower
            counts["discordant"] += n - n_lower - n_equal
            counts["tied_risk"] += n_equal
            counts["tied_time"] += (np.count_nonzero(together) - 1) / 2
            part_pairs += outlives
            part_credit += lower
            part_credit[equal] += 0.5
            part_pairs[i] += n
            part_credit[i] += n_lower + n_equal / 2
        pairs[chosen], credit[chosen] = part_pairs, part_credit

    total = pairs.sum() / 2
    if total == 0:
        return counts | {"estimate": np.nan, "std_error": np.nan}
    estimate = credit.sum() / 2 / total
    influence = (credit - estimate * pairs) / total
    if subjects is not None:
        influence = np.bincount(np.unique(np.asarray(subjects), return_inverse=True)[1], influence)
    return counts | {"estimate": estimate, "std_error": np.sqrt(influence @ influence)}
