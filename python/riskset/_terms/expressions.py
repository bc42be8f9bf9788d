"""The algebra of Polars expressions. All are native and row-wise, so they stream."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from riskset._frames import col
from riskset._terms.frozen import Levels
from riskset._types import Label


@dataclass(frozen=True)
class Expressions:
    # Whether an unseen level is an error, or gives null.
    strict: bool

    def number(self, column: str) -> pl.Expr:
        return col(column).cast(pl.Float64)

    def constant(self, value: float | None) -> pl.Expr:
        return pl.lit(value, pl.Float64)

    def zero(self) -> pl.Expr:
        return pl.zeros(pl.len())

    def lookup(self, levels: Levels, values: Sequence[float | None]) -> pl.Expr:
        return self.position(levels).replace_strict(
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
            place = (place * len(own) + code).replace_strict(
                seen, default=None, return_dtype=pl.Int64
            )
            codes = [seen[pair] for pair in pairs]
        return pl.coalesce(place, _raise_where_unseen(place, levels)) if self.strict else place


def _key(name: str, example: Label) -> pl.Expr:
    """A column in the type that its labels are compared in."""
    if isinstance(example, str):
        return col(name).cast(pl.String)
    return col(name).cast(pl.Float64, strict=False).fill_nan(None)


def _code(name: str, labels: list[Label]) -> pl.Expr:
    key = _key(name, labels[0])
    if isinstance(labels[0], str):
        return key.cast(pl.Enum(map(str, labels)), strict=False).to_physical().cast(pl.Int64)
    numbers = [float(label) for label in labels]
    return key.replace_strict(
        numbers, list(range(len(labels))), default=None, return_dtype=pl.Int64
    )


def _raise_where_unseen(place: pl.Expr, levels: Levels) -> pl.Expr:
    """Null, or an error that quotes the unseen labels: a failed cast is how Polars can raise."""
    texts = [col(name).cast(pl.String) for name in levels.columns]
    missing = [
        text.is_null() if isinstance(label, str) else (text == "NaN").fill_null(True)
        for text, label in zip(texts, levels.labels[0], strict=True)
    ]
    unseen = pl.when(place.is_null() & ~pl.any_horizontal(missing)).then(
        pl.concat_str(texts, separator=", ")
    )
    about = f'{", ".join(levels.columns)}: a level unseen in the fit; unknown="null" gives null'
    return unseen.alias(about).cast(pl.Enum([])).to_physical().cast(pl.Int64)
