"""Threads, SIMD levels, Ctrl-C and fork."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest

import riskset as rs
from riskset import _native
from support.children import run_child
from support.cohorts import cohort
from support.compare import assert_same_numbers, to_digits
from support.estimators import each_estimator
from support.tiny import D_BETA

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and fork")


@cache
def every_estimator(variable: str, value: str):
    level, numbers = run_child("every_estimator", **{variable: value})
    assert variable != "RISKSET_SIMD" or level == value, "the variable took no effect"
    return numbers


@pytest.mark.parametrize("threads", ["2", "5"])
def test_the_thread_count_changes_no_bit(threads):
    found = every_estimator("POLARS_MAX_THREADS", threads)
    for job, numbers in every_estimator("POLARS_MAX_THREADS", "1").items():
        differing = [n for n, v in numbers.items() if found[job][n].tobytes() != v.tobytes()]
        assert not differing, job


def test_every_column_that_is_compared_has_numbers():
    """Missing values agree with each other. One horizon cannot suit both days and years."""
    blank, filled = set(), set()
    for (estimator, _, entry), numbers in every_estimator("POLARS_MAX_THREADS", "1").items():
        for name, values in numbers.items():
            is_blank = values.size > 1 and np.isnan(values).all()
            (blank if is_blank else filled).add((estimator, entry, name))
    assert blank <= filled


def test_every_machine_has_the_portable_level():
    assert "portable" in _native.simd_levels()


@pytest.mark.parametrize("level", [name for name in _native.simd_levels() if name != "portable"])
def test_simd_levels_agree(level):
    found = every_estimator("RISKSET_SIMD", level)
    for job, numbers in every_estimator("RISKSET_SIMD", "portable").items():
        assert_same_numbers(found[job], numbers, rtol=1e-12)


@each_estimator
def test_calls_from_several_python_threads_do_not_disturb_each_other(estimator):
    y = rs.Surv("time", "event")
    cohorts = [cohort(3_000, seed=seed) for seed in range(6)]
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(lambda data: estimator(data, y), cohorts))
    for data, numbers in zip(cohorts, together, strict=True):
        assert_same_numbers(numbers, estimator(data, y), rtol=0)


@posix_only
def test_ctrl_c_stops_a_fit_and_the_next_one_works():
    assert run_child("interrupted_fit") == {"stopped": True, "later_estimate": to_digits(D_BETA)}


@posix_only
def test_a_forked_child_can_fit():
    estimates = run_child("forked_fit")
    assert estimates["child"] == estimates["parent"]


@posix_only
def test_a_forked_child_answers_or_names_spawn():
    found = run_child("forked_queries")
    refused = {name for name, one in found["child"].items() if isinstance(one, rs.RisksetError)}
    assert refused.isdisjoint({"kaplan_meier", "logrank", "pairs", "strata", "score_row"})
    for name, expected in found["parent"].items():
        assert (
            "spawn" in str(found["child"][name])
            if name in refused
            else found["child"][name] == expected
        )
