"""Cox's likelihood from sums by event time, where those are few. Rows stay where they are."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import polars as pl

from riskset import _native
from riskset._base.types import Ties
from riskset._data.frames import col
from riskset._data.rows import Keys, Rows, to_frame
from riskset._execution import sandwich
from riskset._execution.aggregate import SUMS
from riskset._execution.keys import places
from riskset._execution.parts import T, add_arrays, with_added
from riskset._execution.prepare import PILOT_STEPS, Prepared, Regression
from riskset._execution.reader import COUNT, EVENT, TIME, WEIGHT
from riskset._execution.source import add_up

# The columns that place a row among the event times.
PLACES = {name: f"_riskset_place_{name}" for name in ("exit", "first", "stratum")}
# Sums by event time are used while they are small next to a piece.
_ROWS_A_TIME = 8
# Whether near-ties could be merged otherwise than in memory, and the first layer at some β.
_Placed: TypeAlias = tuple[bool, list[bytes]]


def named_places(table: _native.Table) -> pl.DataFrame:
    return to_frame(table).rename(PLACES.__getitem__)


def places_in(table: pl.DataFrame) -> _native._Places:
    exit, first, stratum = PLACES.values()
    return (
        table[exit],
        table.get_column(first, default=None),
        table.get_column(stratum, default=None),
    )


def events_by_time(regression: Regression, rows: int, table: pl.DataFrame) -> pl.DataFrame | None:
    """By stratum and time, the events' sums, and a row for the last time. None if too many."""
    # An estimate spares the sorting of times that are plainly too many.
    if table[TIME].dtype not in (pl.Int8, pl.Int16):
        n_times = table.select(pl.col(TIME).filter(EVENT).approx_n_unique()).item()
        if n_times > 2 * rows // _ROWS_A_TIME:
            return None
    reader = regression.reader
    found = to_frame(_native.event_sums(reader.prepared(table, strata=True).sample, SUMS))
    keys = [table[name].gather(found["row"]) for name in reader.names("strata")]
    own = pl.DataFrame([*keys, found["time"].alias(TIME), *found[SUMS]])
    return add_up_events(own, rows, whole=WEIGHT not in table)


def add_up_events(table: pl.DataFrame, rows: int, whole: bool = False) -> pl.DataFrame | None:
    strata = table.columns[:-4]
    table, keys = add_up(table, [*strata, TIME], SUMS, whole=whole), [*map(col, strata)]
    last = pl.col(TIME).max().over(keys) if keys else pl.col(TIME).max()
    table = table.filter((pl.col(COUNT) > 0) | (pl.col(TIME) == last))
    return table if table.height <= rows // _ROWS_A_TIME else None


@dataclass(frozen=True, eq=False)
class _Worker:
    """What a piece needs; it travels to the workers."""

    regression: Regression
    plan: _native.CoxPlan

    def place(
        self, strata: Keys, starts: list[list[float]], table: pl.DataFrame
    ) -> tuple[pl.DataFrame, Callable[[], _Placed]]:
        rows = self.regression.reader.prepared(table, strata=True)
        found, is_ambiguous = self.plan.place(rows.sample, places(rows.keys("strata"), strata))
        added = named_places(found)

        def begin() -> _Placed:
            batch = self._batch(with_added(table, added))
            return is_ambiguous, [self.plan.first_layer(batch, beta) for beta in starts]

        return added, begin

    def both_layers(
        self, points: list[tuple[list[float], bytes]], table: pl.DataFrame
    ) -> list[bytes]:
        """Each of the `points` is a β, with the first layer to assume there."""
        batch = self._batch(table)
        return [self.plan.both_layers(batch, beta, assumed) for beta, assumed in points]

    def on_batch(self, method: Callable[..., T], table: pl.DataFrame, **arguments: Any) -> T:
        """Call a method of the plan with a piece's rows."""
        return method(self._batch(table), **arguments)

    def _batch(self, table: pl.DataFrame) -> _native.CoxBatch:
        sample, covariates = self.regression.rows(table).sample, self.regression.covariates
        return self.plan.batch(sample, covariates, places_in(table))


def _add_each(pieces: Sequence[list[bytes]]) -> list[bytes]:
    return list(map(add_arrays, zip(*pieces, strict=True)))


def _merge_placed(pieces: Sequence[_Placed]) -> _Placed:
    doubts, layers = zip(*pieces, strict=True)
    return any(doubts), _add_each(layers)


class ByTimes:
    """Each method gives None where these sums lose too many digits."""

    def __init__(
        self,
        prepared: Prepared,
        by_time: pl.DataFrame,
        extent: _native.Extent,
        options: _native.CoxOptions,
        starts: list[list[float]],
    ) -> None:
        """Takes a pass to place the rows, and one more for the sums at every β in `starts`."""
        reader, table = prepared.source.reader, by_time.with_columns(**{EVENT: pl.col(COUNT) > 0})
        outcome = reader.plain([TIME, EVENT]).changed(cause=None)
        self.events = Rows.read_piece(table, outcome, strata=reader.roles["strata"], number=SUMS)
        self.plan = _native.CoxPlan.of(
            self.events.sample, extent, options, reader.outcome.is_delayed
        )
        self._prepared, self._strata = prepared, self.events.keys("strata")
        self._worker = _Worker(prepared.regression, self.plan)
        place = partial(self._worker.place, self._strata, starts)
        placed = prepared.source.keep(place, _merge_placed, beside=True)
        assert placed is not None
        self.is_ambiguous, self._on_batch = placed[0], self._worker.on_batch
        points = list(zip(starts, placed[1], strict=True))
        found = [] if self.is_ambiguous else self._assuming(points)
        self._at_starts = dict(zip(map(tuple, starts), found, strict=False))
        self._may_foresee = options["max_iter"] > PILOT_STEPS
        # The latest β, with its sums.
        self._known: tuple[list[float], _native.CoxSums] | None = None

    def evaluate(self, beta: list[float], free: list[bool]) -> bytes | None:
        return self.plan.evaluate(self._sums(beta, free, is_step=True), free)

    def score_covariance(self, beta: list[float], free: list[bool]) -> tuple[bytes, float] | None:
        if (sums := self._exact_sums(beta, free)) is None:
            return None
        return self._covariance(partial(self._on_batch, self.plan.scores, sums=sums))

    def model(self, fit: _native.CoxFit, ties: Ties) -> tuple[_native.Model, Keys] | None:
        sums = self._exact_sums(*at_maximum(fit))
        return sums and (self.plan.model(fit, sums, ties), self._strata)

    def trend(self, fit: _native.CoxFit, g: bytes, robust: bool) -> _native.Trend | None:
        """The test of proportional hazards, given g at the plan's event times."""
        if (sums := self._exact_sums(*at_maximum(fit))) is None:
            return None
        on_batch = partial(self._on_batch, sums=sums, g=g)
        total = self._prepared.numbers.add(partial(on_batch, self.plan.trend_layer))
        if (trend := self.plan.trend(fit, sums, g, total)) is None or not robust:
            return trend
        scores = partial(on_batch, self.plan.trend_scores, trend=trend)
        return trend.with_sandwich(*self._covariance(scores))

    def _covariance(self, scores: sandwich.Influences) -> tuple[bytes, float]:
        width = self._prepared.regression.width
        return sandwich.score_covariance(self._prepared, scores, width, whole_units=True)

    def _exact_sums(self, beta: list[float], free: list[bool]) -> _native.CoxSums | None:
        moved = self._known and self.plan.moved(self._known[1], beta)
        sums = moved or self._sums(beta, free, is_step=False)
        return None if self.plan.evaluate(sums, free) is None else sums

    def _sums(self, beta: list[float], free: list[bool], is_step: bool) -> _native.CoxSums:
        """Takes one pass if the hazard can be foreseen, and else two."""
        if self._known and self._known[0] == beta:
            return self._known[1]
        sums = self._at_starts.get(tuple(beta))
        last = self._known[1] if self._known and self._may_foresee else None
        if sums is None and last and (foreseen := self.plan.foresee(last, beta)):
            [sums] = self._assuming([(beta, foreseen)])
            if not self.plan.suffices(sums, free, last if is_step else None):
                [sums] = self._assuming([(beta, sums.first())])
        elif sums is None:
            first_layer = partial(self._on_batch, self.plan.first_layer, beta=beta)
            [sums] = self._assuming([(beta, self._prepared.numbers.add(first_layer))])
        self._known = beta, sums
        return sums

    def _assuming(self, points: list[tuple[list[float], bytes]]) -> list[_native.CoxSums]:
        totals = self._prepared.numbers.fold(partial(self._worker.both_layers, points), _add_each)
        assert totals is not None
        return [self.plan.sums(*point, total) for point, total in zip(points, totals, strict=True)]


def at_maximum(fit: _native.CoxFit) -> tuple[list[float], list[bool]]:
    """A fit's β, and which of its terms are not aliased."""
    estimates = fit.estimates()
    return estimates.beta(), [status != "aliased" for status in estimates.status()]
