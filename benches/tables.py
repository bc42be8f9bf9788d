"""Markdown tables and the number formats they share."""

import sys
from collections.abc import Mapping, Sequence


def markdown(rows: Sequence[Mapping[str, str]], header: Sequence[str] | None = None) -> str:
    """An aligned table. Columns that no row fills are left out."""
    header = header or list(dict.fromkeys(name for row in rows for name in row))
    names = [name for name in header if any(row.get(name) for row in rows)]
    widths = [max(3, len(name), *(len(row.get(name, "")) for row in rows)) for name in names]
    lines = [names, ["-" * width for width in widths]]
    lines += [[row.get(name, "") for name in names] for row in rows]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def figure(value: float) -> str:
    """Three significant digits, without an exponent for large values."""
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def duration(seconds: float) -> str:
    if seconds >= 1:
        return f"{figure(seconds)} s"
    if seconds >= 1e-3:
        return f"{figure(seconds * 1e3)} ms"
    return f"{figure(seconds * 1e6)} µs"


def ratio(value: float) -> str:
    return f"{figure(value)}×"


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.1f} MB"


def count(n: int) -> str:
    for unit, suffix in ((10**6, "M"), (10**3, "k")):
        if n >= unit and n % unit == 0:
            return f"{n // unit}{suffix}"
    return f"{n:,}"


def progress(message: str) -> None:
    """Progress goes to standard error, so that standard output is only the report."""
    print(message, file=sys.stderr, flush=True)
