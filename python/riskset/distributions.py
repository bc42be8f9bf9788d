"""The distributions of `aft`, with given parameters.

Each function takes a number and gives a float, or takes an array, list or Series and gives a NumPy
array of the same shape. Values keep their relative accuracy far into both tails.

    >>> from riskset.distributions import Weibull
    >>> round(Weibull(shape=2, scale=10).survival(10), 6)
    0.367879
"""

import math
from dataclasses import dataclass, fields
from typing import Any, TypeAlias, overload

import numpy as np
import numpy.typing as npt

from riskset import _native
from riskset._base.errors import DataError, finite, whole
from riskset._base.summary import Summary, number
from riskset._base.types import Family
from riskset._data.rows import share_threads

__all__ = ["Distribution", "Exponential", "LogLogistic", "LogNormal", "Weibull"]

_Array: TypeAlias = npt.NDArray[np.float64]


@dataclass(frozen=True)
class Distribution:
    """What the distributions share. Times must be finite and at least 0."""

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            value = finite(name, getattr(self, name))
            if name != "mu" and value <= 0:
                raise DataError(f"{name} must be above 0; got {value}")
            object.__setattr__(self, name, value)

    def _repr_html_(self) -> str:
        values = (f"{field.name} = {number(getattr(self, field.name))}" for field in fields(self))
        parts = [", ".join(values), f"median = {number(self.quantile(0.5))}"]
        return Summary(f"{type(self).__name__} distribution", parts).html()

    def _on_log_scale(self) -> tuple[Family, float, float]:
        """The family, and the location and sigma of the log time."""
        raise NotImplementedError

    def _apply(self, function: "_native._Function", values: _Array) -> Any:
        family, location, sigma = self._on_log_scale()
        lifetime: _native.Lifetime = {"distribution": family, "location": location, "sigma": sigma}
        share_threads()
        answers = _native.lifetime(lifetime, function, values.tobytes())
        array = np.frombuffer(answers).reshape(values.shape)
        return array.copy() if array.ndim else float(array)

    @overload
    def survival(self, time: float) -> float: ...
    @overload
    def survival(self, time: npt.ArrayLike) -> _Array: ...
    def survival(self, time: npt.ArrayLike) -> Any:
        """P(T > time)."""
        return self._apply("survival", _times(time))

    @overload
    def hazard(self, time: float) -> float: ...
    @overload
    def hazard(self, time: npt.ArrayLike) -> _Array: ...
    def hazard(self, time: npt.ArrayLike) -> Any:
        """The density over the survival. At 0 it is the limit, infinite for a shape below 1."""
        return self._apply("hazard", _times(time))

    @overload
    def cumulative_hazard(self, time: float) -> float: ...
    @overload
    def cumulative_hazard(self, time: npt.ArrayLike) -> _Array: ...
    def cumulative_hazard(self, time: npt.ArrayLike) -> Any:
        """−ln P(T > time), which stays finite long after the survival has rounded to 0."""
        return self._apply("cumulative_hazard", _times(time))

    @overload
    def density(self, time: float) -> float: ...
    @overload
    def density(self, time: npt.ArrayLike) -> _Array: ...
    def density(self, time: npt.ArrayLike) -> Any:
        """The probability density. At 0 it is the limit, infinite for a shape below 1."""
        return self._apply("density", _times(time))

    @overload
    def quantile(self, q: float) -> float: ...
    @overload
    def quantile(self, q: npt.ArrayLike) -> _Array: ...
    def quantile(self, q: npt.ArrayLike) -> Any:
        """The time by which a share `q`, at least 0 and below 1, have had the event."""
        return self._apply("quantile", _below(1.0, "q", q, "at least 0 and below 1"))

    def sample(self, size: int, seed: int | np.random.Generator | None = None) -> _Array:
        """Draw `size` independent times, repeatably if given a seed or a NumPy generator."""
        hazards = np.random.default_rng(seed).standard_exponential(whole("size", size, 0))
        times: _Array = self._apply("time_at", hazards)
        return times


@dataclass(frozen=True)
class Weibull(Distribution):
    """S(t) = exp(−(t/scale)^shape)."""

    shape: float
    scale: float

    def _on_log_scale(self) -> tuple[Family, float, float]:
        return "weibull", math.log(self.scale), 1 / self.shape


@dataclass(frozen=True)
class Exponential(Distribution):
    """S(t) = exp(−t/scale). The scale is the mean: one over the rate."""

    scale: float

    def _on_log_scale(self) -> tuple[Family, float, float]:
        return "exponential", math.log(self.scale), 1.0


@dataclass(frozen=True)
class LogNormal(Distribution):
    """ln T is normal, with mean `mu` and standard deviation `sigma`."""

    mu: float
    sigma: float

    def _on_log_scale(self) -> tuple[Family, float, float]:
        return "lognormal", self.mu, self.sigma


@dataclass(frozen=True)
class LogLogistic(Distribution):
    """S(t) = 1/(1 + (t/scale)^shape). The scale is the median."""

    shape: float
    scale: float

    def _on_log_scale(self) -> tuple[Family, float, float]:
        return "loglogistic", math.log(self.scale), 1 / self.shape


def _times(values: npt.ArrayLike) -> _Array:
    return _below(math.inf, "time", values, "finite and at least 0")


def _below(limit: float, argument: str, values: npt.ArrayLike, rule: str) -> _Array:
    """Numbers in [0, limit), as an array."""
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise DataError(f"{argument} must be a number or an array of numbers; got {values!r:.80}")
    bad = np.flatnonzero(~((array >= 0) & (array < limit)))
    if bad.size:
        place = f" at position {bad[0]}" * (array.ndim > 0)
        raise DataError(f"{argument} must be {rule}; got {array.flat[bad[0]]}{place}")
    return array.astype(np.float64, copy=False)
