"""Time `merge_changes` on a tenth of the subjects and on all, to show how its cost grows."""

from collections.abc import Callable

import numpy as np
import polars as pl

import riskset as rs
from benches import arguments
from benches.machine import describe
from benches.tables import count, duration, markdown, progress, ratio
from benches.timing import timed
from benches.workloads import cohort

_SUBJECTS = 1_000_000
_CHANGES_EACH = 3
_ROUNDS = 7
_MOST_GROWTH = 13
_ORDERS = ["sorted", "shuffled"]


def _merging(n: int, order: str) -> Callable[[], pl.DataFrame]:
    """Changes fall anywhere in the first five years, so some come after their subject's exit."""
    rng = np.random.default_rng(1)
    ids, owners = np.arange(n), np.arange(n).repeat(_CHANGES_EACH)
    if order == "shuffled":
        ids, owners = rng.permutation(ids), rng.permutation(owners)
    subjects = cohort(n, 1, tied=False).select("time", "event", id=ids)
    days, doses = rng.uniform(0, 1825, len(owners)), rng.random(len(owners))
    changes = pl.DataFrame({"id": owners, "day": days, "dose": doses})
    y = rs.Surv("time", "event")
    return lambda: rs.merge_changes(subjects, changes, y, id="id", time="day")


def _measure(n: int, order: str) -> dict[str, str]:
    progress(f"{order}, {count(n)} subjects")
    calls = [_merging(n // 10, order), _merging(n, order)]
    # Taking turns exposes both sizes to the same changes in the machine's load.
    rounds = [[timed(call)[0] for call in calls] for _ in range(_ROUNDS)]
    tenth, full = map(min, zip(*rounds, strict=True))
    return {
        "Ids": order,
        f"{count(n // 10)} subjects": duration(tenth),
        f"{count(n)} subjects": duration(full),
        "Growth": ratio(full / tenth) + " MISSED" * (full / tenth > _MOST_GROWTH),
    }


def main() -> None:
    options = arguments.parser("benches.reshape", __doc__, _ORDERS).parse_args()
    n = max(round(_SUBJECTS * options.scale), 10_000)
    print(markdown([_measure(n, order) for order in options.names or _ORDERS]))
    print(f"\n{_CHANGES_EACH} changes a subject. Best of {_ROUNDS}. {describe()}")
    print(f"Growth: the second time over the first (bar: {_MOST_GROWTH}).")


if __name__ == "__main__":
    main()
