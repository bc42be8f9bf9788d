"""Checks the options that a function and its expression share, and gives their native form."""

from __future__ import annotations

from collections.abc import Sequence
from typing import get_args

from riskset import _native
from riskset._base.errors import DataError, a_level, a_time, finite, one_of, whole
from riskset._base.types import (
    Column,
    Columns,
    ConcordanceMethod,
    Interval,
    NamedWeighting,
    Ties,
    Weighting,
)
from riskset._data.frames import listed, single
from riskset._data.outcome import Outcome

TIES, INTERVALS = get_args(Ties), get_args(Interval)


def curve_options(
    level: float, interval: Interval, start: float | None, intervals: tuple[str, ...]
) -> _native.CurveOptions:
    return {
        "level": a_level(level),
        "interval": one_of("interval", interval, *intervals),
        "start": None if start is None else a_time("start", start),
    }


def compared_groups(by: Columns) -> list[Column]:
    """The `by` of a test, which cannot be empty."""
    if not (groups := listed("by", by)):
        raise DataError("by must name the columns whose groups are compared")
    return groups


def weighting_option(weighting: Weighting) -> _native.Weighting:
    """Check a `weighting` argument, and give it in the form that the native module reads."""
    if weighting is None:
        return "equal"
    names = get_args(NamedWeighting)
    if isinstance(weighting, str) and weighting in names:
        return weighting
    if not isinstance(weighting, tuple | list) or len(weighting) != 2:
        raise DataError(
            f"weighting must be None, {', '.join(map(repr, names))}, or Fleming and Harrington's "
            f"(rho, gamma), such as (1, 0); got {weighting!r}"
        )
    rho, gamma = (finite("each power in weighting", power) for power in weighting)
    if min(rho, gamma) < 0:
        raise DataError(f"weighting needs a rho and gamma of at least 0; got {weighting!r}")
    return {"fleming-harrington": {"rho": rho, "gamma": gamma}}


def concordance_options(method: ConcordanceMethod, tau: float | None) -> _native.ConcordanceOptions:
    return {
        "method": one_of("method", method, *get_args(ConcordanceMethod)),
        "tau": None if tau is None else a_time("tau", tau),
    }


def is_robust(outcome: Outcome, cluster: Sequence[Column], robust: bool | None = None) -> bool:
    """Whether a fit gets a sandwich variance: by default, with weights or clusters."""
    if one_of("robust", robust, None, False, True) is False and cluster:
        raise DataError(
            "cluster= acts only through the sandwich variance, which robust=False turns off"
        )
    return bool(cluster) or outcome.has("weights") if robust is None else robust


def cox_inputs(
    outcome: Outcome,
    strata: Columns | None,
    offset: Column | None,
    cluster: Columns | None,
    robust: bool | None,
    ties: Ties,
    max_iter: int,
) -> tuple[_native.CoxOptions, dict[str, list[Column]]]:
    """The native options of a Cox fit, and its columns by role."""
    roles = {
        "strata": listed("strata", strata),
        "offset": [] if offset is None else [single("offset", offset)],
        "cluster": listed("cluster", cluster),
    }
    options: _native.CoxOptions = {
        "ties": one_of("ties", ties, *TIES),
        "robust": is_robust(outcome, roles["cluster"], robust),
        "max_iter": whole("max_iter", max_iter, 0),
    }
    return options, roles
