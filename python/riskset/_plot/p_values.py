"""The p-value that goes with a plot of curves."""

import numpy as np
import polars as pl

from riskset._base.errors import DataError
from riskset._data.rows import to_frame
from riskset._data.surv import Surv
from riskset._estimators.nonparametric.curves import Curve, risk_table
from riskset._estimators.nonparametric.gray import GrayTest
from riskset._estimators.nonparametric.logrank import LogRank, logrank, variant
from riskset._terms.labels import place_of


def text(p: float | None) -> str:
    """As journals print it: two digits, but never rounded up or down to 0.05."""
    if p is None:
        return "undefined"
    if p < 0.001:
        return "< 0.001"
    return next((s for d in range(2, 8) if float(s := f"{p:#.{d}g}") != 0.05), "0.050")


def logrank_note(curve: Curve, tables: list[pl.DataFrame], asked: bool | LogRank) -> str:
    if asked is False:
        return ""
    if asked is True:
        test = _logrank(curve, tables)
    elif isinstance(asked, LogRank):
        _check_groups(curve._keys.frame, (test := asked).table)
    else:
        raise DataError(f"p_value must be True, False or the result of logrank; got {asked!r:.80}")
    kind = variant(test.weighting, test.robust)
    return _note(f"Log-rank{kind}{',' * bool(kind)}", test.p_value)


def gray_note(groups: pl.DataFrame, cause: object, test: GrayTest | None) -> str:
    if test is None:
        return ""
    if not isinstance(test, GrayTest):
        raise DataError(f"p_value must be the result of gray_test; got {test!r:.80}")
    if place_of(cause, [test.cause]) is None:
        raise DataError(f"p_value is the test of one cause. Plot that, with cause={test.cause!r}")
    _check_groups(groups, test.table)
    return _note("Gray's test", test.p_value)


def _note(name: str, p: float | None) -> str:
    # No-break spaces keep "p = 0.03" on one line.
    value = f"p {'= ' * text(p)[0].isdigit()}{text(p)}".replace(" ", "\N{NO-BREAK SPACE}")
    return f"{name} {value}"


def _check_groups(keys: pl.DataFrame, table: pl.DataFrame) -> None:
    tested = table.drop("n", "observed", "expected")
    if not tested.equals(keys):
        raise DataError(
            f"p_value tests {tested.height} groups by {tested.columns}, which are not the "
            f"curves' groups by {keys.columns}. Give both the same data and by="
        )


def _logrank(curve: Curve, tables: list[pl.DataFrame]) -> LogRank:
    """The test of counted rows that have the same risk sets as the curves' own."""
    if sum(not table.is_empty() for table in tables) < 2:
        raise DataError("p_value compares groups, so the curves need a by= with two or more")
    if curve.robust:
        raise DataError(
            "p_value=True cannot test curves with weights or cluster, since the robust test needs "
            "the rows. Pass the test itself: p_value=rs.logrank(data, y, by, ...)"
        )
    counts = pl.concat(
        table.select("time", "n_event", "n_censor", group=pl.lit(group, pl.UInt8))
        for group, table in enumerate(tables)
    )
    if curve._delayed:
        counts = _at_event_times(curve, counts)
    elif (subjects := _subjects(counts)) is not None:
        return logrank(subjects, Surv("time", "event", tolerance=curve._tolerance), "group")
    rows = pl.concat(
        counts.lazy()
        .filter(pl.col(name) > 0)
        .select(pl.exclude("n_event", "n_censor"), count=name, event=name == "n_event")
        for name in ("n_event", "n_censor")
    )
    entry = "entry" if curve._delayed else None
    y = Surv("time", "event", counts="count", entry=entry, tolerance=curve._tolerance)
    return logrank(rows.collect(), y, "group")


def _subjects(counts: pl.DataFrame) -> pl.DataFrame | None:
    """A row for each subject, if ties are few. Rows without counts are much faster to test."""
    events, censored = pl.col("n_event"), pl.col("n_censor")
    if counts.select(events.sum() + censored.sum()).item() > 1.1 * counts.height:
        return None
    rows = [counts.select("time", "group", event=events > 0)]
    tied = counts.filter(events + censored > 1)
    for event, others in ((True, events - (events > 0)), (False, censored - (events == 0))):
        repeats = tied.select(others.cast(pl.Int64)).to_series().to_numpy()
        copies = tied[np.repeat(np.arange(tied.height), repeats)]
        rows.append(copies.select("time", "group", event=pl.repeat(event, pl.len())))
    return pl.concat(rows)


def _at_event_times(curve: Curve, counts: pl.DataFrame) -> pl.DataFrame:
    """Under delayed entry, each event time gets rows of its own for all who are then at risk.

    Times become ranks, with those within the tolerance of each other sharing one.
    """
    events = counts.filter(pl.col("n_event") > 0).sort("time")
    if events.is_empty():
        raise DataError("p_value needs an event")
    times = risk_table(events, Surv("time", tolerance=curve._tolerance))["time"]
    ranks = times.search_sorted(events["time"], "right").cast(pl.Int64)
    events = events.with_columns(time=ranks).group_by("group", "time").agg(pl.sum("n_event"))
    row = pl.int_range(pl.len())
    at_risk = to_frame(curve._curve.at(times.to_list(), "null")).select(
        "n_risk", group=(row // len(times)).cast(pl.UInt8), time=row % len(times) + 1
    )
    return (
        at_risk.join(events, ["group", "time"], "left")
        .fill_null(0)
        .with_columns(entry=pl.col("time") - 1, n_censor=pl.col("n_risk") - pl.col("n_event"))
    )
