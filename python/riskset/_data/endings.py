"""Counts of rows whose ending is missing or a placeholder, for the warnings of `Findings`."""

from typing import Any

import numpy as np
import polars as pl

from riskset._data.frames import TICKS_A_SECOND, evaluate, nan_as_null
from riskset._data.outcome import Outcome, is_ended


def losses(frame: pl.DataFrame, outcome: Outcome) -> dict[str, Any]:
    """What dropping every row of `frame` does to the censored rows."""
    roles = {role: evaluate(frame, column)[0] for role, column in outcome.columns}
    source = frame.get_column(outcome.source or "", default=None)
    return losses_among(outcome, roles, source, np.full(frame.height, np.nan))


def losses_among(
    outcome: Outcome, roles: dict[str, pl.Series], source: pl.Series | None, events: Any
) -> dict[str, Any]:
    """What `missing="drop"` does to the censored rows. `events` is NaN where it drops one."""
    if outcome.kind == "interval":
        return {}
    is_dropped, ended = np.isnan(events), np.ones(len(events))
    if outcome.cause is not None and source is not None:
        [any_cause] = evaluate(source.to_frame(), is_ended(source.name, outcome.censored))
        events = ended = any_cause.cast(pl.Float64).to_numpy()
    elif "event" in roles:
        ended = roles["event"].cast(pl.Float64).to_numpy()
    end = roles["time" if "time" in roles else "end_date"]
    is_open = nan_as_null(end).is_null().to_numpy()
    if "until_date" in roles:
        ended = np.where(is_open, 0.0, ended)
    else:
        ended = np.where(is_open & ((ended != 1) | ("event" not in roles)), np.nan, ended)
    return {
        "n_censored": int((events[~is_dropped] == 0).sum()),
        "n_lost": int((ended[is_dropped] != 1).sum()),
        "n_unknown": int(np.isnan(ended[is_dropped]).sum()),
    }


def count_endless(ends: pl.Series) -> int:
    """How many of the dates are 9999-12-31, which databases use for no end."""
    if not ends.dtype.is_temporal():
        return 0
    ticks_a_day = 86_400 * TICKS_A_SECOND.get(getattr(ends.dtype, "time_unit", ""), 0) or 1
    # A day earlier, to allow for time zones.
    first, ticks = 2_932_895 * ticks_a_day, ends.to_physical()
    return int((ticks >= first).sum()) if int(ticks.max() or 0) >= first else 0  # type: ignore[arg-type]
