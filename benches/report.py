"""The table of jobs, and the notes that say how to read it."""

import platform
from collections.abc import Iterable, Sequence
from importlib.metadata import version

from benches import machine
from benches.adapters import ONE_THREAD, PEERS, RISKSET, Library
from benches.comparison import Comparison
from benches.jobs import MIN_ROWS
from benches.limits import EXPLANATION, Limits
from benches.measurement import Measurement
from benches.tables import duration, markdown, megabytes, ratio

_HEADER = (
    "Job",
    "Runs",
    RISKSET.name,
    "First call",
    ONE_THREAD.name,
    *(peer.name for peer in PEERS),
    "Ratio",
    "Bar",
    "Ratio, 1 thread",
    "Floor",
    "Distance",
    "Memory",
    "Memory limit",
    "Peer's memory",
    "Difference",
)

_LEGEND = """\
Each time is the best of the job's runs, in a fresh process. riskset uses all cores, and in the
columns marked "1 thread" it runs under POLARS_MAX_THREADS=1.
The ratios and Peer's memory refer to the fastest peer, leaving out any time in brackets.
Distance is riskset's time over the floor.
Difference is the largest relative difference between the answers.
`survival` is the Python package, and `survival (raw)` its compiled routines called directly."""

# The two clocks differ a little, and an idle pool of threads costs some processor time.
_MOST_BUSY_OF_ONE_THREAD = 1.1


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
    threads = _threads([result for result, _ in results])
    return "\n\n".join(filter(None, [table, _LEGEND, threads, hardware, EXPLANATION]))


def _threads(results: Sequence[Comparison]) -> str:
    """What the peers' processor time says about their threads."""
    busy = {
        f"{name} in {result.job.name}": found.busy_cores
        for result in results
        for name, found in result.peers.items()
    }
    if not busy:
        return ""
    several = [f"{run} ({n:.2f})" for run, n in busy.items() if n > _MOST_BUSY_OF_ONE_THREAD]
    but = f", except {', '.join(several)}" if several else ""
    return (
        f"The peers use one thread{but}. Nothing limits them or their BLAS,\n"
        f"and their processor time is at most {max(busy.values()):.2f} times the elapsed time."
    )


def _row(result: Comparison, limits: Limits, rates: machine.Rates) -> dict[str, str]:
    job, floor = result.job, rates.floor(limits.work)
    ours, peer = result.measurements.get(RISKSET), result.fastest_peer
    row = {library.name: duration(found.best) for library, found in result.measurements.items()}
    row |= {name: f"({row[name]})" for name in job.beside if name in row}
    row |= {"Job": job.title, "Runs": f"{job.runs:,}", "Floor": duration(floor)}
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
        # On a small table the peak is a few pages that the allocators happen to touch.
        if ours.peak_bytes is not None and job.rows > MIN_ROWS:
            within = ours.peak_bytes < limits.memory_bytes
            row["Memory limit"] = _verdict(megabytes(limits.memory_bytes), met=within)
    if ours and peer and not result.failures:
        speedup = peer.best / ours.best
        row["Ratio"] = ratio(speedup)
        row["Bar"] = _verdict(f"{job.bar}×", met=speedup >= job.bar)
        row["Ratio, 1 thread"] = ratio(peer.best / result.measurements[ONE_THREAD].best)
    return row


def _memory(found: Measurement, rows: int) -> str:
    if found.peak_bytes is None:
        return "not measured"
    return f"{megabytes(found.peak_bytes)}, {found.peak_bytes / rows:,.1f} B/row"


def _verdict(target: str, *, met: bool) -> str:
    return f"{target} {'met' if met else 'MISSED'}"
