"""The table of estimators. Each that a module here lists gets the contract and property tests."""

import importlib
import pkgutil

import polars as pl
import pytest

from support.estimators.entry import Estimator

ESTIMATORS = [
    estimator
    for module in pkgutil.iter_modules(__path__)
    for estimator in getattr(importlib.import_module(f"{__name__}.{module.name}"), "ESTIMATORS", [])
]


def _each(estimators: list[Estimator]):
    return pytest.mark.parametrize("estimator", estimators, ids=lambda e: e.name)


each_estimator = _each(ESTIMATORS)

# Leaves out those that return a bare DataFrame.
each_result = _each([e for e in ESTIMATORS if e.result_type is not pl.DataFrame])
