"""What all results share."""

from dataclasses import dataclass, fields
from math import isqrt
from typing import TYPE_CHECKING, Any, TypeVar, dataclass_transform

import numpy as np

from riskset._base.forks import require_polars_threads
from riskset._base.slips import on_attribute
from riskset._base.summary import Summary, number, p_value
from riskset._base.types import Matrix

T = TypeVar("T")


@dataclass_transform(frozen_default=True, kw_only_default=True, eq_default=False)
def result(cls: type[T]) -> type[T]:
    """Make a class a frozen record that keeps the printing of `Result`."""
    return dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)


@result
class Result:
    """A frozen, picklable record that prints as a summary."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        require_polars_threads()
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def __getstate__(self) -> dict[str, Any]:
        """The fields alone: whatever is built on first use can be built again."""
        return {field.name: getattr(self, field.name) for field in fields(self)}


@result
class Estimate(Result):
    """A result that was computed from rows.

    Attributes:
        n: The number of subjects: of ids if the outcome has any, else of rows, each as often as
            its count.
        n_events: The number of events, each as often as its count.
        n_dropped: The number of rows left out for a missing value.
    """

    n: int
    n_events: int
    n_dropped: int

    # A type checker should go on reporting a name that does not exist. Models have no such
    # hook, since it slows every lookup.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            if not (advice := on_attribute(type(self), name)):
                return object.__getattribute__(self, name)
            raise AttributeError(f"{type(self).__name__!r} has no attribute {name!r}. {advice}")

    def _size(self) -> str:
        dropped = f" ({self.n_dropped:,} rows dropped for missing values)" * (self.n_dropped > 0)
        return f"n = {self.n:,}, events = {self.n_events:,}{dropped}"


@result
class ChiSquareTest(Result):
    """A test whose statistic has a chi-square distribution under the null hypothesis.

    Attributes:
        statistic: None where the data hold no information on the question.
        df: The degrees of freedom.
        p_value: The chance of a larger statistic under the null hypothesis.
    """

    statistic: float | None
    df: int
    p_value: float | None

    def _line(self) -> str:
        if self.statistic is None:
            return "chi-square undefined"
        p = p_value(self.p_value)
        return f"chi-square = {number(self.statistic)} on {self.df} df, p {'= ' * (p[0] != '<')}{p}"

    def _summary(self) -> Summary:
        return Summary(self._line(), [])


def square(values: bytes) -> Matrix:
    """A read-only square matrix from the native module."""
    flat = np.frombuffer(values, dtype=np.float64)
    return flat.reshape(isqrt(flat.size), isqrt(flat.size))
