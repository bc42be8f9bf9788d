"""How the shared tests run an estimator and read its result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

import riskset as rs


@dataclass(frozen=True)
class Estimator:
    name: str
    # Runs on (data, outcome), where data has the columns of `support.cohorts.cohort`.
    run: Callable[[Any, rs.Surv], Any]
    result_type: type
    # The columns that it reads besides the outcome's, and those of them that must be numbers.
    keys: tuple[str, ...] = ()
    measures: tuple[str, ...] = ()
    # Everything that the result reports, by name: numbers, arrays and DataFrames.
    report: Callable[[Any], dict[str, Any]] = lambda result: {"table": result}
    # Words that the printed result must hold, in lower case.
    prints: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.keys, *self.measures)

    def numbers(self, result) -> dict[str, np.ndarray]:
        """The report as float arrays, with NaN for null."""
        numbers = {}
        for name, value in self.report(result).items():
            if isinstance(value, pl.DataFrame):
                for column in value.select(pl.selectors.numeric()):
                    numbers[f"{name}.{column.name}"] = column.cast(pl.Float64).to_numpy()
            else:
                numbers[name] = np.asarray(value, dtype=float)
        return numbers

    def __call__(self, data, y: rs.Surv) -> dict[str, np.ndarray]:
        return self.numbers(self.run(data, y))


def fields(result, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}
