"""Time riskset beside its peers. A wrong answer fails the run; a missed bar is only reported."""

import argparse
import sys

from benches import arguments
from benches.adapters import OURS, PEERS, Library
from benches.comparison import compare
from benches.isolation import isolated
from benches.jobs import JOBS, Job
from benches.limits import limits
from benches.machine import measure_rates
from benches.report import report


def _options() -> argparse.Namespace:
    parser = arguments.parser("benches", __doc__, [job.name for job in JOBS])
    only = parser.add_mutually_exclusive_group()
    only.add_argument("--only-riskset", action="store_true", help="no peers, so no answer check")
    only.add_argument("--only-peers", action="store_true", help="leave riskset out")
    parser.add_argument(
        "--all-peers", action="store_true", help="add the slow peers (best with --scale 0.02)"
    )
    return parser.parse_args()


def _libraries(job: Job, options: argparse.Namespace) -> list[Library]:
    if options.only_riskset:
        return [*OURS]
    named = (*job.peers, *job.beside)
    peers = [
        peer for peer in PEERS if peer.offers(job) and (options.all_peers or peer.name in named)
    ]
    return peers if options.only_peers else [*OURS, *peers]


def main() -> None:
    options = _options()
    jobs = [
        job.with_rows(round(job.rows * options.scale))
        for job in JOBS
        if job.name in options.names or not options.names
    ]
    rates = isolated(measure_rates)
    results = [(compare(job, _libraries(job, options)), isolated(limits, job)) for job in jobs]
    print(report(results, rates))
    if options.scale != 1:
        print(f"\nRows are scaled by {options.scale:g}. Bars and limits are set for the full size.")
    if failures := [failure for result, _ in results for failure in result.failures]:
        sys.exit("\n".join(["", *failures]))


if __name__ == "__main__":
    main()
