"""Follow-up as arrays, and sums over risk sets. A row is at risk on (entry, time]."""

from dataclasses import dataclass

import numpy as np
import polars as pl

_LARGEST_MASK = 500_000


@dataclass(frozen=True)
class Rows:
    entry: np.ndarray
    time: np.ndarray
    event: np.ndarray

    @classmethod
    def of(cls, data: pl.DataFrame, time="time", event="event", entry=None) -> "Rows":
        return cls(
            data[entry].to_numpy().astype(float) if entry else np.full(data.height, -np.inf),
            data[time].to_numpy().astype(float),
            data[event].to_numpy().astype(bool),
        )

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, chosen) -> "Rows":
        return Rows(self.entry[chosen], self.time[chosen], self.event[chosen])

    def event_times(self) -> np.ndarray:
        return np.unique(self.time[self.event])

    def sum_at_risk(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Σ values over the rows at risk, for each of `times`."""
        if len(self) * len(times) <= _LARGEST_MASK:
            return self.sum_by_mask(values, times)
        return self.sum_by_sorting(values, times)

    def sum_by_mask(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        at_risk = (self.entry < times[:, None]) & (times[:, None] <= self.time)
        return at_risk.astype(float) @ values

    def sum_by_sorting(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Rows yet to leave less rows yet to enter, in extended precision."""

        def from_then_on(keys):
            order = np.argsort(keys)
            padded = np.concatenate([values[order], np.zeros_like(values[:1])])
            tails = np.cumsum(padded[::-1], axis=0, dtype=np.longdouble)[::-1]
            return tails[np.searchsorted(keys[order], times)]

        return (from_then_on(self.time) - from_then_on(self.entry)).astype(float)

    def sum_of_events(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Σ values over the events at each of `times`, which hold every event time in order."""
        sums = np.zeros((len(times), *values.shape[1:]))
        np.add.at(sums, np.searchsorted(times, self.time[self.event]), values[self.event])
        return sums


def each_stratum(strata, n: int) -> list[np.ndarray]:
    """The row numbers of each stratum, in the order of the keys."""
    if strata is None:
        return [np.arange(n)]
    keys = np.asarray(strata)
    return [np.flatnonzero(keys == key) for key in np.unique(keys)]
