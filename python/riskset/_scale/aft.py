"""An accelerated failure time fit to data read in pieces. Its likelihood is a sum over rows."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import polars as pl

from riskset import _native
from riskset._scale import sandwich
from riskset._scale.parts import add_arrays, join_lists
from riskset._scale.survey import Profile, Regression, Surveyed


@dataclass(frozen=True, eq=False)
class _Worker:
    """What a piece needs; it travels to the workers."""

    regression: Regression
    options: dict[str, Any]

    def on_rows(self, method: str, arguments: tuple[object, ...], frame: pl.DataFrame) -> Any:
        if (design := self.regression.design(frame)) is None:
            return None
        options = json.dumps(self.options | {"covariates": design.covariates})
        batch = _native.AftBatch(design.rows.sample, options)
        if method == "origin":
            return Profile.of(design, centre=batch.origin())
        return getattr(batch, method)(*arguments)

    def start(self, origin: str, frame: pl.DataFrame) -> tuple[list[bytes], bytes] | None:
        found = self.on_rows("start", (origin,), frame)
        return found and ([found[0]], found[1])


def _merge_starts(starts: Sequence[tuple[list[bytes], bytes]]) -> tuple[list[bytes], bytes]:
    moments, products = zip(*starts, strict=True)
    return join_lists(moments), add_arrays(products)


def large_aft(surveyed: Surveyed, options: dict[str, Any]) -> _native.AftFit:
    source, worker, n = surveyed.source, _Worker(surveyed.regression, options), surveyed.size["n"]
    profile: Profile | None = source.parts.fold(
        partial(worker.on_rows, "origin", ()), partial(reduce, Profile.merge)
    )
    assert profile is not None
    origin, mass = profile.centre, profile.mass
    start = source.parts.fold(partial(worker.start, origin), _merge_starts)
    assert start is not None

    def evaluate(at: list[float], _: list[bool]) -> bytes:
        return (
            source.parts.fold(partial(worker.on_rows, "evaluate", (origin, at, mass)), add_arrays)
            or b""
        )

    def meat(at: list[float], _: list[bool]) -> bytes:
        scores = partial(worker.on_rows, "scores", (origin, at))
        return sandwich.meat(source, source.parts, scores, len(at), n, whole_units=True)

    size = json.dumps({"origin": json.loads(origin), "ranges": profile.ranges, "n": n})
    return _native.aft_of_sums(json.dumps(options), size, start, evaluate, meat)
