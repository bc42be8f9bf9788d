"""How a result describes itself, as text and as HTML."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

_MOST_ROWS = 40


def number(value: Any, digits: int = 4) -> str:
    """A value as a statistician would print it. What does not exist is a dash."""
    if value is None:
        return "-"
    if not isinstance(value, float):
        return str(value)
    if abs(value) < 1e15 and (value.is_integer() or abs(value) >= 10**digits):
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def p_value(value: float | None) -> str:
    return "< 1e-300" if value == 0 else number(value, 3)


@dataclass(frozen=True)
class Summary:
    """A title, then lines of text and tables. Users' labels are escaped, never interpreted."""

    title: str
    parts: Sequence[str | pl.DataFrame]

    def text(self) -> str:
        blocks = [part if isinstance(part, str) else f"\n{_text(part)}\n" for part in self.parts]
        return "\n".join([self.title, *blocks]).rstrip()

    def html(self) -> str:
        blocks = [
            f"<div>{html.escape(part)}</div>" if isinstance(part, str) else _html(part)
            for part in self.parts
        ]
        return f"<div><strong>{html.escape(self.title)}</strong>{''.join(blocks)}</div>"


def _cells(table: pl.DataFrame) -> list[list[str]]:
    """The header and the rows; a long table loses its middle."""
    if table.height > _MOST_ROWS:
        head, tail = _cells(table.head(_MOST_ROWS // 2)), _cells(table.tail(_MOST_ROWS // 2))
        return [*head, ["…"] * table.width, *tail[1:]]
    formats = [p_value if name in ("p_value", "p_adjusted") else number for name in table.columns]
    rows = [[show(v) for show, v in zip(formats, row, strict=True)] for row in table.iter_rows()]
    return [table.columns, *rows]


def _text(table: pl.DataFrame) -> str:
    rows = _cells(table)
    widths = [max(len(row[j]) for row in rows) for j in range(table.width)]
    aligns = [
        str.ljust if j == 0 and not dtype.is_numeric() else str.rjust
        for j, dtype in enumerate(table.dtypes)
    ]
    lines = (zip(aligns, row, widths, strict=True) for row in rows)
    return "\n".join("  ".join(align(c, w) for align, c, w in line).rstrip() for line in lines)


def _html(table: pl.DataFrame) -> str:
    def line(tag: str, row: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

    header, *rows = _cells(table)
    body = "".join(line("td", row) for row in rows)
    return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
