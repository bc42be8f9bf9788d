"""Cutting all rows at the same times."""

import polars as pl

from riskset import _native
from riskset._base import errors
from riskset._base.errors import DataError
from riskset._base.slips import advising
from riskset._base.types import Data, Numbers
from riskset._data.surv import Surv, outcome_of
from riskset._reshape.follow_up import FollowUp


@advising
def split_at(data: Data, y: Surv, cuts: Numbers) -> pl.DataFrame:
    """Cut every row's follow-up at the same times, as for effects that change with time.

    Read the result with `Surv("stop", "event", entry="start", id=...)`, and the same `counts` and
    `weights`: every estimate is then that of the rows before they were cut.

    Args:
        data: The table.
        y: The outcome. With competing causes, `event` holds the cause.
        cuts: Times in the outcome's unit, in any order.

    Returns:
        The pieces of each row in turn. `start, stop, event` replace the columns that the outcome's
        times and event come from, and `id` is added, as the row's number, if the outcome has none.
        Without `entry`, a row starts at 0; or at −∞ if any time is 0, which keeps it at risk then.
    """
    outcome, times = outcome_of(y), errors.times("cuts", cuts)
    follow_up = FollowUp.read("split_at", data, outcome)
    start, stop = follow_up.spans.select("start", "stop")
    pieces = follow_up.pieces(
        _native.split_spans(start=start, stop=stop, cuts=times, tolerance=outcome.tolerance)
    )
    table = follow_up.table(pieces)
    if outcome.has("id"):
        return table
    if "id" in table.columns:
        raise DataError(
            "split_at adds a column 'id', but the data have one. If it marks subjects, say so with "
            'Surv(..., id="id"); otherwise rename it'
        )
    return table.insert_column(0, pieces["row"].alias("id"))
