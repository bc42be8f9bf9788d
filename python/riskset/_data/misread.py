"""Signs that a file was read with the wrong settings, and the setting that mends each."""

import math
import re
from collections.abc import Callable, Sequence

import polars as pl

from riskset._base.errors import nearest

_SEPARATORS = ";\t|,"
# How far down a header may lie below a title.
HEAD = 20


def on_absent_column(
    name: str, known: list[str], head: Callable[[], list[Sequence[object]]]
) -> str:
    """Why there may be no column `name`. `head` gives the table's first rows."""
    parts = [part.strip() for part in re.split(r"[+~*:]", name)]
    if len(parts) > 1 and set(parts).intersection(known):
        return "Text names one column. For covariates in R's notation, give rs.formula(text)"
    if (logged := re.fullmatch(r"log\((.*)\)", name)) and logged[1] in known:
        return f'Text names one column. As a covariate, give rs.log("{logged[1]}")'
    if re.fullmatch(r"\d{4}-\d\d-\d\d", name):
        return "Text names a column; for a date, give a datetime.date"
    if any("\0" in other for other in known):
        return 'The file seems to be UTF-16: read it with encoding="utf-16"'
    if not name.isascii() and any(re.search("[\ufffdÃÂ]", other) for other in known):
        return (
            "The names seem to be in another encoding: read the file with the right one, such as "
            f'encoding="cp1252" or "utf-8". {nearest(name, known, "columns")}'
        )
    for other in known:
        if separator := _separator(name, other):
            return f"One column is named {other!r:.60}: read the file with separator={separator!r}"
    hint = nearest(name, known, "columns")
    if not hint.startswith("Did you mean"):
        for row, cells in enumerate(head()):
            texts = [cell for cell in cells if isinstance(cell, str)]
            if any(text.strip() == name or _separator(name, text) for text in texts):
                return (
                    f"That name is in row {row}, so the file has a title or blank lines above its "
                    f"header. Read it with skip_rows={row + 1}"
                )
        if known and all(re.fullmatch(r"[-+.\d]+(_duplicated_\d+)?", other) for other in known):
            return f"{hint}. If those are values, the file has no header"
    return hint


def _separator(name: str, text: str) -> str | None:
    """The separator that would cut `name` out of a longer text."""
    cuts = ((one, text.split(one)) for one in _SEPARATORS if one in text)
    return next((one for one, parts in cuts if name in (p.strip('" ') for p in parts)), None)


def on_blank_row(frame: pl.DataFrame, row: int) -> str | None:
    """Advice for a row that has no value at all, as a blank line of a file gives."""
    if frame.width < 2 or not all(_is_blank(series[row]) for series in frame):
        return None
    return (
        "That row is blank, as from an empty line in a file. Remove such lines, or such rows "
        "with filter(~pl.all_horizontal(pl.all().is_null()))"
    )


def _is_blank(value: object) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or (isinstance(value, float) and math.isnan(value))
