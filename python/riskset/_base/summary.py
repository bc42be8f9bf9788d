"""How a result describes itself, as text and as HTML."""

import datetime as dt
import html
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

_MOST_ROWS = 40
_BREAKS = str.maketrans({"\n": r"\n", "\r": r"\r", "\t": r"\t"})


def number(value: Any, digits: int = 4) -> str:
    """A value as a statistician would print it. What does not exist is a dash."""
    if value is None:
        return "-"
    if not isinstance(value, float):
        return str(value)
    if abs(value) < 1e15 and (value.is_integer() or abs(value) >= 10**digits):
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def label(value: Any) -> str:
    """A key as text, in full: two groups must never read alike."""
    if isinstance(value, dict):
        return ", ".join(map(label, value.values()))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        return str(value.date())
    return str(value)


def p_value(value: float | None) -> str:
    return "< 1e-300" if value == 0 else number(value, 3)


@dataclass(frozen=True)
class _Column:
    """A heading, then cells. A long column loses its middle."""

    cells: list[str]
    is_text: bool

    @classmethod
    def of(cls, series: pl.Series, is_key: bool) -> "_Column":
        is_p = series.name in ("p_value", "p_adjusted")
        show: Callable[[Any], str] = label if is_key else p_value if is_p else number
        if len(series) > _MOST_ROWS:
            half = _MOST_ROWS // 2
            cells = [*map(show, series.head(half)), "…", *map(show, series.tail(half))]
        else:
            cells = list(map(show, series))
        is_text = not series.dtype.is_numeric() and (is_key or series.name in ("term", "status"))
        return cls([series.name, *cells], is_text)


@dataclass(frozen=True)
class Summary:
    """A title, then lines of text and tables. Users' labels are escaped, never interpreted.

    Attributes:
        first_value: The tables' first column after the keys, which are never rounded.
    """

    title: str
    parts: Sequence[str | pl.DataFrame]
    first_value: str | None = None

    def text(self) -> str:
        blocks = [
            part if isinstance(part, str) else f"\n{_text(self._columns(part))}\n"
            for part in self.parts
        ]
        return "\n".join([self.title, *blocks]).rstrip()

    def html(self) -> str:
        blocks = [
            f"<div>{_escape(part) or '&nbsp;'}</div>"
            if isinstance(part, str)
            else _html(self._columns(part))
            for part in self.parts
        ]
        return f"<div><strong>{_escape(self.title)}</strong>{''.join(blocks)}</div>"

    def _columns(self, table: pl.DataFrame) -> list[_Column]:
        keys = table.get_column_index(self.first_value) if self.first_value else 0
        return [_Column.of(series, j < keys) for j, series in enumerate(table)]


def _text(columns: list[_Column]) -> str:
    def padded(column: _Column) -> list[str]:
        cells = [cell.translate(_BREAKS) for cell in column.cells]
        width = max(map(len, cells))
        return [cell.ljust(width) if column.is_text else cell.rjust(width) for cell in cells]

    return "\n".join("  ".join(row).rstrip() for row in zip(*map(padded, columns), strict=True))


def _escape(text: str) -> str:
    """A notebook reads what lies between two dollars as a formula, unless an element parts them."""
    return html.escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def _html(columns: list[_Column]) -> str:
    sides = ["left" if column.is_text else "right" for column in columns]

    def line(tag: str, row: Sequence[str]) -> str:
        cells = (
            f'<{tag} style="text-align:{side}">{_escape(cell)}</{tag}>'
            for side, cell in zip(sides, row, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    header, *rows = zip(*(column.cells for column in columns), strict=True)
    body = "".join(line("td", row) for row in rows)
    return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
