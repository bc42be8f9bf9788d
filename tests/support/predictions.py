"""Made-up predictions of survival, for the metrics to judge."""

import polars as pl

from support.studies import study


def scored_study(name: str, risk: str, at: list[int], *, tied: bool) -> pl.DataFrame:
    """A study with a column `survival_<time>` for each time, from curves that cross.

    Unless `tied`, the rows that are censored at an event's time are left out.
    """
    data, failed = study(name), pl.col("failed").cast(pl.Boolean)
    if not tied:
        data = data.filter(failed | ~failed.any().over("exit"))
    hazard = pl.col(risk) / pl.col(risk).mean()
    crossing = pl.int_range(pl.len()) % 7 / 8
    return data.with_columns(
        (1 / (1 + hazard * time / at[-1] + crossing)).alias(f"survival_{time}") for time in at
    )


def predicted(time: float, scale: float) -> pl.Expr:
    """Exponential survival for a cohort whose typical time is `scale`."""
    return (-pl.col("risk").exp() * time / scale).exp()
