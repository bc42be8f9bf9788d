"""Cox residuals, sandwiches and the test of proportional hazards, one risk set at a time.

Each risk set is measured from its riskiest row, so no shift or outlier costs any digits.
"""

from dataclasses import dataclass

import numpy as np

from support.oracles.curves import kaplan_meier
from support.oracles.rows import Rows, each_stratum


@dataclass(frozen=True)
class Parts:
    """The score and information of the columns x and then x·g(t), at the coefficients (β, 0)."""

    log_expected: np.ndarray
    scores: np.ndarray
    schoenfeld: np.ndarray
    information: np.ndarray


@dataclass(frozen=True)
class Problem:
    rows: Rows
    x: np.ndarray
    weights: np.ndarray
    offset: np.ndarray
    strata: np.ndarray | None
    # Each row's independent unit, numbered from 0.
    units: np.ndarray
    ties: str

    def parts(self, beta: np.ndarray, g: np.ndarray | None = None) -> Parts:
        """`g` holds the transform of each row's own time."""
        rows, (n, p) = self.rows, self.x.shape
        g = np.zeros(n) if g is None else g
        log_expected, scores = np.full(n, -np.inf), np.zeros((n, 2 * p))
        schoenfeld, information = np.zeros((n, p)), np.zeros((2 * p, 2 * p))
        for stratum in each_stratum(self.strata, n):
            own = rows[stratum]
            for time in own.event_times():
                at = stratum[(own.entry < time) & (time <= own.time)]
                dying = rows.event[at] & (rows.time[at] == time)
                w, d = self.weights[at], dying.sum()
                top = at[np.argmax(self.x[at] @ beta + self.offset[at] + np.log(w))]
                x = self.x[at] - self.x[top]
                eta = x @ beta + (self.offset[at] - self.offset[top])
                z = np.hstack([x, x * g[at[dying][0]]])
                for k in range(d):
                    present = 1 - dying * (k / d if self.ties == "efron" else 0)
                    total = w @ (present * np.exp(eta))
                    logs = eta + np.log(present * w[dying].mean() / total)
                    hazard = np.exp(logs)
                    deviation = z - (w * hazard) @ z / w[dying].mean()
                    log_expected[at] = np.logaddexp(log_expected[at], logs)
                    scores[at] += (dying / d - hazard)[:, None] * deviation
                    schoenfeld[at[dying]] += deviation[dying, :p] / d
                    information += (deviation.T * (w * hazard)) @ deviation
        return Parts(log_expected, scores, schoenfeld, information)

    def meat(self, scores: np.ndarray) -> np.ndarray:
        sums = np.zeros((self.units.max() + 1, scores.shape[1]))
        np.add.at(sums, self.units, self.weights[:, None] * scores)
        return sums.T @ sums

    def diagnostics(self, beta: np.ndarray) -> dict:
        """`step` is Newton's from `beta`, and so 0 at the maximum."""
        p, rows, parts = len(beta), self.rows, self.parts(beta)
        scores, inverse = parts.scores[:, :p], np.linalg.inv(parts.information[:p, :p])
        martingale = rows.event - np.exp(parts.log_expected)
        half = -martingale - np.where(rows.event, parts.log_expected, 0)
        events = np.flatnonzero(rows.event)
        events = events[np.argsort(rows.time[events], kind="stable")]
        schoenfeld = parts.schoenfeld[events]
        return {
            "step": inverse @ (self.weights @ scores),
            "covariance": inverse,
            "sandwich": inverse @ self.meat(scores) @ inverse,
            "events": events,
            "martingale": martingale[:, None],
            "deviance": (np.sign(martingale) * np.sqrt(2 * np.maximum(half, 0)))[:, None],
            "score": scores,
            "dfbeta": self.weights[:, None] * scores @ inverse,
            "schoenfeld": schoenfeld,
            "scaled_schoenfeld": self.weights[events].sum() * schoenfeld @ inverse + beta,
        }

    def robust_score(self) -> float:
        p = self.x.shape[1]
        scores = self.parts(np.zeros(p)).scores[:, :p]
        return _form(self.meat(scores), self.weights @ scores)

    def trend(self, beta: np.ndarray, transform: str, *, robust: bool) -> dict:
        """The statistic of each coefficient and then of all, and each `rho`."""
        p, event, g = len(beta), self.rows.event, self._transformed(transform)
        parts = self.parts(beta, g - g[event].mean())
        information = parts.information
        inverse = np.linalg.inv(information[:p, :p])
        efficient = np.hstack([-information[p:, :p] @ inverse, np.eye(p)])
        middle = self.meat(parts.scores) if robust else information
        variance = efficient @ middle @ efficient.T
        score = efficient @ (self.weights @ parts.scores)
        scaled = parts.schoenfeld[event] @ inverse
        spread = np.cov(g[event], scaled.T, aweights=self.weights[event], ddof=0)
        return {
            "statistics": [*(score**2 / variance.diagonal()), _form(variance, score)],
            "rho": spread[0, 1:] / np.sqrt(spread[0, 0] * spread.diagonal()[1:]),
        }

    def _transformed(self, transform: str) -> np.ndarray:
        time = self.rows.time
        if transform == "km":
            curve = kaplan_meier(self.rows)
            return 1 - np.append(1, curve["survival"])[np.searchsorted(curve["time"], time)]
        if transform == "rank":
            ordered = np.sort(time)
            return (np.searchsorted(ordered, time) + np.searchsorted(ordered, time, "right")) / 2
        return np.log(time) if transform == "log" else time


def _form(matrix: np.ndarray, vector: np.ndarray) -> float:
    return vector @ np.linalg.solve(matrix, vector)
