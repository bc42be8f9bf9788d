"""The models that every way of scoring is tested on: expressions, single rows, files and SQL.

A new kind of model joins by an entry in `MODELS`.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import polars as pl
import pytest

import riskset as rs
from support.cohorts import cohort

NAMES = {
    "x1": "a\"b`c'd",
    "x2": "^x.*$",
    "x3": "é; -- /* \\ %s :p ?",
    "group": "select",
    "stratum": "*",
}
LABELS = [
    "it's",
    'a"b',
    "back\\",
    "'); DROP TABLE t; --",
    "",
    " ",
    "A",
    "a",
    "a ",
    "naïve 日本 🙂",
    "line\nbreak",
    "${x}",
    "NULL",
]

# How many of the rows of `rows_of` come from the fitted data.
ORDINARY = 40

_Y = rs.Surv("time", "event")
_CAUSES = rs.Surv.competing("time", "cause")
_DATA = cohort(600).with_columns(
    flag=pl.col("x2") == 1,
    dose=(pl.col("id") % 3) * 0.1,
    day=pl.date(2020, 1, 1 + pl.col("id") % 2),
    cause=pl.col("event") * (1 + pl.col("id") % 2),
)
_HOSTILE = _DATA.with_columns(group=pl.Series(LABELS).gather(_DATA["id"] % len(LABELS))).rename(
    NAMES
)
_POSITIVE = _DATA.with_columns(level=pl.col("x3").rank() / 100)
_TERMS = [
    rs.spline("x3", df=3),
    "x1",
    "flag",
    "group",
    rs.categorical("dose"),
    rs.interaction("x1", "group"),
]


@dataclass(frozen=True)
class Entry:
    fit: Callable[[pl.DataFrame], object]
    data: pl.DataFrame | None = None
    # The method whose values `score_row` and `to_sql` give.
    method: str = "survival"
    # Whether that method needs no plugin at a fixed time, and whether it takes `given`.
    native: bool = True
    conditional: bool = True


MODELS = {
    "cox": Entry(lambda d: rs.cox(d, _Y, ["x1", "x2", "x3"])),
    "cox without covariates": Entry(lambda d: rs.cox(d, _Y, [])),
    "cox with terms": Entry(lambda d: rs.cox(d, _Y, _TERMS, offset="offset")),
    "cox with strata": Entry(
        lambda d: rs.cox(
            d,
            _Y,
            [rs.interaction(rs.spline("x3", df=2), "x1")],
            strata=["group", "flag", "stratum", "day"],
        )
    ),
    "cox with hostile names": Entry(
        lambda d: rs.cox(d, _Y, list(NAMES.values())[:4], strata=NAMES["stratum"]), _HOSTILE
    ),
    "cox with a slope for each level": Entry(
        lambda d: rs.cox(d, _Y, rs.interaction("x1", "group"))
    ),
    "cox with logarithms": Entry(
        lambda d: rs.cox(d, _Y, rs.formula("log(level) * group + x1")), _POSITIVE
    ),
    "weibull": Entry(lambda d: rs.aft(d, _Y, _TERMS)),
    # With `given`, the two times are lost in the rounding of a far larger linear predictor.
    "log-logistic": Entry(
        lambda d: rs.aft(d, _Y, ["x1", "group"], distribution="loglogistic"),
        native=False,
    ),
    "fine-gray": Entry(
        lambda d: rs.fine_gray(d, _CAUSES, _TERMS, cause=2, strata="stratum"),
        method="incidence",
        native=False,
        conditional=False,
    ),
    "cause-specific cox": Entry(
        lambda d: rs.cause_specific_cox(d, _CAUSES, ["x1", "group"], strata="stratum"), native=False
    ),
}
each_model = pytest.mark.parametrize("name", MODELS)


@cache
def model_of(name: str) -> rs.Model:
    entry = MODELS[name]
    with warnings.catch_warnings():
        # Some of the hostile labels differ only in case or spacing, on purpose.
        warnings.filterwarnings("ignore", "column 'select' has levels")
        return entry.fit(_DATA if entry.data is None else entry.data).model


def given(name: str, time) -> dict:
    """The argument that conditions on survival to `time`, for a model that can."""
    return {"given": time} if MODELS[name].conditional else {}


def fixed_questions(name: str) -> list[dict]:
    """Arguments for `main_score`: in follow-up, at its start, given survival, and past its end."""
    later = {"at": 60, **given(name, 10)}
    return [{"at": 30}, {"at": 0}, later, {"at": 1000}, {"at": 1000, "beyond": "last"}]


def main_score(name: str, at, **options) -> pl.Expr:
    return getattr(model_of(name), MODELS[name].method)(at, **options)


@cache
def rows_of(name: str) -> pl.DataFrame:
    """Ordinary rows, then rows with one missing, extreme or unseen value each."""
    data = _DATA if MODELS[name].data is None else MODELS[name].data
    columns = model_of(name).columns
    rows = pl.DataFrame([data[column] for column in ("time", *columns)])[:ORDINARY]
    odd = {
        pl.Float64: [
            float("nan"),
            float("inf"),
            -float("inf"),
            1e4,
            -1e4,
            1e300,
            -1e300,
            1e-320,
            0.0,
        ],
        pl.String: ["unseen"],
        pl.Int64: [99],
    }
    changed = [
        rows[:1].with_columns(pl.Series(column, [value], rows.schema[column]))
        for column in columns
        for value in [None, *odd.get(type(rows.schema[column]), [])]
    ]
    return pl.concat([rows, *changed])
