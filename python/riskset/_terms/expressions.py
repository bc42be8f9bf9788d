"""The algebra of Polars expressions. All are native and row-wise, so they stream."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from riskset._frames import col
from riskset._terms.frozen import Levels
from riskset._types import Label

POLARS_1 = pl.__version__.startswith("1.")


@dataclass(frozen=True)
class Expressions:
    # Whether an unseen level is an error, or gives null.
    strict: bool

    def number(self, column: str) -> pl.Expr:
        # A plain cast would count a date in days. This type exists only for what is no date or
        # duration, and is worked out when the query is planned.
        plain = pl.dtype_of(col(column) - pl.lit(0.0, pl.Float64))
        return col(column).cast(plain).cast(pl.Float64)

    def constant(self, value: float | None) -> pl.Expr:
        return pl.lit(value, pl.Float64)

    def zero(self) -> pl.Expr:
        # A literal has one row, and counting the rows would hold up a stream.
        return pl.first().is_null().cast(pl.Float64) * 0.0

    def lookup(self, levels: Levels, values: Sequence[float | None]) -> pl.Expr:
        place = self.position(levels)
        if POLARS_1:
            return pl.lit(list(values), pl.List(pl.Float64)).list.get(place, null_on_oob=True)
        return place.replace_strict(
            list(range(len(values))), list(values), default=None, return_dtype=pl.Float64
        )

    def clip(self, value: pl.Expr, lower: float | None, upper: float | None) -> pl.Expr:
        return value.clip(lower, upper)

    def total(self, values: Sequence[pl.Expr]) -> pl.Expr:
        # Halving keeps the expression shallow however many terms there are.
        half = len(values) // 2
        return self.total(values[:half]) + self.total(values[half:]) if half else values[0]

    def position(self, levels: Levels) -> pl.Expr:
        """The place of each row's level among `levels`."""
        if self.strict and len(levels.columns) == 1 and isinstance(levels.labels[0][0], str):
            text = col(levels.columns[0]).cast(pl.String)
            return _place_or_raise(text, levels, [str(label) for (label,) in levels.labels])
        place, codes = pl.lit(0, pl.Int64), [0] * len(levels.labels)
        for j, name in enumerate(levels.columns):
            own = {
                label: i for i, label in enumerate(dict.fromkeys(row[j] for row in levels.labels))
            }
            code = _code(name, list(own))
            if j == 0:
                place, codes = code, [own[row[0]] for row in levels.labels]
                continue
            pairs = [
                c * len(own) + own[row[j]] for c, row in zip(codes, levels.labels, strict=True)
            ]
            seen = {pair: i for i, pair in enumerate(dict.fromkeys(pairs))}
            place = _place(place * len(own) + code, pl.Series(list(seen), dtype=pl.Int64))
            codes = [seen[pair] for pair in pairs]
        return pl.coalesce(place, _raise_where_unseen(place, levels)) if self.strict else place


def _code(name: str, labels: list[Label]) -> pl.Expr:
    """The place of a column's values among `labels`, compared as text or else as floats."""
    if isinstance(labels[0], str):
        return _place(col(name).cast(pl.String), pl.Series(labels, dtype=pl.String))
    key = col(name).cast(pl.Float64, strict=False)
    return _place(key, pl.Series([float(label) for label in labels]))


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
    texts = [col(name).cast(pl.String) for name in levels.columns]
    missing = [
        text.is_null() if isinstance(label, str) else (text == "NaN").fill_null(True)
        for text, label in zip(texts, levels.labels[0], strict=True)
    ]
    unseen = pl.when(place.is_null() & ~pl.any_horizontal(missing)).then(
        pl.concat_str(texts, separator=", ")
    )
    return _place_or_raise(unseen, levels, [])


def _place_or_raise(text: pl.Expr, levels: Levels, labels: list[str]) -> pl.Expr:
    """The place of `text` among `labels`.

    A failed cast is the one way for a native expression to raise. Its message quotes the values and
    the column's name, so the name carries the explanation; an alias would be optimised away.
    """
    about = (
        f"{', '.join(levels.columns)} (has a level that was not seen in the fit; to score such "
        'rows as null, pass unknown="null")'
    )
    named = pl.struct(text.alias(about)).struct.field(about)
    return named.cast(pl.Enum(labels)).to_physical().cast(pl.Int64)
