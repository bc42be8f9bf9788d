"""What `import riskset` adds to importing Polars and NumPy, each time in a new process."""

import argparse
import os
import statistics
import subprocess
import sys

from benches.tables import duration, markdown

_TARGET = 0.050
_PROBE = """
import time
start = time.perf_counter()
import numpy, polars
between = time.perf_counter()
import riskset
print(between - start, time.perf_counter() - between)
"""


def _seconds() -> tuple[float, float]:
    """The time for Polars and NumPy, and then for riskset."""
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    before, added = subprocess.check_output([sys.executable, "-c", _PROBE], env=env).split()
    return float(before), float(added)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=21)
    runs = parser.parse_args().runs

    _seconds()  # Compiles the bytecode, as installing does.
    before, added = zip(*(_seconds() for _ in range(runs)), strict=True)
    rows = [
        {
            "Import": name,
            f"Median of {runs}": duration(statistics.median(times)),
            "Fastest": duration(min(times)),
            "Target": target,
        }
        for name, times, target in [
            ("Polars and NumPy", before, ""),
            ("riskset, after them", added, f"under {duration(_TARGET)}"),
        ]
    ]
    print(markdown(rows))
    return int(statistics.median(added) >= _TARGET)


if __name__ == "__main__":
    sys.exit(main())
