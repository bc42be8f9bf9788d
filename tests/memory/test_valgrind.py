"""Valgrind finds no bad access, double free or leak with a frame in the native module."""

import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

from riskset import _native
from support import boundary

# Blocks that are still in use at exit: caches, and the stacks of running threads.
IN_USE = {"Leak_StillReachable", "Leak_PossiblyLost"}
# The compiler may work on an enum's unused payload, such as the time in a `None`, before it looks
# at the tag, and discard the result. Valgrind reports the branches in that work.
SPECULATION = {"UninitCondition"}


def test_valgrind_finds_nothing_of_ours(tmp_path):
    report = tmp_path / "report.xml"
    options = ["--leak-check=full", "--show-leak-kinds=all", "--num-callers=30", "--error-limit=no"]
    subprocess.run(
        [
            "valgrind",
            *options,
            "--xml=yes",
            f"--xml-file={report}",
            sys.executable,
            boundary.__file__,
        ],
        env=os.environ
        | {"POLARS_MAX_THREADS": "2", "OPENBLAS_NUM_THREADS": "1", "PYTHONSAFEPATH": "1"},
        check=True,
    )
    # Frames are matched by their shared object, which needs no symbols.
    module = str(Path(_native.__file__).resolve())
    ours = [
        error
        for error in ElementTree.parse(report).iter("error")
        if any(frame.text == module for frame in error.iter("obj"))
    ]
    assert ours, "the module's caches should be seen, or else no fault of its would be"
    faults = [error for error in ours if error.findtext("kind") not in IN_USE | SPECULATION]
    kinds = [fault.findtext("kind") for fault in faults]
    assert not kinds, f"see {report}"
