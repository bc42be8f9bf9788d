"""The hardware: what it is, and the rates that bound any implementation on it."""

import os
import platform
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from benches.timing import Repeats, repeat

_STREAM_BYTES = 2**30  # Larger than the last-level cache.
_MATRIX_ORDER = 2048
# A rate measured while something else ran would flatter every distance from the floor.
_REPEATS = Repeats(calls=25, seconds=5.0)


@dataclass(frozen=True)
class Work:
    """What a job cannot avoid."""

    bytes_moved: float
    multiply_adds: float = 0.0


@dataclass(frozen=True)
class Rates:
    bytes_per_second: float
    multiply_adds_per_second: float
    blas: str

    def floor(self, work: Work) -> float:
        """Seconds for the memory traffic or for the arithmetic, whichever is longer."""
        return max(
            work.bytes_moved / self.bytes_per_second,
            work.multiply_adds / self.multiply_adds_per_second,
        )

    def __str__(self) -> str:
        return (
            f"{self.bytes_per_second / 1e9:.1f} GB/s (the faster of reading and copying 1 GiB) and "
            f"{self.multiply_adds_per_second / 1e9:.1f} billion multiply-adds a second "
            f"(a Float64 matrix product, {self.blas}), both on all cores"
        )


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def describe() -> str:
    processor = platform.processor()
    if (cpuinfo := Path("/proc/cpuinfo")).exists():
        names = (line for line in cpuinfo.read_text().splitlines() if "model name" in line)
        processor = next(names, processor).rpartition(": ")[2]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    system = f"{platform.system()} {platform.machine()}"
    return f"{processor or 'Unknown processor'}, {cores()} cores, {memory:.0f} GiB, {system}"


def measure_rates() -> Rates:
    kernels = [
        f"{pool['internal_api']} {pool.get('architecture', '')}".strip()
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    ]
    return Rates(_bandwidth(), _peak_rate(), ", ".join(kernels) or "the system's BLAS")


def _bandwidth() -> float:
    # NumPy releases the GIL in both loops, so Python threads do use every core.
    parts = [np.ones(_STREAM_BYTES // cores() // 16 * 2) for _ in range(cores())]
    with ThreadPoolExecutor(len(parts)) as pool:
        reading = repeat(lambda: list(pool.map(np.max, parts)), _REPEATS)
        copying = repeat(
            lambda: list(pool.map(lambda part: np.copyto(*np.split(part, 2)), parts)), _REPEATS
        )
    return sum(part.nbytes for part in parts) / min(reading + copying)


def _peak_rate() -> float:
    a, b, product = np.random.default_rng(0).random((3, _MATRIX_ORDER, _MATRIX_ORDER))
    return _MATRIX_ORDER**3 / min(repeat(lambda: np.matmul(a, b, out=product), _REPEATS))
