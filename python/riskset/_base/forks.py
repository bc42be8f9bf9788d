"""A forked process inherits Polars' thread pool without its threads, so any query there hangs."""

import os
import sys
import threading

import polars as pl

from riskset import _native
from riskset._base.errors import RisksetError

_PATIENCE_SECONDS = 5.0


def _was_forked() -> bool:
    module = sys.modules.get("multiprocessing")
    return bool(module and module.parent_process() and module.get_start_method(True) == "fork")


# The process in which Polars is known to have its threads.
_sound = None if _was_forked() else _native.PROCESS
# A query that tests them, and the process that started it.
_trial: tuple[int, threading.Thread] | None = None


def require_polars_threads() -> None:
    """Call this before a Polars query. A trial shows whether a parent had started the pool."""
    global _sound, _trial
    if _sound == (process := os.getpid()):
        return
    if _trial is None or _trial[0] != process:
        _trial = (process, threading.Thread(target=_use_threads, daemon=True))
        _trial[1].start()
        _trial[1].join(_PATIENCE_SECONDS)
    if _trial[1].is_alive():
        raise RisksetError(
            "this process was forked from one that had used Polars, whose queries then hang. Start "
            'workers with multiprocessing.get_context("spawn") instead'
        )
    _sound = process


def _use_threads() -> None:
    """Polars shares out several columns, and its streaming engine has threads of its own."""
    frame = pl.DataFrame({"a": [1, 2], "b": [3, 4]})[[1, 0]]
    frame.lazy().select(pl.all() + 1).collect(engine="streaming")
