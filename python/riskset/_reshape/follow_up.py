"""Cutting follow-up into pieces.

Working tables hold times and row numbers only, so no name in a user's table can clash with them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from riskset import _native
from riskset._base.errors import DataError
from riskset._base.forks import require_polars_threads
from riskset._base.types import Data
from riskset._data.frames import Frame, col, roots
from riskset._data.outcome import Outcome
from riskset._data.rows import Rows, to_frame

OUTPUTS = ("start", "stop", "event")
_CARRIED_ROLES = ("id", "counts", "weights")


@dataclass(frozen=True)
class FollowUp:
    """A user's table, with its follow-up as numbers."""

    outcome: Outcome
    rows: Rows
    # The columns that every piece inherits, and the names of those that it does not.
    carried: pl.DataFrame
    replaced: set[str]
    # `row, start, stop, event`, for the rows that have no missing value.
    spans: pl.DataFrame

    @classmethod
    def read(cls, name: str, data: Data, outcome: Outcome) -> "FollowUp":
        outcome.require(name, "right", "competing")
        if outcome.entry_inclusive:
            raise DataError(
                f"{name} does not support entry_inclusive: a subject's pieces would overlap. Move "
                "the entry times a little earlier instead"
            )
        require_polars_threads()
        frame = Frame(data).collect()
        rows = Rows.read(frame, outcome)
        masses = [column for role, column in outcome.columns if role in ("counts", "weights")]
        if masses and rows.sample.kept() is not None:
            # Rows of no mass are cut like any other.
            rows = Rows.read_piece(frame, outcome.changed(counts=None, weights=None), number=masses)
        times = to_frame(rows.sample.follow_up()).with_row_index("row").drop_nulls("time")
        # An entry of −∞ comes back as null, like none at all.
        delayed = outcome.is_delayed
        origin = -np.inf if delayed or times["time"].min() == 0 else 0.0
        spans = times.select(
            "row", start=pl.col("entry").fill_null(origin), stop="time", event=pl.col("event") == 1
        )
        replaced = set(roots([c for role, c in outcome.columns if role not in _CARRIED_ROLES]))
        replaced -= set(roots([c for role, c in outcome.columns if role in _CARRIED_ROLES]))
        carried = frame.select(col(other) for other in frame.columns if other not in replaced)
        refuse_clashes(carried.columns, OUTPUTS, "the data")
        return cls(outcome, rows, carried, replaced, spans)

    def pieces(self, cut: _native.Table) -> pl.DataFrame:
        """`span, start, stop, last`, with the `row` of each piece. `last` ends a span."""
        pieces = to_frame(cut)
        return pieces.with_columns(self.spans["row"].gather(pieces["span"]))

    def table(self, pieces: pl.DataFrame) -> pl.DataFrame:
        event = self.spans["event"].gather(pieces["span"]) & pieces["last"]
        for cause in self.rows.of("cause"):
            censored = self.outcome.censored
            if isinstance(cause.dtype, pl.Enum) and censored not in (None, *cause.dtype.categories):
                cause = cause.cast(pl.String)
            causes = pl.when(event).then(cause.gather(pieces["row"])).otherwise(pl.lit(censored))
            event = pl.select(causes.alias("event")).to_series()
        inherited = self.carried[pieces["row"]].get_columns() if self.carried.width else []
        return pl.DataFrame([*inherited, pieces["start"], pieces["stop"], event])


def refuse_clashes(names: Sequence[str], taken: Sequence[str], where: str) -> None:
    for name in (name for name in names if name in taken):
        raise DataError(
            f"column {name!r} of {where} clashes with a column of the outcome or of the result "
            "(start, stop, event). Rename or drop it"
        )
