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
        first_layer = partial(self.on_batch, self.plan.first_layer, with_added(table, added))
        return added, lambda: (is_ambiguous, [first_layer(beta=beta) for beta in starts])

    def on_batch(self, method: Callable[..., T], table: pl.DataFrame, **arguments: Any) -> T:
        """Call a method of the plan with a piece's rows."""
        sample, covariates = self.regression.rows(table).sample, self.regression.covariates
        return method(self.plan.batch(sample, covariates, places_in(table)), **arguments)


def _merge_placed(pieces: Sequence[_Placed]) -> _Placed:
    doubts, layers = zip(*pieces, strict=True)
    return any(doubts), list(map(add_arrays, zip(*layers, strict=True)))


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
        """Takes a pass to place the rows, which also begins the sums at each β in `starts`."""
        reader, table = prepared.source.reader, by_time.with_columns(**{EVENT: pl.col(COUNT) > 0})
        outcome = reader.plain([TIME, EVENT]).changed(cause=None)
        self.events = Rows.read_piece(table, outcome, strata=reader.roles["strata"], number=SUMS)
        self.plan = _native.CoxPlan.of(
            self.events.sample, extent, options, reader.outcome.is_delayed
        )
        self._prepared, self._strata = prepared, self.events.keys("strata")
        worker = _Worker(prepared.regression, self.plan)
        place = partial(worker.place, self._strata, starts)
        placed = prepared.source.keep(place, _merge_placed, beside=True)
        assert placed is not None
        self.is_ambiguous, self._on_batch = placed[0], worker.on_batch
        self._firsts = dict(zip(map(tuple, starts), placed[1], strict=True))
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
        """Takes one pass if the hazard is known or can be foreseen, and else two."""
        if self._known and self._known[0] == beta:
            return self._known[1]
        last = self._known[1] if self._known and self._may_foresee else None
        add, plan = self._prepared.numbers.add, self.plan

        def assuming(first: bytes) -> _native.CoxSums:
            total = add(partial(self._on_batch, plan.both_layers, beta=beta, assumed=first))
            return plan.sums(beta, first, total)

        foreseen = None if tuple(beta) in self._firsts else last and plan.foresee(last, beta)
        first = foreseen or self._firsts.get(tuple(beta))
        sums = assuming(first or add(partial(self._on_batch, plan.first_layer, beta=beta)))
        if foreseen and not plan.suffices(sums, free, last if is_step else None):
            sums = assuming(sums.first())
        self._known = beta, sums
        return sums


def at_maximum(fit: _native.CoxFit) -> tuple[list[float], list[bool]]:
    """A fit's β, and which of its terms are not aliased."""
    estimates = fit.estimates()
    return estimates.beta(), [status != "aliased" for status in estimates.status()]
