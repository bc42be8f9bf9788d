"""The public studies behind the R references, as tests/reference/common.R defines them."""

from functools import cache
from pathlib import Path

import polars as pl
from polars import col

_ROOT = Path(__file__).parents[2]
_DIRECTORIES = (_ROOT / "python/riskset/datasets", _ROOT / "tests/reference/data")

# Every study has its outcome in `exit`, `failed` and, where it has one, `entry`. The column
# `shift` is an arbitrary offset.
_STUDIES = {
    "veteran": ("veteran", {"exit": "time", "failed": "status", "shift": col("age") / 64}),
    "lung": ("lung", {"exit": "time", "failed": col("status") == 2, "shift": col("age") / 64}),
    "heart": (
        "heart",
        {"entry": "start", "exit": "stop", "failed": "event", "shift": col("year") / 4},
    ),
    "mgus2": ("mgus2", {"exit": "futime", "failed": "death", "shift": col("age") / 64}),
    "mgus2_by_age": (
        "mgus2",
        {
            "entry": 12 * col("age"),
            "exit": 12 * col("age") + col("futime"),
            "failed": "death",
            "shift": (col("dxyr") - 1980) / 32,
        },
    ),
    "rotterdam": ("rotterdam", {"exit": "dtime", "failed": "death"}),
    "gbsg": ("gbsg", {"exit": "rfstime", "failed": "status"}),
    "ovarian": ("ovarian", {"exit": "futime", "failed": "fustat", "shift": col("ecog_ps") / 4}),
    "pbc": ("pbc", {"exit": "time", "failed": col("status") == 2, "shift": col("albumin") / 4}),
    "cgd": (
        "cgd",
        {"entry": "tstart", "exit": "tstop", "failed": "status", "shift": col("steroids") / 2},
    ),
    "colon": ("colon", {"exit": "time", "failed": "status", "shift": col("age") / 64}),
    "kidney": ("kidney", {"exit": "time", "failed": "status", "shift": col("age") / 64}),
}


@cache
def study(name: str) -> pl.DataFrame:
    file, columns = _STUDIES[name]
    path = next(path for d in _DIRECTORIES if (path := d / f"{file}.csv").exists())
    return pl.read_csv(path, infer_schema_length=None).with_columns(**columns)


def outcome_columns(name: str) -> dict[str, str | None]:
    """The arguments that `rs.Surv` and `Rows.of` take for this study."""
    entry = "entry" if "entry" in study(name).columns else None
    return {"time": "exit", "event": "failed", "entry": entry}
