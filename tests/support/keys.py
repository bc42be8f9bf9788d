"""Three values of every type that a level or stratum can have, and the same in other types."""

import datetime as dt
from decimal import Decimal

import numpy as np
import polars as pl

import riskset as rs

_DAYS = [dt.datetime(2020, 1, 2), dt.datetime(2020, 2, 1), dt.datetime(1969, 12, 31)]
_STAMPS = [dt.datetime(2020, 10, 25, 2, 30), dt.datetime(2020, 1, 2, 3, 4, 5, 600_000), _DAYS[0]]
_SPANS = [dt.timedelta(30), dt.timedelta(0), dt.timedelta(hours=-36, milliseconds=250)]
_TIMES = [pl.Datetime(unit) for unit in ("ms", "us", "ns")]
_TEXTS = [pl.String, pl.Categorical, pl.Enum(["b", "1.10", "1.1"])]

# For each kind, its values, and types that all hold them.
KEYS = {
    "text": (["1.1", "1.10", "b"], _TEXTS),
    "booleans": ([True, False], [pl.Boolean, pl.Int16, pl.Float64]),
    "integers": ([10, -2, 0], [pl.Int8, pl.Int64, pl.Float32, pl.Float64, pl.Decimal(9, 2)]),
    "large integers": ([2**60, 2**60 + 1, 5], [pl.Int64, pl.UInt64, pl.Decimal(38, 0)]),
    "floats": ([0.1, 1e-5, 2.0], [pl.Float64]),
    "short floats": (np.array([0.1, 2.7, 2.0], np.float32), [pl.Float32, pl.Float64]),
    "decimals": (
        list(map(Decimal, ["0.10", "1234.56", "2.00"])),
        [pl.Decimal(9, 2), pl.Decimal(38, 18), pl.Float64],
    ),
    "days": (_DAYS, [pl.Date, *_TIMES]),
    "datetimes": (_STAMPS, _TIMES),
    "instants": (
        [stamp.replace(tzinfo=dt.UTC) for stamp in _STAMPS],
        [
            pl.Datetime("us", "UTC"),
            pl.Datetime("ms", "Europe/Berlin"),
            pl.Datetime("ns", "Asia/Kolkata"),
        ],
    ),
    "durations": (_SPANS, [pl.Duration(unit) for unit in ("us", "ms", "ns")]),
    "times": ([dt.time(1, 2, 3), dt.time(1, 2, 3, 500_000), dt.time(0)], [pl.Time]),
}
Y = rs.Surv("time", "event")


def keyed(kind: str, dtype=None, seed: int = 0) -> pl.DataFrame:
    """A cohort whose `key` is of this kind, with the number of its value in `place`."""
    values, types = KEYS[kind]
    rng = np.random.default_rng(seed)
    place = rng.permutation(np.arange(36) % len(values))
    key = pl.Series("key", values).cast(types[0] if dtype is None else dtype).gather(place)
    time = 1 + rng.exponential(np.exp(place))
    return pl.DataFrame(
        {"time": time, "event": True, "x": rng.normal(size=36), "place": place}
    ).hstack([key])


def model_by(data, role: str, column: str = "key") -> rs.Model:
    """A model that reads the column as a category, or as one of its strata; saved and loaded."""
    if role == "level":
        fit = rs.cox(data, Y, ["x", rs.categorical(column)])
    else:
        fit = rs.cox(data, Y, "x", strata=[column, *["arm"] * (role == "one of two strata")])
    return rs.model_from_json(fit.model.to_json())


def expected_scores(data: pl.DataFrame, role: str) -> pl.Series:
    """Survival at time 2 by a model of the values' numbers, which involves no matching of types."""
    return data.select(model_by(data, role, "place").survival(2, beyond="last")).to_series()
