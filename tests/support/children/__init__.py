"""Programs that need a process of their own, and the function that runs them."""

import os
import pickle
import subprocess
import sys
from pathlib import Path


def run_child(name: str, **environment: str):
    """Run `support.children.<name>` and return the value that it passes to `answer`."""
    path = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
    done = subprocess.run(
        [sys.executable, "-m", f"{__name__}.{name}"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(path)} | environment,
        capture_output=True,
        # Turns a deadlock into a failure; no test comes near it.
        timeout=300,
    )
    assert done.returncode == 0, done.stderr.decode()
    return pickle.loads(done.stdout)


def answer(value) -> None:
    sys.stdout.buffer.write(pickle.dumps(value))
