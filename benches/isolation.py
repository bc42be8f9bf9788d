"""A fresh process for each measurement, so that none inherits another's heap or threads."""

import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


def isolated(function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    """Call a module-level function in a new interpreter and return its result."""
    # These pin OpenBLAS to an older kernel, which would slow the peers and lower the peak rate.
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(name, None)
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args, **kwargs).result()


@contextmanager
def polars_threads(limit: int | None) -> Iterator[None]:
    """Limit the threads of Polars in the processes that start meanwhile."""
    before = os.environ.copy()
    if limit is not None:
        os.environ["POLARS_MAX_THREADS"] = str(limit)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)
