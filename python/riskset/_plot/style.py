"""How lines and labels look."""

import textwrap
from collections.abc import Mapping, Set
from typing import Any

import polars as pl
from matplotlib import rcParams
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from riskset._base.errors import DataError, one_of
from riskset._base.forks import require_polars_threads
from riskset._base.summary import label
from riskset._base.types import Labels
from riskset._terms.labels import place_of

# Okabe and Ito's colours for colour-blind readers, with grey for their yellow, which is too pale
# for a line on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
DASHES = ("-", "--", "-.", ":")
GUIDE: dict[str, Any] = {"color": "#666666", "linewidth": 0.8, "linestyle": "--", "zorder": 1}
# Up to this many curves, colour alone tells them apart, and their bands can be told apart too.
FEW = 4
LEADING = 1.3

_MOST_CURVES = len(COLOURS) * len(DASHES)
_LETTERS_A_LINE = 30
_TIED = "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"


def look(index: int) -> dict[str, Any]:
    """The colour and dashes of a curve. No two of the first 32 are alike."""
    dashes = DASHES[(index // FEW + index // (FEW * len(DASHES))) % len(DASHES)]
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": dashes}


def literal(text: str) -> str:
    """Text that Matplotlib shows as it is, wrapped if it is long.

    Dollars would start a formula, and a legend skips a label that starts with an underscore.
    """
    # No line ends between a key and its value.
    wrapped = textwrap.fill(text.replace(" = ", _TIED), _LETTERS_A_LINE)
    wrapped = wrapped.replace(_TIED, " = ").replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" * wrapped.startswith("_") + wrapped


def small() -> float:
    """The size of the type in tables and legends, in points."""
    return 0.9 * float(rcParams["font.size"])


def width(text: str, size: float) -> float:
    """How many points the longest line of `text` takes."""
    font = FontProperties(size=size)
    lines = filter(None, text.splitlines())
    measure = text_to_path.get_text_width_height_descent
    return max((measure(line, font, False)[0] for line in lines), default=0.0)


def check_count(curves: int) -> None:
    require_polars_threads()
    if not 0 < curves <= _MOST_CURVES:
        raise DataError(
            f"a plot shows from 1 to {_MOST_CURVES} curves, and this would have {curves:,}. "
            "Choose the groups or rows to show by filtering the data"
        )


def names(keys: pl.DataFrame, labels: Labels | None = None) -> list[str]:
    """A name for each group: the user's, or else its keys, named unless all are text."""
    count = keys.height if keys.width else 1
    check_count(count)
    index: Any = getattr(labels, "index", None)
    if labels is not None and hasattr(index, "dtype") and list(index) != list(range(len(labels))):
        # A Series of pandas that has an index of its own is a mapping.
        labels = dict(zip(index, labels, strict=True))
    if labels is not None and not isinstance(labels, Mapping):
        if isinstance(labels, str | Set) or len(labels) != count:
            raise DataError(
                f"labels must be a list with a text for each of the {count} curves, or a mapping "
                "from their keys"
            )
        return [str(text) for text in labels]
    whole, parts = renamed(keys, {} if labels is None else labels)
    bare = _all_text(keys)

    def name(row: int, values: dict[str, Any]) -> str:
        own = {key: label(v) if bare else f"{key} = {label(v)}" for key, v in values.items()}
        return whole.get(row, ", ".join(parts.get((key, row), text) for key, text in own.items()))

    return [name(*pair) for pair in enumerate(keys.iter_rows(named=True))] or [""]


def renamed(
    keys: pl.DataFrame, labels: Mapping[Any, str]
) -> tuple[dict[int, str], dict[tuple[str, int], str]]:
    """The texts for whole rows of `keys`, from tuples; and for single values, by column and row."""

    def rows_with(column: pl.Series, wanted: object) -> set[int]:
        values = column.to_list()
        place = place_of(wanted, values)
        return set() if place is None else {i for i, v in enumerate(values) if v == values[place]}

    whole: dict[int, str] = {}
    parts: dict[tuple[str, int], str] = {}
    for wanted, text in labels.items():
        if isinstance(wanted, tuple) and 0 < len(wanted) == keys.width:
            rows = set.intersection(*map(rows_with, keys, wanted))
            whole |= dict.fromkeys(rows, str(text))
        else:
            found = {column.name: rows for column in keys if (rows := rows_with(column, wanted))}
            if len(found) > 1:
                raise DataError(
                    f"labels has {wanted!r}, which is a value of both {' and '.join(found)}. Give "
                    f"each key as a tuple of ({', '.join(keys.columns)})"
                )
            rows = next(iter(found.values()), set())
            parts |= {(name, row): str(text) for name in found for row in rows}
        if not rows:
            known = [repr(row if keys.width > 1 else row[0]) for row in keys.iter_rows()]
            hint = f"The keys are: {', '.join(known):.200}" if known else "Give a list instead"
            raise DataError(f"labels has {wanted!r}, which is no curve's key. {hint}")
    return whole, parts


def heading(keys: pl.DataFrame, labels: Labels | None = None) -> str:
    """The title of a legend: the keys' names, where `names` leaves them out."""
    return ", ".join(keys.columns) if labels is None and _all_text(keys) else ""


def _all_text(keys: pl.DataFrame) -> bool:
    return all(isinstance(dtype, pl.String | pl.Categorical | pl.Enum) for dtype in keys.dtypes)


def wanted(argument: str, choice: bool | None, default: bool) -> bool:
    return default if one_of(argument, choice, None, False, True) is None else bool(choice)
