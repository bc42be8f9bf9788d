"""One job, run by several libraries."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from benches.adapters import OURS, Library
from benches.answers import differences
from benches.isolation import isolated, polars_threads
from benches.jobs import Job
from benches.measurement import Measurement
from benches.tables import duration, progress


@dataclass
class Comparison:
    job: Job
    measurements: dict[Library, Measurement] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)
    largest_difference: float | None = None

    @property
    def peers(self) -> dict[str, Measurement]:
        return {one.name: found for one, found in self.measurements.items() if one not in OURS}

    @property
    def fastest_peer(self) -> Measurement | None:
        peers = [found for name, found in self.peers.items() if name not in self.job.beside]
        return min(peers, key=lambda found: found.best, default=None)


def compare(job: Job, libraries: Iterable[Library]) -> Comparison:
    """Measure each library in its own process, and check its answer against the first one's."""
    result = Comparison(job)
    for library in libraries:
        try:
            with polars_threads(library.threads):
                found = isolated(library.measure, job)
        except Exception as error:  # One library's failure should not cost the whole table.
            result.failures.append(f"{job.name}: {library.name} failed: {error!r}")
            progress(result.failures[-1])
        else:
            result.measurements[library] = found
            progress(f"{job.name}, {job.rows:,} rows: {library.name} {duration(found.best)}")
    _check_answers(result)
    return result


def _check_answers(result: Comparison) -> None:
    if not result.measurements:
        return
    (first, expected), *others = result.measurements.items()
    for library, found in others:
        for name, difference in differences(expected.answer, found.answer).items():
            result.largest_difference = max(difference, result.largest_difference or 0.0)
            if difference > result.job.tolerance:
                result.failures.append(
                    f"{result.job.name}: {first.name} and {library.name} disagree on {name} "
                    f"by {difference:.1e} (tolerance {result.job.tolerance:.0e})"
                )
