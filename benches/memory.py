"""Peak resident memory of a call, beyond what the process held before it. Linux only."""

import ctypes
import gc
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

# Polars' allocator returns freed pages from a background thread, within a second and a half.
_DECAY_SECONDS = 1.5


def peak_during(call: Callable[[], T]) -> tuple[int | None, T]:
    """Peak bytes added while `call` ran (None where the system cannot tell), and its result.

    Use it on the first large call of a process. Later calls reuse pages that an allocator
    kept, and so appear to need less than they do.
    """
    _return_freed_memory()
    try:
        Path("/proc/self/clear_refs").write_text("5")  # Resets VmHWM to VmRSS.
    except OSError:
        return None, call()
    before = status_bytes("VmRSS")
    result = call()
    return max(status_bytes("VmHWM") - before, 0), result


def _return_freed_memory() -> None:
    """Pages freed while building the input would otherwise hide the call's own allocations."""
    gc.collect()
    time.sleep(_DECAY_SECONDS)
    if malloc_trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        malloc_trim(0)


def status_bytes(field: str) -> int:
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition(f"{field}:")[2].split()[0])
