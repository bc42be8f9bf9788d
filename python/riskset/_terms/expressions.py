"""The algebra of Polars expressions. All are native and row-wise, so they stream."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from riskset._data.frames import col
from riskset._terms.labels import Key, Levels, instant_of

POLARS_1 = pl.__version__.startswith("1.")
_AS_JSON = ("time", "duration", "interval")


@dataclass(frozen=True)
class Expressions:
    # Whether an unseen level, or a value without a logarithm, is an error, or gives null.
    strict: bool

    def number(self, column: str) -> pl.Expr:
        # A plain cast would count a date in days. Unlike numbers and text, a date or a duration
        # has no type in common with this null, so the query is refused when it is planned.
        return pl.coalesce(col(column), pl.lit(None, pl.UInt8)).cast(pl.Float64)

    def log_of(self, column: str) -> pl.Expr:
        x = self.number(column)
        logarithm = pl.when(x > 0).then(x).log()
        if not self.strict:
            return logarithm
        faulty = pl.when((x <= 0) & x.is_finite()).then(x).cast(pl.String)
        fault = f"{column} (has a value of 0 or below, which has no logarithm"
        return pl.coalesce(logarithm, _among_or_raise(faulty, [], fault))

    def constant(self, value: float | None) -> pl.Expr:
        return pl.lit(value, pl.Float64)

    def zero(self) -> pl.Expr:
        # A literal has one row, and counting the rows would hold up a stream.
        return pl.first().is_null().cast(pl.Float64) * 0.0

    def lookup(self, levels: Levels, values: Sequence[float | None]) -> pl.Expr:
        return _take(values, self.position(levels), pl.Float64)

    def clip(self, value: pl.Expr, lower: float | None, upper: float | None) -> pl.Expr:
        return value.clip(lower, upper)

    def total(self, values: Sequence[pl.Expr]) -> pl.Expr:
        # Halving keeps the expression shallow however many terms there are.
        half = len(values) // 2
        return self.total(values[:half]) + self.total(values[half:]) if half else values[0]

    def position(self, levels: Levels) -> pl.Expr:
        """The place of each row's level among `levels`."""
        (name, *others), first = levels.columns, levels.keys[0]
        if self.strict and not others and first.kind in ("text", "date"):
            found = _place_or_raise(_value(name, first), levels, list(first.in_polars))
            return _of_label(found, first)
        place, codes = _code(name, first), levels.codes[0]
        for name, key, own in zip(others, levels.keys[1:], levels.codes[1:], strict=True):
            width = len(key.labels)
            pairs = [outer * width + inner for outer, inner in zip(codes, own, strict=True)]
            seen = {pair: i for i, pair in enumerate(dict.fromkeys(pairs))}
            place = _place(place * width + _code(name, key), pl.Series(list(seen), dtype=pl.Int64))
            codes = [seen[pair] for pair in pairs]
        return pl.coalesce(place, _raise_where_unseen(place, levels)) if self.strict else place


def _value(name: str, key: Key) -> pl.Expr:
    """A column in the form of `key.in_polars`, whatever its type."""
    if key.kind in _AS_JSON:
        # A Duration or a struct cannot be cast to text, and a Time would lose its fraction.
        return pl.struct(col(name).alias("")).struct.json_encode()
    if key.kind == "number":
        return col(name).cast(pl.Float64, strict=False)
    text = col(name).cast(pl.String)
    return instant_of(text) if key.kind == "instant" else text


def _code(name: str, key: Key) -> pl.Expr:
    """The place of a column's values among its labels."""
    return _of_label(_place(_value(name, key), pl.Series(list(key.in_polars))), key)


def _of_label(spelling: pl.Expr, key: Key) -> pl.Expr:
    """From the place of a spelling to that of its label."""
    places = list(key.in_polars.values())
    return spelling if len(places) == len(key.labels) else _take(places, spelling, pl.Int64)


def _take(values: Sequence[float | None], place: pl.Expr, dtype: type[pl.DataType]) -> pl.Expr:
    if POLARS_1:
        return pl.lit(list(values), pl.List(dtype)).list.get(place, null_on_oob=True)
    places = list(range(len(values)))
    return place.replace_strict(places, list(values), default=None, return_dtype=dtype)


def _place(key: pl.Expr, known: pl.Series) -> pl.Expr:
    """The place of `key` among the `known` values, or null."""
    if known.dtype != pl.String:
        if not POLARS_1:
            return key.replace_strict(known, range(len(known)), default=None, return_dtype=pl.Int64)
        # There `replace_strict` gathers its whole input, while casts stream.
        key, known = _as_text(key), pl.select(_as_text(pl.lit(known))).to_series()
    return key.cast(pl.Enum(known), strict=False).to_physical().cast(pl.Int64)


def _as_text(number: pl.Expr) -> pl.Expr:
    """One text for each number, 0 and −0 being the same."""
    return pl.when(number == 0).then(pl.lit("0")).otherwise(number.cast(pl.String))


def _raise_where_unseen(place: pl.Expr, levels: Levels) -> pl.Expr:
    """Null, or an error that quotes the unseen labels."""
    texts, missing = [], []
    for name, key in zip(levels.columns, levels.keys, strict=True):
        is_json = key.kind in _AS_JSON
        text = _value(name, key).str.slice(4).str.head(-1) if is_json else col(name).cast(pl.String)
        may_be_float = key.kind in ("number", "numeral", "boolean")
        texts.append(text)
        missing.append((text == "NaN").fill_null(True) if may_be_float else col(name).is_null())
    unseen = pl.when(place.is_null() & ~pl.any_horizontal(missing)).then(
        pl.concat_str(texts, separator=", ")
    )
    return _place_or_raise(unseen, levels, [])


def _place_or_raise(text: pl.Expr, levels: Levels, labels: list[str]) -> pl.Expr:
    fault = f"{', '.join(levels.columns)} (has a level that was not seen in the fit"
    return _among_or_raise(text, labels, fault)


def _among_or_raise(text: pl.Expr, labels: list[str], fault: str) -> pl.Expr:
    """The place of `text` among `labels`.

    A failed cast is the one way for a native expression to raise. Its message quotes the values and
    the column's name, so the name carries the explanation; an alias would be optimised away.
    """
    about = f'{fault}; to score such rows as null, pass unknown="null")'
    named = pl.struct(text.alias(about)).struct.field(about)
    return named.cast(pl.Enum(labels)).to_physical().cast(pl.Int64)
