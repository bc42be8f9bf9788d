"""Exact estimates from rows that are never in memory together.

A `source` is read as `parts`, on this machine (`local`) or on a cluster (`cluster`). Curves and
tests `condense` the rows to a small table that has the same answer. Regressions add up sums from
each part. Where sums by time would not fit, the rows are dealt into `ranges` of time.
"""
