"""Immortal-time bias, in the Stanford heart transplant study.

A patient has to survive the wait to get a heart. An analysis that calls them transplanted from day
0 credits the operation with that wait, during which they cannot have died.
"""

import polars as pl

import riskset as rs

# The data as a registry would hold them: a row for each patient, and a row for each operation.
heart = rs.datasets.load("heart")
patients = heart.group_by("id", maintain_order=True).agg(
    days=pl.col("stop").max(), died=pl.col("event").max()
)
operations = heart.filter(transplant=1).select("id", day="start", transplanted=True)
y = rs.Surv("days", "died")

ever = patients.with_columns(transplanted=pl.col("id").is_in(operations["id"].implode()))
naive = rs.cox(ever, y, ["transplanted"])
print("Wrong: transplanted from day 0", naive, sep="\n\n", end="\n\n")

# Everyone starts on the waiting list, and counts as transplanted only after the operation.
waiting = patients.with_columns(transplanted=False)
rows = rs.merge_changes(waiting, operations, y, id="id", time="day")
right = rs.cox(rows, rs.Surv("stop", "event", entry="start", id="id"), ["transplanted"])
print("Right: transplanted from the day of the operation", right, sep="\n\n", end="\n\n")

before, after = (fit.coefficients["hazard_ratio"].item() for fit in (naive, right))
print(f"The hazard ratio moves from {before:.2f} to {after:.2f}: the benefit was the wait.")
