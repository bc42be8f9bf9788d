"""Data small enough to work by hand. `t` is the exit time, `e` the event and `a` the entry."""

import polars as pl

# No tied times. Cox on x gives D_BETA and D_ERROR.
D = pl.DataFrame(
    {
        "t": [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0],
        "e": [1, 1, 0, 1, 1, 0, 1, 1],
        "x": [1.0, 0.0, 1.0, 1.0, 0.0, 0.0, 1.0, 0.0],
        "z": [2.0, 5.0, 1.0, 4.0, 3.0, 6.0, 2.0, 1.0],
        "s": list("babababa"),
        "g": list("uvwwuvvu"),
    }
)
D_BETA = 0.7751565
D_ERROR = 0.9313882

# Events tied with each other and with a censoring.
T = pl.DataFrame(
    {
        "t": [1.0, 1.0, 1.0, 2.0, 2.0, 3.0],
        "e": [1, 1, 0, 1, 1, 1],
        "x": [1.0, 0.0, 1.0, 1.0, 0.0, 0.0],
    }
)


def frame(**columns) -> pl.DataFrame:
    """A DataFrame in which a list may mix whole numbers and floats."""
    return pl.DataFrame(columns, strict=False)
