"""Terms with their levels and knots fixed. They are plain data, and compute their own columns.

Each formula is written once against an `Algebra`, which makes it a Polars expression, a piece of
SQL or a float.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Protocol, TypeAlias

import numpy as np

from riskset._base.types import Label, Matrix
from riskset._terms.labels import Levels, label_text
from riskset._terms.spline import natural_basis


class Algebra(Protocol):
    """Makes values that support +, − and × with each other and with floats."""

    def number(self, column: str) -> Any:
        """A column as a float."""

    def log_of(self, column: str) -> Any:
        """A column's natural logarithm. A value of 0 or below is treated as an unseen level is."""

    def constant(self, value: float | None) -> Any:
        """A number, or a missing value."""

    def zero(self) -> Any:
        """A 0 for each row."""

    def lookup(self, levels: Levels, values: Sequence[float | None]) -> Any:
        """The value that goes with the row's level."""

    def clip(self, value: Any, lower: float | None, upper: float | None) -> Any:
        """A value held within bounds."""

    def total(self, values: Sequence[Any]) -> Any:
        """The sum of one value or more."""


@dataclass(frozen=True)
class _OfColumn:
    column: str

    @property
    def name(self) -> str:
        return self.column

    @property
    def sources(self) -> list[str]:
        return [self.column]

    @property
    def width(self) -> int:
        return len(self.names)

    @property
    def names(self) -> list[str]:
        """The name of each coefficient."""
        raise NotImplementedError

    def columns(self, algebra: Algebra) -> list[Any]:
        """What each coefficient multiplies."""
        return [self.effect(algebra, unit) for unit in np.eye(self.width).tolist()]

    def effect(self, algebra: Algebra, beta: Sequence[float]) -> Any:
        """The term's part of the linear predictor."""
        raise NotImplementedError


@dataclass(frozen=True)
class Numeric(_OfColumn):
    @property
    def width(self) -> int:
        return 1

    @property
    def names(self) -> list[str]:
        return [self.column]

    def effect(self, algebra: Algebra, beta: Sequence[float]) -> Any:
        return algebra.number(self.column) * beta[0]


@dataclass(frozen=True)
class Logarithm(_OfColumn):
    @property
    def name(self) -> str:
        return f"log({self.column})"

    @property
    def names(self) -> list[str]:
        return [self.name]

    def effect(self, algebra: Algebra, beta: Sequence[float]) -> Any:
        return algebra.log_of(self.column) * beta[0]


@dataclass(frozen=True)
class Factor(_OfColumn):
    labels: tuple[Label, ...]
    # The place of the level that has no indicator, if any has none.
    reference: int | None

    @cached_property
    def levels(self) -> Levels:
        return Levels((self.column,), tuple((label,) for label in self.labels))

    @property
    def names(self) -> list[str]:
        others = (label for i, label in enumerate(self.labels) if i != self.reference)
        return [f"{self.column}[{label_text(label)}]" for label in others]

    def effect(self, algebra: Algebra, beta: Sequence[float]) -> Any:
        at = self.reference
        return algebra.lookup(self.levels, beta if at is None else [*beta[:at], 0.0, *beta[at:]])


@dataclass(frozen=True)
class NaturalSpline(_OfColumn):
    # Rising, with the boundary knots first and last.
    knots: tuple[float, ...]

    @property
    def names(self) -> list[str]:
        return [f"{self.column}[{j}]" for j in range(1, len(self.knots))]

    @cached_property
    def _basis(self) -> Matrix:
        return natural_basis(self.knots)

    def effect(self, algebra: Algebra, beta: Sequence[float]) -> Any:
        """The sum of the rises over the stretches between knots, and over the two straight ends."""
        *cubics, (last_slope, _, _) = (self._basis @ np.asarray(beta)).tolist()
        x, first, last = algebra.number(self.column), self.knots[0], self.knots[-1]
        rises = [(algebra.clip(x, None, first) - first) * cubics[0][0]]
        for (low, high), (a, b, c) in zip(pairwise(self.knots), cubics, strict=True):
            u = algebra.clip(x, low, high) - low
            rises.append(((u * c + b) * u + a) * u)
        return algebra.total([*rises, (algebra.clip(x, last, None) - last) * last_slope])


@dataclass(frozen=True)
class Product:
    left: "Frozen"
    right: "Frozen"

    @property
    def name(self) -> str:
        return f"{self.left.name}:{self.right.name}"

    @property
    def sources(self) -> list[str]:
        return self.left.sources + self.right.sources

    @cached_property
    def width(self) -> int:
        return self.left.width * self.right.width

    @property
    def names(self) -> list[str]:
        return [f"{a}:{b}" for b in self.right.names for a in self.left.names]

    def columns(self, algebra: Algebra) -> list[Any]:
        left = self.left.columns(algebra)
        return [a * b for b in self.right.columns(algebra) for a in left]

    def effect(self, algebra: Algebra, beta: Sequence[float]) -> Any:
        width = self.left.width
        parts = [
            self.left.effect(algebra, beta[j * width : (j + 1) * width]) * b
            for j, b in enumerate(self.right.columns(algebra))
        ]
        # Even without a coefficient, a missing or unseen input must spoil the sum.
        return algebra.total(parts or [self.right.effect(algebra, [])])


Frozen: TypeAlias = Numeric | Logarithm | Factor | NaturalSpline | Product


def parts_of(term: Frozen) -> list[Frozen]:
    """The terms whose product this is."""
    return parts_of(term.left) + parts_of(term.right) if isinstance(term, Product) else [term]
