"""The table of jobs, and the notes that say how to read it."""

import platform
from collections.abc import Iterable, Sequence
from importlib.metadata import version

from benches import machine
from benches.adapters import PEERS, RISKSET, Library
from benches.comparison import Comparison
from benches.limits import EXPLANATION, Limits
from benches.measurement import Measurement
from benches.tables import duration, markdown, megabytes, ratio
from benches.timing import Repeats

_HEADER = (
    "Job",
    RISKSET.name,
    "First call",
    *(peer.name for peer in PEERS),
    "Ratio",
    "First bar",
    "Tuned bar",
    "Floor",
    "Distance",
    "Memory",
    "Memory limit",
    "Peer's memory",
    "Difference",
)

_LEGEND = f"""\
Times are the best of up to {Repeats().calls} calls in a fresh process; no call starts after \
{Repeats().seconds:g} s of them.
Ratio and Peer's memory refer to the fastest peer. Distance is riskset's time over the floor.
Difference is the largest relative difference between the answers.
`survival` is the Python package, and `survival (raw)` its compiled routines called directly."""


def environment(libraries: Iterable[Library]) -> str:
    versions = [
        *sorted({library.version() for library in libraries}),
        f"Python {platform.python_version()}",
        *(f"{name} {version(name)}" for name in ("polars", "numpy")),
    ]
    return f"Hardware: {machine.describe()}.\nVersions: {', '.join(versions)}."


def report(results: Sequence[tuple[Comparison, Limits]], rates: machine.Rates) -> str:
    table = markdown([_row(result, limits, rates) for result, limits in results], _HEADER)
    libraries = {library for result, _ in results for library in result.measurements}
    hardware = f"{environment(libraries)}\nMeasured rates: {rates}."
    return "\n\n".join([table, _LEGEND, hardware, EXPLANATION])


def _row(result: Comparison, limits: Limits, rates: machine.Rates) -> dict[str, str]:
    job, floor = result.job, rates.floor(limits.work)
    ours, peer = result.measurements.get(RISKSET), result.fastest_peer
    row = {library.name: duration(found.best) for library, found in result.measurements.items()}
    row |= {"Job": job.title, "Floor": duration(floor)}
    if result.failures:
        row["Difference"] = "FAILED"
    elif result.largest_difference is not None:
        row["Difference"] = f"{result.largest_difference:.0e}"
    if peer:
        row["Peer's memory"] = _memory(peer, job.rows)
    if ours:
        row["First call"] = duration(ours.seconds[0])
        row["Distance"] = ratio(ours.best / floor)
        row["Memory"] = _memory(ours, job.rows)
        if ours.peak_bytes is not None:
            within = ours.peak_bytes < limits.memory_bytes
            row["Memory limit"] = _verdict(megabytes(limits.memory_bytes), met=within)
    if ours and peer and not result.failures:
        speedup = peer.best / ours.best
        row["Ratio"] = ratio(speedup)
        for name, bar in (("First bar", job.first_bar), ("Tuned bar", job.tuned_bar)):
            if bar is not None:
                row[name] = _verdict(f"{bar}×", met=speedup >= bar)
    return row


def _memory(found: Measurement, rows: int) -> str:
    if found.peak_bytes is None:
        return "not measured"
    return f"{megabytes(found.peak_bytes)}, {found.peak_bytes / rows:,.1f} B/row"


def _verdict(target: str, *, met: bool) -> str:
    return f"{target} {'met' if met else 'MISSED'}"
