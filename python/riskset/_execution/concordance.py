"""The concordance of a fit's prepared rows. They are shuffled by time and then by risk, and the
native `PairClasses` find each pair in one of the two, or in a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import polars as pl

from riskset import _native
from riskset._data.rows import to_frame
from riskset._execution import sandwich
from riskset._execution.hashes import key_hash
from riskset._execution.parts import PART, ROW, add_arrays
from riskset._execution.prepare import KEYS, Prepared, Regression
from riskset._execution.ranges import COPY, FIRST, ORDER, Cuts, TimeSample, lots_of
from riskset._execution.reader import FOLLOW_UP, Reader

_RISK = "_riskset_risk"
# A row's concordant pairs less its discordant ones, and all its pairs.
_NET, _ALL = "_riskset_net", "_riskset_all"
# The table has a cell for each part by time and each by risk.
_AMPLE_PARTS, _BYTES_A_CELL, _SMALL_TABLE = 256, 64, 16_000_000
# One of the times, and one of the risks.
_Samples: TypeAlias = tuple[TimeSample, TimeSample]


def concordance(
    prepared: Prepared, extent: _native.Extent, beta: list[float]
) -> "_native._Concordance":
    source, reader = prepared.source, prepared.source.reader
    score = partial(_with_risks, prepared.regression, extent, beta, source.rows_at_once(8))
    samples = source.keep(score, _merge_samples)
    assert samples is not None
    times = Cuts.of(source, reader, samples[0], _AMPLE_PARTS)
    exact = Reader(replace(reader.outcome, tolerance=0.0), reader.roles)
    risks = Cuts.of(source, exact, samples[1], _AMPLE_PARTS)
    if _BYTES_A_CELL * times.count * risks.count > max(source.memory / 2, _SMALL_TABLE):
        raise source.too_large(
            "concordance needs sums for each range of time and of risk, and those",
            "Score a sample with the fit's model and pass that to rs.concordance",
        )
    worker = _Worker(reader, _native.PairClasses.of(times.native, risks.native))
    table = source.parts.add(worker.table)
    source.shuffle(partial(times.split, by_class=True), times.count, times.checked)
    by_time = source.keep(partial(worker.within, None), add_arrays, beside=True)
    source.shuffle(worker.split, risks.count, pl.DataFrame.clone)
    by_risk = source.keep(partial(worker.within, table), add_arrays, beside=True)
    assert by_time is not None
    assert by_risk is not None
    total = add_arrays([by_time, by_risk, worker.classes.between(table)])
    whole = not (reader.outcome.is_delayed or reader.outcome.has("id"))
    influences = partial(worker.influences, total)
    variance, units = sandwich.score_covariance(prepared, influences, 1, whole_units=whole)
    return _native.concordance_of_pairs(
        total, variance, bool(reader.names("cluster")) and units == 1
    )


def _with_risks(
    regression: Regression,
    extent: _native.Extent,
    beta: list[float],
    rows: int,
    table: pl.DataFrame,
) -> tuple[pl.DataFrame, Callable[[], _Samples]]:
    reader = regression.reader
    risks = to_frame(extent.risks(regression.rows(table).sample, regression.covariates, beta))
    needed = {ROW, *FOLLOW_UP, *reader.names(*KEYS)}
    table = pl.DataFrame(
        [*(own for own in table if own.name in needed), risks["risk"].alias(_RISK)]
    )
    sample = partial(TimeSample.of, reader, rows, table)
    return table, lambda: (sample(), sample([_RISK]))


def _merge_samples(samples: Sequence[_Samples]) -> _Samples:
    times, risks = zip(*samples, strict=True)
    return TimeSample.merge(times), TimeSample.merge(risks)


@dataclass(frozen=True, eq=False)
class _Worker:
    reader: Reader
    classes: _native.PairClasses

    def _read(self, table: pl.DataFrame, *, strata: bool = False) -> tuple[_native.Sample, bytes]:
        keys = key_hash(table, self.reader.names("strata")).tobytes()
        return self.reader.prepared(table, [_RISK], strata=strata).sample, keys

    def table(self, table: pl.DataFrame) -> bytes:
        return self.classes.table(*self._read(table))

    def split(self, table: pl.DataFrame) -> pl.DataFrame:
        parts = to_frame(self.classes.place(*self._read(table), lots_of(table)))
        return table.drop(FIRST, ORDER).with_columns(parts["part"].alias(PART))

    def within(
        self, whole: bytes | None, table: pl.DataFrame
    ) -> tuple[pl.DataFrame, Callable[[], bytes]]:
        own, pairs = self.classes.within(*self._read(table, strata=True), table[COPY], whole)
        added = to_frame(own).rename({"net": _NET, "all": _ALL})
        return added + table[_NET, _ALL] if _NET in table else added, lambda: pairs

    def influences(self, total: bytes, table: pl.DataFrame) -> _native.Table:
        sample = self.reader.prepared(table).sample
        return _native.pair_influences(sample, table[_NET], table[_ALL], total)
