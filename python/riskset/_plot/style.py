"""How lines and labels look."""

import re
import textwrap
from collections.abc import Mapping, Set
from typing import Any, TypeAlias

import polars as pl
from matplotlib import rcParams
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from riskset._base.errors import DataError, one_of
from riskset._base.forks import require_polars_threads
from riskset._base.summary import label
from riskset._base.types import Labels
from riskset._terms.labels import place_of

# A curve's `color` and `linestyle`.
Look: TypeAlias = dict[str, Any]

# Okabe and Ito's colours for colour-blind readers, with grey for their yellow, which is too pale
# for a line on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
DASHES = ("-", "--", "-.", ":")
GUIDE: dict[str, Any] = {"color": "#666666", "linewidth": 0.8, "linestyle": "--", "zorder": 1}
# Up to this many curves, colour alone tells them apart, and their bands can be told apart too.
FEW = 4
LEADING = 1.3

MOST_CURVES = len(COLOURS) * len(DASHES)
_LETTERS_A_LINE = 30
_MIDNIGHT = re.compile(r"\d{4}-\d\d-\d\d 00:00:00([-+]\d\d:\d\d)?")
_TIED = "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"


def look(index: int) -> Look:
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
    if not 0 < curves <= MOST_CURVES:
        raise DataError(
            f"a plot shows from 1 to {MOST_CURVES} curves, and this would have {curves:,}. "
            "Choose the groups or rows to show by filtering the data"
        )


def check_title(title: str | None) -> None:
    if not isinstance(title, str | None):
        raise DataError(f"title must be text; got {title!r:.80}")


def time_label(unit: str | None, scale: str = "") -> str:
    notes = ", ".join(filter(None, [unit, scale]))
    return f"Time ({notes})" if notes else "Time"


def rate_label(name: str, unit: str | None) -> str:
    return f"{name} (per {unit.removesuffix('s')})" if unit else name


def by_key(values: Any) -> Any:
    """A Series of pandas that has an index of its own is a mapping."""
    index: Any = getattr(values, "index", None)
    if hasattr(index, "dtype") and list(index) != list(range(len(values))):
        return dict(zip(index, values, strict=True))
    return values


def names(keys: pl.DataFrame, labels: Labels | None = None) -> list[str]:
    """A name for each group: the user's, or else its keys, named unless all are text."""
    count = keys.height if keys.width else 1
    check_count(count)
    labels = by_key(labels)
    if labels is not None and not isinstance(labels, Mapping):
        if isinstance(labels, str | Set) or len(labels) != count:
            raise DataError(
                f"labels must be a list with a text for each of the {count} curves, or a mapping "
                "from their keys"
            )
        return [str(text) for text in labels]
    whole, parts = renamed(keys, {} if labels is None else labels)
    bare = _all_text(keys)
    keys = pl.DataFrame(list(map(_without_midnight, keys)))

    def name(row: int, values: dict[str, Any]) -> str:
        own = {key: label(v) if bare else f"{key} = {label(v)}" for key, v in values.items()}
        return whole.get(row, ", ".join(parts.get((key, row), text) for key, text in own.items()))

    return [name(*pair) for pair in enumerate(keys.iter_rows(named=True))] or [""]


def _without_midnight(column: pl.Series) -> pl.Series:
    """Dates that are categories of pandas arrive as text, with a time of day."""
    if all(isinstance(value, str) and _MIDNIGHT.fullmatch(value) for value in column):
        return pl.Series(column.name, [value[:10] for value in column])
    return column


def renamed(
    keys: pl.DataFrame, labels: Mapping[Any, str]
) -> tuple[dict[int, str], dict[tuple[str, int], str]]:
    """The texts for whole rows of `keys`, from tuples; and for single values, by column and row."""
    whole: dict[int, str] = {}
    parts: dict[tuple[str, int], str] = {}
    for wanted, text in labels.items():
        name, rows = rows_with(keys, wanted, "labels")
        if not rows:
            raise no_key(keys, wanted, "labels")
        if name is None:
            whole |= dict.fromkeys(rows, str(text))
        else:
            parts |= {(name, row): str(text) for row in rows}
    return whole, parts


def rows_with(keys: pl.DataFrame, wanted: object, argument: str) -> tuple[str | None, set[int]]:
    """The column that has a value, or None for a tuple of all; and the rows that have it."""

    def in_column(column: pl.Series, value: object) -> set[int]:
        values = column.to_list()
        place = place_of(value, values)
        return set() if place is None else {i for i, v in enumerate(values) if v == values[place]}

    if isinstance(wanted, tuple) and 0 < len(wanted) == keys.width:
        return None, set.intersection(*map(in_column, keys, wanted))
    found = {column.name: rows for column in keys if (rows := in_column(column, wanted))}
    if len(found) > 1:
        raise DataError(
            f"{argument} has {wanted!r}, which is a value of both {' and '.join(found)}. Give "
            f"each key as a tuple of ({', '.join(keys.columns)})"
        )
    return next(iter(found.items()), (None, set()))


def no_key(keys: pl.DataFrame, wanted: object, argument: str) -> DataError:
    known = [repr(row if keys.width > 1 else row[0]) for row in keys.iter_rows()]
    lone = "There is only one curve" if argument == "order" else "Give a list instead"
    hint = f"The keys are: {', '.join(known):.200}" if known else lone
    return DataError(f"{argument} has {wanted!r}, which is no curve's key. {hint}")


def heading(keys: pl.DataFrame, labels: Labels | None = None) -> str:
    """The title of a legend: the keys' names, where `names` leaves them out."""
    return ", ".join(keys.columns) if labels is None and _all_text(keys) else ""


def _all_text(keys: pl.DataFrame) -> bool:
    return all(isinstance(dtype, pl.String | pl.Categorical | pl.Enum) for dtype in keys.dtypes)


def wanted(argument: str, choice: bool | None, default: bool) -> bool:
    return default if one_of(argument, choice, None, False, True) is None else bool(choice)
