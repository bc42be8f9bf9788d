"""What riskset adds to importing Polars and NumPy, each time in a new process.

Modules are imported on first use, so the cost of reaching some names is shown as well.
"""

import argparse
import os
import statistics
import subprocess
import sys

from benches.tables import duration, markdown

_TARGET = 0.050
_DEPENDENCIES = "import numpy, polars"
_IMPORT = "import riskset"
_FIRST_USES = (
    "from riskset import load_model",
    "from riskset import Surv, kaplan_meier",
    "from riskset import Surv, cox",
    "from riskset import *",
)


def _seconds(statement: str) -> float:
    setup = "" if statement == _DEPENDENCIES else _DEPENDENCIES
    lines = ["from time import perf_counter", setup, "start = perf_counter()", statement]
    program = "\n".join([*lines, "print(perf_counter() - start)"])
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    return float(subprocess.check_output([sys.executable, "-c", program], env=env))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=11)
    runs = parser.parse_args().runs

    _seconds(_FIRST_USES[-1])  # Compiles the bytecode, as installing does.
    medians = {
        statement: statistics.median(_seconds(statement) for _ in range(runs))
        for statement in (_DEPENDENCIES, _IMPORT, *_FIRST_USES)
    }
    rows = [
        {
            "Statement": f"`{statement}`",
            f"Median of {runs}": duration(seconds),
            "Target": f"under {duration(_TARGET)}" if statement == _IMPORT else "",
        }
        for statement, seconds in medians.items()
    ]
    print(markdown(rows))
    return int(medians[_IMPORT] >= _TARGET)


if __name__ == "__main__":
    sys.exit(main())
