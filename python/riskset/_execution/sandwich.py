"""The covariance of a score, from the influences of rows that lie in any piece."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import polars as pl

from riskset import _native
from riskset._execution.parts import PART, ROW, Step, T
from riskset._execution.prepare import Prepared
from riskset._execution.source import add_up, shuffle_by

Influences = Callable[[pl.DataFrame], _native.Table | pl.DataFrame]
_PREFIX = "_riskset_score_"


def score_covariance(
    prepared: Prepared, influences: Influences, width: int, *, whole_units: bool
) -> tuple[bytes, float]:
    """Σ u uᵀ over the independent units, and their number.

    Args:
        prepared: The rows.
        influences: Gives a piece's influences, a row for each of its first rows.
        width: How many parameters there are.
        whole_units: Whether each row, and each subject, lies in one piece.
    """
    source, parts = prepared.source, prepared.source.parts
    clusters = source.reader.names("cluster")
    keys = clusters or source.reader.names("id") or [ROW]
    by_unit = partial(_by_unit, influences, keys)
    if whole_units and not clusters:
        total = parts.add(partial(_then, by_unit, _products))
    else:
        count = parts.enough(-(-prepared.summary.rows // source.rows_at_once(width)))
        split = partial(_then, by_unit, partial(shuffle_by, keys, count))
        total = parts.shuffle(split, count, partial(_finish, keys)).add(_products)
    values = np.frombuffer(total or bytes(8 * (width * width + 1)))
    return values[:-1].tobytes(), values[-1] if clusters else prepared.size["n"]


def _then(first: Step, second: Callable[[pl.DataFrame], T], frame: pl.DataFrame) -> T:
    return second(first(frame))


def _by_unit(influences: Influences, keys: Sequence[str], frame: pl.DataFrame) -> pl.DataFrame:
    scores = pl.DataFrame(influences(frame)).rename(lambda name: _PREFIX + name)
    units = (frame[name].head(scores.height) for name in dict.fromkeys([*keys, ROW]))
    table = pl.DataFrame([*units, *scores])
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
