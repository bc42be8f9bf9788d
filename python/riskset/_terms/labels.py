"""Labels, which are how a model remembers keys, and the values that count as equal to them.

A label that is not a number or a Boolean is text. Dates, durations and the categories of pandas all
become text, which each library and unit then spells in its own way. So a column's labels are
recognised by their form, and each is matched under all of its spellings.
"""

import datetime as dt
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
import polars as pl

from riskset._base.summary import label as shown
from riskset._base.types import Label
from riskset._data.frames import TICKS_A_SECOND

Kind: TypeAlias = Literal[
    "number", "text", "numeral", "boolean", "date", "instant", "time", "duration", "interval"
]

_CLOCK = r"(\d\d):(\d\d):(\d\d)(?:\.(\d{1,9}))?"
_FORMS: dict[Kind, re.Pattern[str]] = {
    "boolean": re.compile("[Tt]rue|[Ff]alse"),
    "numeral": re.compile(r"-?\d{1,15}(\.\d+)?(e[-+]\d\d)?"),
    "date": re.compile(rf"(\d{{4}}-\d\d-\d\d)(?: {_CLOCK})?"),
    "instant": re.compile(rf"\d{{4}}-\d\d-\d\d {_CLOCK}[-+]\d\d:\d\d"),
    "time": re.compile(_CLOCK),
    "duration": re.compile(rf"(-?\d{{1,9}}) days \+?{_CLOCK}"),
    "interval": re.compile(r"[(\[](-?inf|[-+.e\d]+), (inf|[-+.e\d]+)[)\]]"),
}
_SECOND, _DAY = 10**9, 86_400 * 10**9


class DecimalText(str):
    """The label of a Decimal. It is compared as a number, whereas the text "1.10" is not "1.1"."""


def labels_of(values: pl.Series) -> tuple[Label, ...]:
    """Keys as plain data: Booleans, numbers that a float holds exactly, or else text."""
    dtype = values.dtype
    if dtype == pl.Boolean or dtype.is_integer() or dtype.is_float():
        labels = tuple(values.to_list())
        if all(abs(label) < 2**53 for label in labels):
            return labels
    if isinstance(dtype, pl.Duration):
        each = _SECOND // TICKS_A_SECOND[dtype.time_unit]
        return tuple(_duration(tick * each) for tick in values.to_physical())
    if dtype == pl.Time:
        return tuple(values.dt.to_string("%H:%M:%S%.f"))
    texts = values.cast(pl.String).to_list()
    if dtype.is_decimal() and all(map(fits_a_float, texts)):
        return tuple(map(DecimalText, texts))
    return tuple(texts)


def fits_a_float(text: str) -> bool:
    """Whether this is a plain decimal that no other one can be mistaken for as a float."""
    is_plain = re.fullmatch(r"-?\d{1,15}(\.\d{1,38})?", text) is not None
    return is_plain and Decimal(repr(float(text))) == Decimal(text)


def label_text(label: Label) -> str:
    return str(label).lower() if isinstance(label, bool) else str(label)


def place_of(wanted: object, labels: Sequence[Any]) -> int | None:
    """The place of the label that a user means: one that is equal, or else one that reads alike."""
    if wanted in labels:
        return labels.index(wanted)
    texts = {str(wanted), shown(wanted)}
    alike = (i for i, label in enumerate(labels) if texts & {str(label), shown(label)})
    return next(alike, None)


@dataclass(frozen=True)
class Key:
    """One column's distinct labels."""

    labels: tuple[Label, ...]

    @cached_property
    def kind(self) -> Kind:
        first = self.labels[0]
        if isinstance(first, bool):
            return "boolean"
        if isinstance(first, DecimalText) or not isinstance(first, str):
            return "number"
        for kind, form in _FORMS.items():
            if all(form.fullmatch(str(label)) for label in self.labels):
                known = kind != "instant" or len({*self._instants} - {None}) == len(self.labels)
                return kind if known else "text"
        return "text"

    @cached_property
    def in_polars(self) -> dict[Any, int]:
        """The place of the label for each value that `Expressions` may make of a row."""
        spell: dict[Kind, Callable[[Any], Iterable[Any]]] = {
            "number": _floats,
            "boolean": _booleans,
            "numeral": _numerals,
            "date": lambda label: _dates(label, (0, 3, 6, 9)),
            "time": lambda label: map(_quoted, _times(label)),
            "duration": lambda label: map(_quoted, [label, _iso_duration(nanoseconds(label))]),
            "interval": _intervals,
        }
        if self.kind == "instant":
            return {instant: place for place, instant in enumerate(self._instants)}
        return self._places(spell.get(self.kind, lambda label: [label]))

    @cached_property
    def in_sql(self) -> dict[Any, int]:
        """The same for the numbers, or else the texts, that a database makes of a row."""
        spell: dict[Kind, Callable[[Any], Iterable[Any]]] = {
            "number": _floats,
            "boolean": _booleans,
            "numeral": _numerals,
            "date": lambda label: _dates(label, (0,)),
            "time": _times,
            "interval": _struct_texts,
        }
        return self._places(spell.get(self.kind, lambda label: [label]))

    def _places(self, spell: Callable[[Any], Iterable[Any]]) -> dict[Any, int]:
        """A label's own spelling is its first. Any other counts only if no two labels share it."""
        spellings = [list(dict.fromkeys(spell(label))) for label in self.labels]
        uses = Counter(one for some in spellings for one in some)
        others = {one: i for i, some in enumerate(spellings) for one in some[1:] if uses[one] == 1}
        return {some[0]: i for i, some in enumerate(spellings)} | others

    @cached_property
    def _instants(self) -> list[int | None]:
        return pl.select(instant_of(pl.lit(pl.Series(self.labels)))).to_series().to_list()


@dataclass(frozen=True)
class Levels:
    """The values that some key columns took in the fitted data."""

    columns: tuple[str, ...]
    # A tuple for each level, with a label for each column. A column's labels have one type.
    labels: tuple[tuple[Label, ...], ...]

    @cached_property
    def keys(self) -> list[Key]:
        return [Key(tuple(dict.fromkeys(labels))) for labels in zip(*self.labels, strict=True)]

    @cached_property
    def codes(self) -> list[list[int]]:
        """For each column, the place of each level's label in that column's key."""
        places = [{label: i for i, label in enumerate(key.labels)} for key in self.keys]
        return [[own[labels[j]] for labels in self.labels] for j, own in enumerate(places)]

    @cached_property
    def places(self) -> dict[tuple[Any, ...], int]:
        """The place of each level's labels. Other values that are found equal may be added."""
        return {labels: place for place, labels in enumerate(self.labels)}


def instant_of(text: pl.Expr) -> pl.Expr:
    """Nanoseconds since 1970, for a date and time with an offset."""
    form = "%Y-%m-%d %H:%M:%S%.f%:z"
    return text.str.to_datetime(form, time_unit="ns", time_zone="UTC", strict=False).to_physical()


def nanoseconds(duration: str) -> int:
    parts = _FORMS["duration"].fullmatch(duration)
    assert parts is not None
    days, hours, minutes, seconds = map(int, parts.groups()[:4])
    fraction = int((parts[5] or "").ljust(9, "0"))
    return days * _DAY + ((hours * 60 + minutes) * 60 + seconds) * _SECOND + fraction


def _duration(ticks: int) -> str:
    """As pandas writes it, so that its categories and a Duration share a label."""
    days, rest = divmod(ticks, _DAY)
    seconds, fraction = divmod(rest, _SECOND)
    clock = str(dt.timedelta(seconds=seconds)).zfill(8)
    digits = f".{fraction:09}".removesuffix("000") if fraction else ""
    return f"{days} days {'+' * (days < 0)}{clock}{digits}"


def _iso_duration(ticks: int) -> str:
    seconds = f"{Decimal(abs(ticks)).scaleb(-9):f}".rstrip("0").rstrip(".")
    return f"{'-' * (ticks < 0)}PT{seconds}S" if ticks else "P0D"


def _floats(label: Label) -> list[float]:
    """A Float32 comes back from text as the shortest decimal that rounds to it."""
    number = float(label)
    if number.is_integer() or float(single := np.float32(number)) != number:
        return [number]
    return [number, float(str(single))]


def _as_in_polars(number: float) -> str:
    """Polars writes very small and very large floats otherwise than Python."""
    is_plain = "e" not in repr(number)
    return repr(number) if is_plain else str(pl.Series([number]).cast(pl.String).item())


def _booleans(label: Label) -> list[str]:
    truth = label_text(label).lower() == "true"
    return [label_text(label), label_text(truth), str(truth), str(int(truth)), str(float(truth))]


def _numerals(label: str) -> list[str]:
    """Only a number as Python writes it has other spellings: "01" and "1.10" stay what they are."""
    number = float(label)
    whole = [str(int(number))] if number.is_integer() and abs(number) < 2**53 else []
    if label not in (repr(number), *whole):
        return [label]
    floats = _floats(number)
    return [label, *whole, *map(repr, floats), *map(_as_in_polars, floats)]


def _fractions(digits: str | None, widths: Sequence[int]) -> list[str]:
    """A fraction of a second, padded with zeros to each width that can hold it; 0 is unpadded."""
    digits = (digits or "").rstrip("0")
    padded = (digits.ljust(width, "0") for width in widths if not 0 < width < len(digits))
    return [f".{fraction}".rstrip(".") for fraction in padded]


def _dates(label: str, widths: Sequence[int]) -> list[str]:
    day, _, clock = label.partition(" ")
    clock, _, digits = (clock or "00:00:00").partition(".")
    stamps = [f"{day} {clock}{fraction}" for fraction in _fractions(digits, widths)]
    return [label, *stamps, *[day] * (f"{day} 00:00:00" in stamps)]


def _times(label: str) -> list[str]:
    clock, _, digits = label.partition(".")
    return [label, *(clock + fraction for fraction in _fractions(digits, (0, 3, 6, 9)))]


def _quoted(text: str) -> str:
    return f'{{"":"{text}"}}'


def _bounds(label: str) -> list[tuple[str, str]]:
    """An interval's bounds as floats, and as integers if both are whole."""
    try:
        left, right = map(float, label[1:-1].split(", "))
    except ValueError:
        return []
    whole = [(str(int(left)), str(int(right)))] if left.is_integer() and right.is_integer() else []
    return [(repr(left), repr(right)), *whole]


def _intervals(label: str) -> list[str]:
    """Arrow holds an interval of pandas as a struct, and JSON has no infinity."""

    def bound(text: str) -> str:
        if not math.isfinite(number := float(text)):
            return "null"
        return _as_in_polars(number) if text == repr(number) else text

    structs = (f'{{"":{{"left":{bound(a)},"right":{bound(b)}}}}}' for a, b in _bounds(label))
    return [_quoted(label), *structs]


def _struct_texts(label: str) -> list[str]:
    return [label, *(f"{{'left': {a}, 'right': {b}}}" for a, b in _bounds(label))]
