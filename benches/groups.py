"""Time `y.cox` over 10,000 groups of 100 rows against a loop over each peer."""

import sys

import numpy as np
import polars as pl

import riskset as rs
from benches import arguments
from benches.adapters import coxstream, pypi_survival_raw
from benches.adapters.columns import covariates
from benches.machine import describe
from benches.tables import duration, markdown, ratio
from benches.timing import Repeats, repeat, timed
from benches.workloads import cohort

_GROUPS, _ROWS_EACH, _COVARIATES, _BAR = 10_000, 100, 5, 10
_PEERS = {"survival (raw)": pypi_survival_raw, "coxstream": coxstream}


def main() -> None:
    options = arguments.parser("benches.groups", __doc__, list(_PEERS)).parse_args()
    groups = max(int(_GROUPS * options.scale), 1)
    keys = np.random.default_rng(1).permutation(groups * _ROWS_EACH) % groups
    data = cohort(len(keys), _COVARIATES).with_columns(group=keys)
    query = data.lazy().group_by("group").agg(rs.Surv("time", "event").cox(covariates(data)))
    ours = min(repeat(query.collect, Repeats()))
    fits = query.sort("group").explode("cox").unnest("cox").collect()
    # Each library stops at its own arbitrary value where a coefficient has no finite estimate.
    finite = fits.select((pl.col("status") == "ok").all().over("group")).to_series().to_numpy()

    table, agree = [], True
    for name in options.names or _PEERS:
        # The peer gets each group ready-made.
        calls = [_PEERS[name].cox(rows) for rows in data.sort("group").partition_by("group")]
        seconds, results = timed(lambda calls=calls: [call.run() for call in calls])
        answers = [call.answer(fit)["estimate"] for call, fit in zip(calls, results, strict=True)]
        gaps = np.abs(np.concatenate(answers) - fits["estimate"].to_numpy())[finite]
        agree &= bool(gaps.max() <= 1e-6)
        verdict = "met" if seconds / ours >= _BAR else "MISSED"
        table.append(
            {
                "Peer": name,
                "Loop": duration(seconds),
                "riskset": duration(ours),
                "Ratio": ratio(seconds / ours),
                f"Bar of {_BAR}×": verdict,
                "Difference": f"{gaps.max():.0e}",
            }
        )
    print(markdown(table), describe(), sep="\n\n")
    if not agree:
        sys.exit("The answers differ.")


if __name__ == "__main__":
    main()
