"""An accelerated failure time fit to data read in pieces. Its likelihood is a sum over rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import polars as pl

from riskset import _native
from riskset._data.stream import Large
from riskset._execution import sandwich
from riskset._execution.parts import Passes, T, add_arrays, join_lists
from riskset._execution.summary import FirstLook, Regression, Summarised, open_and_look
from riskset._terms.design import Design, Request


def open_for_aft(
    data: Large, request: Request, options: _native.AftOptions, passes: Passes
) -> AbstractContextManager[tuple[Summarised, _native.AftPlan]]:
    look = FirstLook(partial(_plan, options), partial(reduce, _native.AftPlan.merge))
    return open_and_look(data, request, passes, lambda _source, _width: look)


def _plan(options: _native.AftOptions, design: Design, _: pl.DataFrame) -> _native.AftPlan:
    return _native.AftPlan.of(design.rows.sample, design.covariates, options)


def large_aft(summarised: Summarised, plan: _native.AftPlan) -> _native.AftFit:
    start = summarised.source.parts.fold(
        partial(_start, summarised.regression, plan), _merge_starts
    )
    assert start is not None
    return plan.fit(_Rows(summarised, plan), *start, summarised.size["n"])


def _on_piece(
    regression: Regression, method: Callable[..., T], frame: pl.DataFrame, **arguments: Any
) -> T | None:
    design = regression.design(frame)
    return None if design is None else method(design.rows.sample, design.covariates, **arguments)


def _start(
    regression: Regression, plan: _native.AftPlan, frame: pl.DataFrame
) -> tuple[list[bytes], bytes] | None:
    found = _on_piece(regression, plan.start, frame)
    return found and ([found[0]], found[1])


def _merge_starts(starts: Sequence[tuple[list[bytes], bytes]]) -> tuple[list[bytes], bytes]:
    moments, products = zip(*starts, strict=True)
    return join_lists(moments), add_arrays(products)


@dataclass(frozen=True, eq=False)
class _Rows:
    summarised: Summarised
    plan: _native.AftPlan

    def evaluate(self, at: list[float], _: list[bool]) -> bytes:
        work = partial(_on_piece, self.summarised.regression, self.plan.evaluate, at=at)
        return self.summarised.source.parts.add(work)

    def score_covariance(self, at: list[float], _: list[bool]) -> tuple[bytes, float]:
        summarised, parts = self.summarised, self.summarised.source.parts
        scores = partial(_on_piece, summarised.regression, self.plan.scores, at=at)
        return sandwich.score_covariance(summarised, parts, scores, len(at), whole_units=True)
