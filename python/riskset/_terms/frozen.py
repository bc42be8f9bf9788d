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

from riskset._terms.spline import natural_basis
from riskset._types import Label, Matrix


@dataclass(frozen=True)
class Levels:
    """The values that some key columns took in the fitted data."""

    columns: tuple[str, ...]
    # A tuple for each level, with a label for each column. A column's labels have one type.
    labels: tuple[tuple[Label, ...], ...]


class Algebra(Protocol):
    """Makes values that support +, − and × with each other and with floats."""

    def number(self, column: str) -> Any:
        """A column as a float."""

    def lookup(self, levels: Levels, values: Sequence[float | None]) -> Any:
        """The value that goes with the row's level."""

    def clip(self, value: Any, lower: float | None, upper: float | None) -> Any:
        """A value held within bounds."""

    def total(self, values: Sequence[Any]) -> Any:
        """The sum of one value or more."""


def label_text(label: Label) -> str:
    return str(label).lower() if isinstance(label, bool) else str(label)


@dataclass(frozen=True)
class Numeric:
    column: str

    @property
    def name(self) -> str:
        return self.column

    @property
    def names(self) -> list[str]:
        return [self.column]

    def columns(self, algebra: Algebra) -> list[Any]:
        return [algebra.number(self.column)]

    def effect(self, algebra: Algebra, beta: Sequence[float]) -> Any:
        return algebra.number(self.column) * beta[0]


@dataclass(frozen=True)
class Factor:
    column: str
    labels: tuple[Label, ...]
    reference: int

    @property
    def name(self) -> str:
        return self.column

    @cached_property
    def levels(self) -> Levels:
        return Levels((self.column,), tuple((label,) for label in self.labels))

    @property
    def names(self) -> list[str]:
        others = (label for i, label in enumerate(self.labels) if i != self.reference)
        return [f"{self.column}[{label_text(label)}]" for label in others]

    def columns(self, algebra: Algebra) -> list[Any]:
        return [self.effect(algebra, unit) for unit in np.eye(len(self.labels) - 1).tolist()]

    def effect(self, algebra: Algebra, beta: Sequence[float]) -> Any:
        return algebra.lookup(self.levels, [*beta[: self.reference], 0.0, *beta[self.reference :]])


@dataclass(frozen=True)
class NaturalSpline:
    column: str
    # Rising, with the boundary knots first and last.
    knots: tuple[float, ...]

    @property
    def name(self) -> str:
        return self.column

    @property
    def names(self) -> list[str]:
        return [f"{self.column}[{j}]" for j in range(1, len(self.knots))]

    @cached_property
    def _basis(self) -> Matrix:
        return natural_basis(self.knots)

    def columns(self, algebra: Algebra) -> list[Any]:
        return [self.effect(algebra, unit) for unit in np.eye(len(self.knots) - 1).tolist()]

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
    def names(self) -> list[str]:
        return [f"{a}:{b}" for b in self.right.names for a in self.left.names]

    def columns(self, algebra: Algebra) -> list[Any]:
        left = self.left.columns(algebra)
        return [a * b for b in self.right.columns(algebra) for a in left]

    def effect(self, algebra: Algebra, beta: Sequence[float]) -> Any:
        width = len(self.left.names)
        parts = [
            self.left.effect(algebra, beta[j * width : (j + 1) * width]) * b
            for j, b in enumerate(self.right.columns(algebra))
        ]
        # Even without a coefficient, a missing or unseen input must spoil the sum.
        return algebra.total(parts or [self.right.effect(algebra, [])])


Frozen: TypeAlias = Numeric | Factor | NaturalSpline | Product
