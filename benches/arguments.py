"""Command-line options that the benchmarks share."""

import argparse
from collections.abc import Callable, Sequence


def parser(module: str, description: str | None, names: Sequence[str]) -> argparse.ArgumentParser:
    """A parser for `names`, which select what to run, and `--scale`."""
    result = argparse.ArgumentParser(prog=f"python -m {module}", description=description)
    result.add_argument(
        "names",
        nargs="*",
        type=_one_of(names),
        metavar="NAME",
        help=f"any of {', '.join(names)} (default: all)",
    )
    result.add_argument(
        "--scale", type=_positive, default=1.0, help="multiply the rows: 0.01 for a smoke run"
    )
    return result


def _one_of(names: Sequence[str]) -> Callable[[str], str]:
    # Before Python 3.12, `choices` refuses an empty selection.
    def check(name: str) -> str:
        if name not in names:
            raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(names)}")
        return name

    return check


def _positive(text: str) -> float:
    if not 0 < float(text) < float("inf"):
        raise argparse.ArgumentTypeError(f"{text} is not a positive number")
    return float(text)
