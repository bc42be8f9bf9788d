"""Tables with a row for each pair of groups."""

import polars as pl

from riskset import _native
from riskset._data.rows import Keys, to_frame


def label_pairs(keys: Keys, table: _native.Table) -> pl.DataFrame:
    """Put the groups' keys in `first` and `second`, as structs if there are several columns."""
    labels = keys.frame.to_series() if keys.frame.width == 1 else keys.frame.to_struct()
    pairs = to_frame(table)
    return pl.DataFrame(
        [
            labels.gather(one).alias(one.name) if one.name in ("first", "second") else one
            for one in pairs
        ]
    )
