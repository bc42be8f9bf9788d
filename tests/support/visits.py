"""Interval-censored views of right-censored rows, as the scripts in tests/reference make them."""

import polars as pl
from polars import col

_ROW = pl.int_range(1, pl.len() + 1)


def _seen(data: pl.DataFrame, lower: pl.Expr, upper: pl.Expr, exact: pl.Expr) -> pl.DataFrame:
    failed = col("failed").cast(pl.Boolean)
    return data.with_columns(
        lower=pl.when(failed & ~exact).then(lower).otherwise("exit"),
        upper=pl.when(failed).then(pl.when(exact).then("exit").otherwise(upper)),
    )


def regular_visits(data: pl.DataFrame, gap: int) -> pl.DataFrame:
    """Everyone is seen every `gap`, and every third row's event exactly."""
    upper = gap * -(-col("exit") // gap)
    return _seen(data, upper - gap, upper, _ROW % 3 == 0)


def staggered_visits(data: pl.DataFrame, gap: int, exact_every: int) -> pl.DataFrame:
    """Each row has a spacing and a phase of its own."""
    spacing, phase = gap * (1 + _ROW % 3), _ROW % gap
    upper = phase + spacing * -((phase - col("exit")) // spacing)
    return _seen(data, (upper - spacing).clip(0), upper, _ROW % exact_every == 0)
