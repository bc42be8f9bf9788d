"""The covariance of a score, from the influences of rows that lie in any piece."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from riskset import _native
from riskset._data.rows import to_frame
from riskset._execution.parts import PART, ROW, Parts
from riskset._execution.source import add_up, shuffle_by
from riskset._execution.summary import Summarised

Influences = Callable[[pl.DataFrame], _native.Table | None]
_PREFIX = "_riskset_score_"


def score_covariance(
    summarised: Summarised, parts: Parts, influences: Influences, width: int, *, whole_units: bool
) -> tuple[bytes, float]:
    """Σ u uᵀ over the independent units, and their number.

    Args:
        summarised: The data.
        parts: Its rows.
        influences: Gives a piece's influences, a row for each of its first rows.
        width: How many parameters there are.
        whole_units: Whether each row, and each subject, lies in one piece.
    """
    source = summarised.source
    clusters = source.reader.names("cluster")
    keys = clusters or source.reader.names("id") or [ROW]
    by_unit = partial(_by_unit, influences, keys)
    if whole_units and not clusters:
        total = parts.add(partial(_then, by_unit, _products))
    else:
        count = parts.enough(-(-summarised.rows // source.rows_at_once(width)))
        split = partial(_then, by_unit, partial(shuffle_by, keys, count))
        total = parts.shuffle(split, count, partial(_finish, keys)).add(_products)
    values = np.frombuffer(total or bytes(8 * (width * width + 1)))
    return values[:-1].tobytes(), values[-1] if clusters else summarised.size["n"]


def _then(
    first: Callable[[pl.DataFrame], pl.DataFrame | None],
    second: Callable[[pl.DataFrame], object],
    frame: pl.DataFrame,
) -> Any:
    table = first(frame)
    return None if table is None else second(table)


def _by_unit(
    influences: Influences, keys: Sequence[str], frame: pl.DataFrame
) -> pl.DataFrame | None:
    if (found := influences(frame)) is None:
        return None
    scores = to_frame(found).head(frame.height).rename(lambda name: _PREFIX + name)
    table = pl.DataFrame([*map(frame.get_column, dict.fromkeys([*keys, ROW])), *scores])
    table = table.drop_nulls(scores.columns[:1] or keys)
    return table if keys == [ROW] else _add_up(keys, table)


def _add_up(keys: Sequence[str], table: pl.DataFrame) -> pl.DataFrame:
    return add_up(table, keys, [name for name in table.columns if name.startswith(_PREFIX)])


def _finish(keys: Sequence[str], table: pl.DataFrame) -> pl.DataFrame:
    # Pieces arrive in any order, and sums should not depend on it. A row that enters late has a
    # share in two ranges.
    scores = [name for name in table.columns if name.startswith(_PREFIX)]
    return _add_up(keys, table.drop(PART).sort(ROW, *scores[:1]))


def _products(table: pl.DataFrame) -> bytes:
    columns = [series for series in table if series.name.startswith(_PREFIX)]
    return _native.cross_products(columns) + np.float64(table.height).tobytes()
