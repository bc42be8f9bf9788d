"""A step function in SQL, as constant arrays.

A CASE with a branch for each step would be the same in every dialect, but takes seconds to plan.
"""

from collections.abc import Sequence
from math import isqrt

from riskset._models.sql import Dialect, Value


def read_steps(time: Value, edges: Sequence[float], values: Sequence[float]) -> Value:
    """The value whose place is the number of rising `edges` that are at or before `time`."""
    dialect = time.sql.dialect
    if dialect == "postgres":
        passed = f"WIDTH_BUCKET({time}, {_array(dialect, edges)})"
    else:
        # These have no binary search, so one scan finds a block of edges and a second reads it.
        size = max(isqrt(len(edges)), 16)
        blocks = [_array(dialect, edges[i : i + size]) for i in range(0, len(edges), size)]
        passed = _count(time, blocks[0])
        if len(blocks) > 1:
            block = _count(time, _array(dialect, edges[size::size]))
            nested = ("ARRAY({})" if dialect == "spark" else "[{}]").format(", ".join(blocks))
            passed = f"{block} * {size} + {_count(time, _item(dialect, nested, block))}"
    return time.sql.value(_item(dialect, _array(dialect, values), passed))


def _array(dialect: Dialect, numbers: Sequence[float]) -> str:
    text = ",".join(map(repr, numbers))
    return {
        "duckdb": f"CAST('[{text}]' AS DOUBLE[])",
        "postgres": f"CAST('{{{text}}}' AS DOUBLE PRECISION[])",
        "spark": f"CAST(SPLIT('{text}', ',') AS ARRAY<DOUBLE>)",
    }[dialect]


def _item(dialect: Dialect, array: str, place: str) -> str:
    """`place` counts from 0."""
    return f"ELEMENT_AT({array}, {place} + 1)" if dialect == "spark" else f"({array})[{place} + 1]"


def _count(time: Value, edges: str) -> str:
    edge = "riskset_edge"
    while edge in str(time).lower():
        edge += "_"
    if time.sql.dialect == "spark":
        return f"SIZE(FILTER({edges}, {edge} -> {edge} <= {time}))"
    # Unlike its lambdas, DuckDB's comprehensions are written alike in all its versions.
    return f"LEN([1 FOR {edge} IN {edges} IF {edge} <= {time}])"
