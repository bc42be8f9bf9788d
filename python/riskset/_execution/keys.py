"""The keys of a whole source, and the places of one piece's keys among them."""

from collections.abc import Sequence

import polars as pl

from riskset._base.types import Column
from riskset._data.frames import col
from riskset._data.rows import Keys
from riskset._execution.parts import changed


def sorted_keys(table: pl.DataFrame, columns: Sequence[Column]) -> Keys:
    keys = table.select(map(col, columns)).unique()
    return Keys(keys.sort(keys.get_columns()) if columns else pl.DataFrame())


def places(own: Keys, whole: Keys) -> list[int]:
    """The place of each of a piece's keys among those of the whole source."""
    if not whole.names:
        return [0]
    names = [str(j) for j in range(len(whole.names))]
    known = pl.DataFrame(dict(zip(names, whole.frame, strict=True)))
    asked = pl.DataFrame(dict(zip(names, own.frame, strict=True))).cast(known.schema, strict=False)
    found = asked.join(known.with_row_index(), names, "left", maintain_order="left")["index"]
    if found.has_nulls():
        raise changed()
    return found.to_list()
