"""Cases that a stream and a Dask DataFrame must answer as a DataFrame does."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

import riskset as rs
from support.compare import assert_close, assert_covariance

ROWS = 13_000
# Gives pieces of 4,096 rows, with room for 5,000 counts by time and 512 steps of a Cox fit.
MEMORY = "2MB"
TOLERANCE = 1e-9
Y = rs.Surv("time", "event")
GRID = [0.0, 3.0, 10.5, 20.0]

time, entry, event, x, row = map(pl.col, ("time", "entry", "event", "x", "row"))


@cache
def cohort(tied: bool, rows: int = ROWS) -> pl.DataFrame:
    """Unsorted rows. Tied times are few enough for sums by step, and others need ranges."""
    rng = np.random.default_rng(int(tied))
    number, (x, z) = np.arange(rows), rng.standard_normal((2, rows))
    failure = 15 * rng.exponential(size=rows) * np.exp(0.3 * z - 0.5 * x)
    censoring = rng.uniform(0, 40, rows)
    time = np.minimum(failure, censoring)
    entry = time * rng.uniform(0, 0.9, rows) * (rng.random(rows) < 0.5)
    columns = {
        "row": number,
        "time": np.ceil(time) if tied else time,
        "entry": np.floor(entry) if tied else entry,
        "event": failure <= censoring,
        "cause": (failure <= censoring) * rng.integers(1, 4, rows),
        "x": x,
        "z": z,
        # The level that sorts first is found in the last rows only.
        "arm": np.where(number >= rows - 200, "a", rng.choice(["b", "c", "d"], rows)),
        "site": rng.integers(0, 3, rows),
        "pair": rng.permutation(rows) // 2,
        "family": rng.integers(0, 900, rows),
        "count": rng.integers(0, 4, rows),
        "weight": rng.uniform(0.2, 3, rows) * (rng.random(rows) > 0.02),
    }
    return pl.DataFrame(columns)


def visits(data: pl.DataFrame) -> pl.DataFrame:
    """Subjects split at time 5, whose two rows lie far apart."""
    early = data.filter(entry < 5, time > 5).with_columns(time=5.0, event=False, cause=0)
    late = data.with_columns(entry=pl.when(entry < 5, time > 5).then(5.0).otherwise(entry))
    return pl.concat([late, early], how="vertical_relaxed")


def holes(data: pl.DataFrame) -> pl.DataFrame:
    """Nulls and NaN here and there, and a whole piece without times."""
    return data.with_columns(
        time=pl.when(~row.is_between(4000, 8300)).then(time),
        x=pl.when(row % 17 == 0).then(np.nan).otherwise(x),
        arm=pl.when(row % 19 > 0).then("arm"),
    )


def near_ties(data: pl.DataFrame) -> pl.DataFrame:
    """Each time is shared by some rows, which differ in their last bits."""
    blur = 1 + (row % 5 - 2) * 2.0**-51
    return data.with_columns(
        time=(time * 400).ceil() / 401 * blur, entry=(entry * 400).floor() / 401 / blur
    )


def closed(data: pl.DataFrame) -> pl.DataFrame:
    """Most rows are censored together."""
    return data.with_columns(
        time=time.clip(None, 2.0), event=event & (time <= 2), entry=entry // 40
    )


def entering_at_0(data: pl.DataFrame) -> pl.DataFrame:
    """Nearly all enter at 0, when some who were at risk already have the event."""
    at_0 = row % 100 == 1
    return data.with_columns(
        entry=pl.when(at_0).then(-1.0).when(row % 50 == 0).then(entry).otherwise(0.0),
        time=pl.when(at_0).then(0.0).otherwise(time),
        event=pl.when(at_0).then(row % 200 == 1).otherwise(event),
    )


def dated(data: pl.DataFrame) -> pl.DataFrame:
    start = pl.lit(dt.datetime(2020, 1, 1)) + pl.duration(days=row % 20)
    end, seen = (start + pl.duration(microseconds=(t * 864e8).cast(int)) for t in (time, entry))
    return data.with_columns(start=start, end=pl.when("event").then(end), seen=seen).filter(
        entry < 10
    )


def outliers(data: pl.DataFrame) -> pl.DataFrame:
    """Two rows at risk only briefly, one of which would erase the others from a running sum."""
    brief = {"entry": [4.2, 4.2], "time": [4.4, 4.4], "event": [True, False], "x": [150.0, 0.0]}
    return pl.concat([data, data.head(2).with_columns(pl.DataFrame(brief))])


def first_outlier(data: pl.DataFrame) -> pl.DataFrame:
    return pl.concat([data, data.head(1).with_columns(entry=0.0, time=1e-9, event=True, x=5000.0)])


def changed(**columns) -> Callable[[pl.DataFrame], pl.DataFrame]:
    return lambda data: data.with_columns(**columns)


def surv(**options) -> rs.Surv:
    return rs.Surv("time", "event", **options)


def causes(**options) -> rs.Surv:
    return rs.Surv.competing("time", "cause", **options)


@dataclass(frozen=True)
class Case:
    y: rs.Surv = Y
    prepare: Callable[[pl.DataFrame], pl.DataFrame] = pl.DataFrame.clone
    rows: int = ROWS

    def data(self, tied: bool) -> pl.DataFrame:
        return self.prepare(cohort(tied, self.rows))


DATES = rs.Surv.from_dates("start", "end", until=dt.date(2020, 2, 5), entry="seen")
OUTCOMES = {
    "plain": Case(),
    "sorted": Case(Y, lambda data: data.sort("time")),
    "entry": Case(surv(entry="entry")),
    "inclusive": Case(surv(entry="entry", entry_inclusive=True)),
    "entry at 0": Case(surv(entry="entry"), entering_at_0, 20_000),
    "inclusive at 0": Case(surv(entry="entry", entry_inclusive=True), entering_at_0, 20_000),
    "closed": Case(Y, closed, 20_000),
    "near ties": Case(surv(entry="entry"), near_ties),
    "id": Case(surv(entry="entry", id="row"), visits),
    "counts": Case(surv(entry="entry", counts="count")),
    "weights": Case(surv(weights="weight")),
    "all masses": Case(surv(entry="entry", counts="count", weights="weight")),
    "missing": Case(surv(missing="drop"), holes),
    "dates": Case(DATES, dated),
    "one cause": Case(causes().cause(2)),
    "computed": Case(rs.Surv(time * 2, pl.col("cause") > 1)),
}

CURVES = {
    "risk_table": partial(rs.risk_table, by=["arm", "site"]),
    "kaplan_meier": partial(rs.kaplan_meier, by="arm"),
    "nelson_aalen": partial(rs.nelson_aalen, start=1.0),
    "life_table": partial(rs.life_table, breaks=[0, 1, 2.5, 5, 10, 30], by="site"),
    "logrank": partial(rs.logrank, by="arm", strata="site"),
}


def assert_same(actual, expected, data: pl.DataFrame | None = None):
    """Two results agree in every public number, and so do their models on some of `data`."""
    if isinstance(expected, pl.DataFrame):
        assert_frame_equal(actual, expected, rel_tol=TOLERANCE, abs_tol=1e-12)
        return
    for name in ("n", "n_events", "n_dropped", "df", "robust", "converged"):
        assert getattr(actual, name, None) == getattr(expected, name, None), name
    for name in ("statistic", "log_likelihood", "null_log_likelihood", "aic", "bic", "sigma"):
        own, value = (getattr(result, name, None) for result in (actual, expected))
        assert_close(own, value, rtol=TOLERANCE, name=name)
    for name in ("table", "coefficients", "wald", "score", "likelihood_ratio"):
        if (value := getattr(expected, name, None)) is not None:
            own = getattr(actual, name)
            if name == "coefficients":
                # A tiny p-value magnifies the rounding of z by z².
                own, value = own.drop("p_value"), value.drop("p_value")
            assert_same(own, value)
        else:
            assert getattr(actual, name, None) is None, name
    if hasattr(expected, "covariance"):
        assert_covariance(actual.covariance, expected.covariance, rtol=TOLERANCE)
    if data is not None:
        assert_same_scores(actual.model_at(GRID, intervals=True), expected.model, data)


def assert_same_concordance(actual, expected):
    for name in ("estimate", "std_error", "concordant", "discordant", "tied_risk", "tied_time"):
        own, value = (getattr(fit.concordance, name) for fit in (actual, expected))
        assert_close(own, value, rtol=TOLERANCE, name=name)
    assert_same(actual.concordance, expected.concordance)


def assert_same_trend(actual, expected, *arguments, **options):
    own, value = (
        fit.test_proportional_hazards(*arguments, **options) for fit in (actual, expected)
    )
    assert_same(own, value)
    assert_same(own.overall, value.overall)


def assert_same_scores(actual, expected, data: pl.DataFrame):
    rows = data.drop_nulls().drop_nans().gather_every(97)
    for at in GRID[1:]:
        own, other = (
            rows.select(m.survival_interval(at)).unnest("survival_interval")
            for m in (actual, expected)
        )
        assert_same(own, other)
