"""Memory stays flat over 100,000 calls, half of which fail. Linux with glibc only.

Valgrind cannot see into Polars' allocator, so a Series that we never release shows only here.
"""

import ctypes
import gc
import os
from pathlib import Path

from support import boundary

CALLS = int(os.environ.get("RISKSET_CALLS", 100_000))


class MallocInfo(ctypes.Structure):
    """glibc's `mallinfo2`."""

    _fields_ = (
        ("_before", ctypes.c_size_t * 4),
        ("mapped", ctypes.c_size_t),
        ("_between", ctypes.c_size_t * 2),
        ("in_use", ctypes.c_size_t),
        ("_after", ctypes.c_size_t * 2),
    )


def held() -> tuple[int, int]:
    """The bytes in use from malloc, which the native module allocates with, and those resident."""
    gc.collect()
    mallinfo = ctypes.CDLL(None).mallinfo2
    mallinfo.restype = MallocInfo
    info, pages = mallinfo(), int(Path("/proc/self/statm").read_text().split()[1])
    return info.in_use + info.mapped, pages * os.sysconf("SC_PAGESIZE")


def test_memory_stays_flat():
    calls = list(boundary.calls().values())

    def rounds(count: int) -> None:
        for _ in range(count):
            data = boundary.table(500)
            for call, error in calls:
                boundary.run(call, error, data)

    rounds(300)
    before = held()
    rounds(CALLS // len(calls))
    allocated, resident = (after - start for after, start in zip(held(), before, strict=True))
    print(f"after {CALLS:,} calls: {allocated:+,} bytes allocated, {resident:+,} resident")
    # One of the ten calls losing the smallest block would add 320 kB, and one column 40 MB.
    assert allocated < 200_000
    assert resident < 16_000_000
