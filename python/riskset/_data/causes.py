"""The causes that occur in some rows."""

from dataclasses import dataclass

import polars as pl

from riskset import _native
from riskset._base.errors import DataError, nearest
from riskset._base.types import Label
from riskset._data.outcome import Outcome, is_cause
from riskset._data.rows import Rows


@dataclass(frozen=True, eq=False)
class Causes:
    """The causes of the events, sorted, without the value that marks censoring."""

    values: pl.Series
    # The native module's code for each.
    codes: list[int]

    @classmethod
    def of(cls, rows: Rows) -> "Causes":
        codes = _native.event_codes(rows.sample)
        return cls(rows.keys("cause").frame.to_series().gather(codes), codes)

    def code(self, outcome: Outcome, cause: Label) -> int:
        """The code of a cause, which must occur."""
        matches = is_cause(outcome.changed(cause="cause"), cause)
        numeric = self.values.dtype.is_numeric() or self.values.dtype == pl.Boolean
        if numeric != isinstance(cause, str):
            found = self.values.to_frame("cause").select(matches).to_series().arg_true()
            if len(found):
                return self.codes[int(found.item(0))]
        hint = f"The causes are: {self.values.to_list()}"
        if isinstance(cause, str) and not numeric:
            hint = nearest(cause, self.values.cast(pl.String), "causes")
        raise DataError(f"no row ends in cause {cause!r} in column {self.values.name!r}. {hint}")
