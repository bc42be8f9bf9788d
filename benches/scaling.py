"""Plot time against rows, from 1,000 to 10 million, for riskset and the leading peers."""

import sys
from collections.abc import Sequence
from pathlib import Path

from benches import arguments
from benches.adapters import PEERS, RISKSET
from benches.comparison import Comparison, compare
from benches.jobs import JOBS, MIN_ROWS, Job
from benches.machine import describe
from benches.report import environment
from benches.tables import count, duration, markdown

MAIN_JOBS = (
    "cox-days",
    "cox-continuous",
    "km-days",
    "km-continuous",
    "logrank-days",
    "concordance",
)
SIZES = tuple(10**power for power in range(3, 8))

# A peer leaves the plot where the next size would take about ten times this long.
_PEER_SECONDS = 1.5
_PANELS_ACROSS = 3


def _series(job: Job, sizes: Sequence[int], *, with_peers: bool) -> list[Comparison]:
    peers = [peer for peer in PEERS if with_peers and peer.name == job.peers[0]]
    series = []
    for rows in sizes:
        result = compare(job.with_rows(rows), [RISKSET, *peers])
        series.append(result)
        if (peer := result.fastest_peer) and peer.best > _PEER_SECONDS:
            peers = []
    return series


def _seconds(series: Sequence[Comparison]) -> dict[str, dict[int, float]]:
    """Best seconds, by library and then by rows."""
    lines: dict[str, dict[int, float]] = {}
    for result in series:
        for library, found in result.measurements.items():
            lines.setdefault(library.name, {})[result.job.rows] = found.best
    return lines


def _title(job: Job) -> str:
    return job.title_format.format(n="n", p=job.p, groups=f"{job.groups:,}")


def _plot(results: dict[Job, list[Comparison]], path: Path) -> None:
    # Every measuring process imports this module, and none of them needs matplotlib.
    from matplotlib.figure import Figure

    across = min(len(results), _PANELS_ACROSS)
    down = -(-len(results) // across)
    figure = Figure(figsize=(max(4 * across, 7), 3.2 * down + 0.3), layout="constrained")
    for panel, (job, series) in enumerate(results.items(), start=1):
        axes = figure.add_subplot(down, across, panel)
        for name, line in _seconds(series).items():
            color = "tab:blue" if name == RISKSET.name else "tab:gray"
            axes.loglog(list(line), list(line.values()), "o-", color=color, label=name)
        axes.set(title=_title(job), xlabel="Rows", ylabel="Seconds")
        axes.grid(alpha=0.3)
        axes.legend(frameon=False)
    figure.supxlabel(describe(), fontsize="small")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = arguments.parser("benches.scaling", __doc__, MAIN_JOBS)
    parser.add_argument("--only-riskset", action="store_true", help="no peers, so no answer check")
    parser.add_argument("--output", type=Path, default=Path("docs/images/scaling.png"))
    options = parser.parse_args()
    sizes = sorted({max(round(rows * options.scale), MIN_ROWS) for rows in SIZES})
    results = {
        job: _series(job, sizes, with_peers=not options.only_riskset)
        for job in JOBS
        if job.name in (options.names or MAIN_JOBS)
    }
    table = [
        {"Job": _title(job), "Library": name} | {count(n): duration(s) for n, s in line.items()}
        for job, series in results.items()
        for name, line in _seconds(series).items()
    ]
    comparisons = [result for series in results.values() for result in series]
    print(markdown(table), end="\n\n")
    print(environment({library for result in comparisons for library in result.measurements}))
    if failures := [failure for result in comparisons for failure in result.failures]:
        sys.exit("\n".join(["", *failures]))
    _plot(results, options.output)
    print(f"Wrote {options.output}.")


if __name__ == "__main__":
    main()
