"""The Cox model."""

import math
from dataclasses import replace
from typing import ClassVar

import polars as pl

from riskset._base.errors import DataError
from riskset._base.results import result
from riskset._base.types import Beyond, Data
from riskset._data.frames import Frame
from riskset._data.outcome import CALENDAR_UNITS
from riskset._data.rows import Rows, to_frame
from riskset._data.surv import Surv, outcome_of
from riskset._models.base import Model
from riskset._models.scoring import Unknown, carries, expressions, select


@result
class CoxModel(Model):
    """A Cox model, from `CoxFit.model` or `load_model`. `Model` has the scoring methods."""

    _TITLE: ClassVar[str] = "Cox model"

    def along(
        self, path: Data, y: Surv, *, beyond: Beyond = "null", unknown: Unknown = "raise"
    ) -> pl.DataFrame:
        """Survival along one subject's changing covariates, given survival to the first entry.

        Args:
            path: The subject's start/stop rows, without gaps or overlaps.
            y: Says which columns hold the start and the stop. Its other columns are not needed,
                and durations and dates are counted in the model's unit.
            beyond: `"last"` carries survival past the last observed time.
            unknown: `"null"` gives null from a row with an unseen level on.

        Returns:
            `time, survival` at each event time of the fit that the path covers, and at its end.
        """
        outcome = outcome_of(y)
        outcome.require("along", "right")
        if outcome.entry_inclusive:
            raise DataError("along cannot use entry_inclusive: a subject's rows would overlap")
        times = outcome.changed(event=None, id=None, counts=None, weights=None)
        unit = self._scoring.inputs.unit
        calendar = outcome.calendar and unit in CALENDAR_UNITS
        times = replace(times, missing="raise", unit=unit, calendar=calendar, source=None)
        frame = Frame(path).collect([*self.columns, *(column for _, column in times.columns)])
        follow_up = to_frame(Rows.read_piece(frame, times).sample.follow_up())
        strata = self._scoring.inputs.strata
        stratum = expressions(unknown).position(strata) if strata else pl.lit(0)
        risks = select(
            self._scoring.readable(frame),
            self.linear_predictor(unknown=unknown),
            stratum.alias("stratum"),
        )
        rows = (
            follow_up.hstack(risks)
            .sort("time")
            .select(
                pl.col("stratum").fill_null(0),
                pl.when(pl.col("stratum").is_not_null())
                .then("linear_predictor")
                .fill_null(math.nan),
                pl.when(pl.col("entry") >= 0).then("entry"),
                "time",
            )
        )
        return to_frame(self._scoring.native.along(rows.rows(), carries(beyond)))
