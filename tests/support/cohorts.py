"""Seeded random cohorts, and rewritings of them that must change no result."""

import numpy as np
import polars as pl

# Whole days can be tallied by value, years are few but not whole, and continuous times need a sort.
GRIDS = ("days", "years", "continuous")

# Enough rows to be split among threads, and no multiple of a block or vector width.
LARGE = 70_001

COVARIATES = ["x1", "x2", "x3"]


def cohort(n: int, *, seed: int = 0, grid: str = "days", event_share: float = 0.7) -> pl.DataFrame:
    """Unsorted rows under proportional hazards, about half of them with a late `entry`.

    Follow-up grows with `n`, so that small cohorts have tied times too.
    """
    rng = np.random.default_rng(seed)
    x1, x2, x3 = rng.normal(size=n), rng.integers(0, 2, n).astype(float), rng.uniform(40, 80, n)
    group = rng.integers(0, 3, n)
    risk = 0.5 * x1 - 0.4 * x2 + 0.02 * (x3 - 60)
    scale = min(n / 10, 500)
    time = scale * rng.exponential(size=n) * np.exp(-risk - 0.02 * group)
    event = (rng.random(n) < event_share) & (time < 2 * scale)
    time = np.minimum(time, 2 * scale)
    entry = np.where(rng.random(n) < 0.5, 0.0, time * rng.uniform(0, 0.8, n))
    if grid != "continuous":
        unit = {"days": 1.0, "years": 365.25}[grid]
        time, entry = np.ceil(time) / unit, np.floor(entry) / unit
    return pl.DataFrame(
        {
            "id": np.arange(n),
            "entry": entry,
            "time": time,
            "event": event,
            "x1": x1,
            "x2": x2,
            "x3": x3,
            "risk": risk,
            "offset": rng.normal(scale=0.3, size=n),
            "group": pl.Series(["a", "b", "c"]).gather(group),
            "stratum": rng.integers(0, 2, n),
            "count": rng.integers(0, 4, n),
        }
    )


def shuffled(data: pl.DataFrame, seed: int = 0) -> pl.DataFrame:
    return data[np.random.default_rng(seed).permutation(data.height)]


def chunked(data: pl.DataFrame, seed: int = 0) -> pl.DataFrame:
    """The same rows, with each column cut into chunks at places of its own."""
    rng = np.random.default_rng(seed)

    def cut(column: pl.Series) -> pl.Series:
        edges = [0, *sorted(rng.integers(1, data.height, 4).tolist()), data.height]
        return pl.concat([column[edges[i] : edges[i + 1]] for i in range(5)], rechunk=False)

    return pl.DataFrame([cut(column) for column in data])


def repeated(data: pl.DataFrame, counts: str = "count") -> pl.DataFrame:
    return data[np.repeat(np.arange(data.height), data[counts].to_numpy())]


def split(data: pl.DataFrame, cut: float, *, entry="entry", time="time", event="event"):
    """Rows that span `cut` become two, the first of them without an event."""
    spans = (pl.col(entry) < cut) & (cut < pl.col(time))
    before = data.filter(spans).with_columns(
        pl.lit(cut, data.schema[time]).alias(time), pl.lit(0).cast(data.schema[event]).alias(event)
    )
    after = data.with_columns(pl.when(spans).then(cut).otherwise(entry).alias(entry))
    return pl.concat([after, before])


def with_value(data: pl.DataFrame, column: str, rows: int | list[int], value) -> pl.DataFrame:
    """A copy with `value` in the given rows of one column."""
    chosen = pl.int_range(pl.len()).is_in([rows] if isinstance(rows, int) else rows)
    return data.with_columns(pl.when(chosen).then(pl.lit(value)).otherwise(column).alias(column))
