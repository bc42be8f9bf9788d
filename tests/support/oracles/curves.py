"""The risk table, Kaplan-Meier with Greenwood's error, and Nelson-Aalen."""

import numpy as np
from scipy import special

from support.oracles.rows import Rows


def risk_table(rows: Rows) -> dict:
    times, exits = np.unique(rows.time, return_counts=True)
    ones = np.ones(len(rows))
    events = rows.sum_of_events(ones, times)
    return {
        "time": times,
        "n_risk": rows.sum_at_risk(ones, times),
        "n_event": events,
        "n_censor": exits - events,
    }


def kaplan_meier(rows: Rows, interval: str = "log", level: float = 0.95) -> dict:
    table = risk_table(rows)
    n, d = table["n_risk"], table["n_event"]
    s = np.cumprod(1 - d / n)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        error = np.where(s > 0, s * np.sqrt(np.cumsum(d / (n * (n - d)))), 0)
        margin = special.ndtri((1 + level) / 2) * error
        lower, upper = (
            np.select([s == 0, s == 1], [np.nan, 1], np.clip(_limit(interval, s, step), 0, 1))
            for step in (-margin, margin)
        )
    return table | {"survival": s, "std_error": error, "lower": lower, "upper": upper}


def _limit(interval: str, s: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The delta method on the scale g: g⁻¹(g(S) + g′(S) · step)."""
    match interval:
        case "plain":
            return s + step
        case "log":
            return np.exp(np.log(s) + step / s)
        case "log-log":
            return np.exp(-np.exp(np.log(-np.log(s)) + step / (s * np.log(s))))
        case "logit":
            return special.expit(special.logit(s) + step / (s * (1 - s)))
        case "arcsin":
            angle = np.arcsin(np.sqrt(s)) + step / (2 * np.sqrt(s * (1 - s)))
            return np.sin(np.clip(angle, 0, np.pi / 2)) ** 2
    raise ValueError(interval)


def quantile(table: dict, q: float) -> dict:
    """The first time at which the curve, and each edge of its band, is at or below 1 − q."""

    def first(column):
        reached = table["time"][table[column] <= 1 - q + 1e-12]
        return reached[0] if len(reached) else np.nan

    return {"time": first("survival"), "lower": first("lower"), "upper": first("upper")}


def nelson_aalen(rows: Rows, interval: str = "log", level: float = 0.95) -> dict:
    table = risk_table(rows)
    n, d = table["n_risk"], table["n_event"]
    hazard, error = np.cumsum(d / n), np.sqrt(np.cumsum(d / n**2))
    margin = special.ndtri((1 + level) / 2) * error
    if interval == "plain":
        lower, upper = np.maximum(hazard - margin, 0), hazard + margin
    else:
        factor = np.exp(margin / np.where(hazard > 0, hazard, 1))
        lower, upper = hazard / factor, hazard * factor
    return table | {
        "cumulative_hazard": hazard,
        "std_error": error,
        "lower": lower,
        "upper": upper,
        "survival": np.exp(-hazard),
    }
