"""An accelerated failure time fit to data read in pieces. Its likelihood is a sum over rows."""

import json
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import polars as pl

from riskset import _native
from riskset._data.stream import Large
from riskset._execution import sandwich
from riskset._execution.parts import Passes, add_arrays, join_lists
from riskset._execution.survey import FirstLook, Profile, Regression, Surveyed, open_and_look
from riskset._terms.design import Design, Request


def _batch(options: dict[str, Any], design: Design) -> _native.AftBatch:
    asked = json.dumps(options | {"covariates": design.covariates})
    return _native.AftBatch(design.rows.sample, asked)


def _profile(options: dict[str, Any], design: Design, _: pl.DataFrame) -> Profile:
    return Profile.of(design, centre=_batch(options, design).origin())


@dataclass(frozen=True, eq=False)
class _Worker:
    """What a piece needs; it travels to the workers."""

    regression: Regression
    options: dict[str, Any]
    profile: Profile

    def batch(self, frame: pl.DataFrame) -> _native.AftBatch | None:
        design = self.regression.design(frame)
        return None if design is None else _batch(self.options, design)

    def start(self, frame: pl.DataFrame) -> tuple[list[bytes], bytes] | None:
        if (batch := self.batch(frame)) is None:
            return None
        moments, products = batch.start(self.profile.centre)
        return [moments], products

    def evaluate(self, at: list[float], frame: pl.DataFrame) -> bytes | None:
        batch = self.batch(frame)
        return batch.evaluate(self.profile.centre, at, self.profile.mass) if batch else None

    def scores(self, at: list[float], frame: pl.DataFrame) -> _native.Table | None:
        batch = self.batch(frame)
        return batch.scores(self.profile.centre, at) if batch else None


def _merge_starts(starts: Sequence[tuple[list[bytes], bytes]]) -> tuple[list[bytes], bytes]:
    moments, products = zip(*starts, strict=True)
    return join_lists(moments), add_arrays(products)


def open_for_aft(
    data: Large, request: Request, options: dict[str, Any], passes: Passes
) -> AbstractContextManager[tuple[Surveyed, Profile]]:
    look = FirstLook(partial(_profile, options), partial(reduce, Profile.merge))
    return open_and_look(data, request, passes, lambda _source, _width: look)


def large_aft(surveyed: Surveyed, profile: Profile, options: dict[str, Any]) -> _native.AftFit:
    parts = surveyed.source.parts
    worker = _Worker(surveyed.regression, options, profile)
    start = parts.fold(worker.start, _merge_starts)
    assert start is not None

    def evaluate(at: list[float], _: list[bool]) -> bytes:
        return parts.add(partial(worker.evaluate, at))

    def meat(at: list[float], _: list[bool]) -> bytes:
        return sandwich.meat(surveyed, parts, partial(worker.scores, at), len(at), whole_units=True)

    origin = json.loads(profile.centre)
    size = json.dumps({"origin": origin, "ranges": profile.ranges, "n": surveyed.size["n"]})
    return _native.aft_of_sums(json.dumps(options), size, start, evaluate, meat)
