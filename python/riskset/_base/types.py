"""The kinds of argument that many functions share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import numpy.typing as npt
import polars as pl


class ArrowStream(Protocol):
    """A table that speaks Arrow: a pandas DataFrame, a PyArrow Table, a DuckDB relation."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Data: TypeAlias = pl.DataFrame | pl.LazyFrame | ArrowStream | Mapping[str, Any]
Column: TypeAlias = str | pl.Expr
Columns: TypeAlias = Column | Sequence[Column]
Numbers: TypeAlias = float | Iterable[float]
Label: TypeAlias = str | int | float | bool
Matrix: TypeAlias = npt.NDArray[np.float64]

Beyond: TypeAlias = Literal["null", "last"]
Interval: TypeAlias = Literal["log", "log-log", "plain", "logit", "arcsin"]
QuantileMethod: TypeAlias = Literal["first", "midpoint"]
Ties: TypeAlias = Literal["efron", "breslow"]
Family: TypeAlias = Literal["weibull", "exponential", "lognormal", "loglogistic"]
NamedWeighting: TypeAlias = Literal["gehan", "tarone-ware", "peto"]
Weighting: TypeAlias = NamedWeighting | tuple[float, float] | None
ConcordanceMethod: TypeAlias = Literal["harrell", "uno"]
# The names of a plot's curves: by key, or in order.
Labels: TypeAlias = Mapping[Any, str] | Sequence[str]
# Their colours, in any form that Matplotlib knows: by key, in order, or one for all.
Colors: TypeAlias = Mapping[Any, object] | Sequence[object] | str
# Their keys, in the order in which they are shown.
Order: TypeAlias = Sequence[object]
