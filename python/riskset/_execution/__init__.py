"""Exact estimates from rows that are never in memory together. This package only moves and groups
rows; what is computed from them is in the native module.

A `source` is read as `parts`, on this machine (`local`) or on a cluster (`cluster`). Curves and
tests `aggregate` the rows to a small table that has the same answer. Regressions `prepare` the rows
once, keep them, and add up sums from each part. Where sums by time would not fit, the rows are
shuffled into `ranges` of time.
"""
