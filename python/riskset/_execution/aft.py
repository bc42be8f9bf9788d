"""An accelerated failure time fit to data read in pieces. Its likelihood is a sum over rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, TypeAlias

import polars as pl

from riskset import _native
from riskset._data.stream import Large
from riskset._execution import sandwich
from riskset._execution.parts import Passes, T, add_arrays, join_lists
from riskset._execution.prepare import (
    PILOT_STEPS,
    Look,
    Prepared,
    Regression,
    guess,
    merge_pilots,
    prepare,
)
from riskset._terms.design import Request
from riskset._terms.frozen import Frozen

# The plan, and the pieces' pilot fits.
_Found: TypeAlias = tuple[_native.AftPlan, list[bytes]]


def open_for_aft(
    data: Large,
    request: Request,
    options: _native.AftOptions,
    passes: Passes,
    terms: list[Frozen] | None = None,
) -> AbstractContextManager[tuple[Prepared, _Found]]:
    return prepare(data, request, passes, Look(partial(_look, options), _merge, _check), terms)


def _check(sample: _native.Sample) -> None:
    _native.check_aft(sample)


def _look(
    options: _native.AftOptions, regression: Regression, _: int, table: pl.DataFrame
) -> _Found:
    plan = _native.AftPlan.of(regression.rows(table).sample, regression.covariates, options)
    if options["max_iter"] <= PILOT_STEPS:
        return plan, []
    few = options | {"covariates": regression.covariates, "robust": False, "max_iter": PILOT_STEPS}
    return plan, regression.pilot(lambda sample: _native.aft(sample, few, None), table)


def _merge(pieces: Sequence[_Found]) -> _Found:
    plans, pilots = zip(*pieces, strict=True)
    return reduce(_native.AftPlan.merge, plans), merge_pilots(pilots)


def large_aft(prepared: Prepared, found: _Found) -> _native.AftFit:
    plan, pilots = found
    start = prepared.numbers.fold(partial(_start, prepared.regression, plan), _merge_starts)
    assert start is not None
    return plan.fit(_Rows(prepared, plan), *start, prepared.size["n"], guess(pilots))


def _on_piece(
    regression: Regression, method: Callable[..., T], table: pl.DataFrame, **arguments: Any
) -> T:
    return method(regression.rows(table).sample, regression.covariates, **arguments)


def _start(
    regression: Regression, plan: _native.AftPlan, table: pl.DataFrame
) -> tuple[list[bytes], bytes]:
    moments, products = _on_piece(regression, plan.start, table)
    return [moments], products


def _merge_starts(starts: Sequence[tuple[list[bytes], bytes]]) -> tuple[list[bytes], bytes]:
    moments, products = zip(*starts, strict=True)
    return join_lists(moments), add_arrays(products)


@dataclass(frozen=True, eq=False)
class _Rows:
    prepared: Prepared
    plan: _native.AftPlan

    def evaluate(self, at: list[float], _: list[bool]) -> bytes:
        work = partial(_on_piece, self.prepared.regression, self.plan.evaluate, at=at)
        return self.prepared.numbers.add(work)

    def score_covariance(self, at: list[float], _: list[bool]) -> tuple[bytes, float]:
        scores = partial(_on_piece, self.prepared.regression, self.plan.scores, at=at)
        return sandwich.score_covariance(self.prepared, scores, len(at), whole_units=True)
