"""A model scores the values that it was fitted on, whatever their type and library."""

import datetime as dt
import io
import random
from decimal import Decimal
from functools import cache

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import riskset as rs
from support.compare import assert_close
from support.keys import KEYS, Y, expected_scores, keyed, model_by

ROLES = ["level", "stratum", "one of two strata"]
ASKED = {"at": 2, "beyond": "last"}


@cache
def database():
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    return connection.execute("SET TimeZone = 'America/New_York'")


def in_duckdb(data: pl.DataFrame):
    return database().from_arrow(data.to_arrow())


def through_parquet(data: pl.DataFrame) -> pl.DataFrame:
    data.write_parquet(file := io.BytesIO())
    return pl.read_parquet(file.getvalue())


LIBRARIES = {
    "polars": lambda data: data,
    "lazy": lambda data: data.lazy(),
    "parquet": through_parquet,
    "arrow": lambda data: data.to_arrow(),
    "pandas": lambda data: data.to_pandas(),
    "arrow in pandas": lambda data: data.to_pandas(use_pyarrow_extension_array=True),
    "categories": lambda data: data.to_pandas().astype({"key": "category"}),
    "lists": lambda data: data.to_dict(as_series=False),
    "duckdb": in_duckdb,
}


def as_polars(table) -> pl.DataFrame:
    """As a user would convert it, without riskset."""
    if isinstance(table, pd.DataFrame):
        return pl.from_pandas(table)
    return table.collect() if isinstance(table, pl.LazyFrame) else pl.DataFrame(table)


def records(table) -> list[dict]:
    return (
        table.to_dict("records") if isinstance(table, pd.DataFrame) else as_polars(table).to_dicts()
    )


def assert_every_route(model, table, expected):
    frame = as_polars(table)
    routes = {
        "expression": frame.select(model.survival(**ASKED)).to_series(),
        "plugin": frame.lazy()
        .select(model.survival(pl.col("x") * 0 + 2, beyond="last"))
        .collect(engine="streaming")
        .to_series(),
        "score_row": [model.score_row(row, **ASKED) for row in records(table)],
        "curves": model.curves(table, 2, beyond="last")["survival"],
        "sql": [
            row[0]
            for row in in_duckdb(frame).project(model.to_sql(dialect="duckdb", **ASKED)).fetchall()
        ],
    }
    for name, scores in routes.items():
        assert_close(scores, expected, rtol=1e-7, name=name)


@pytest.mark.parametrize("kind", KEYS)
@pytest.mark.parametrize("library", LIBRARIES)
def test_equal_values_score_alike(kind, library):
    """Fits in `library`, and scores in others and in other types, drawn from a seed."""
    draw = random.Random(f"{kind} {library}").choice
    # DuckDB's intervals, which may hold months, cannot be read.
    libraries = [name for name in LIBRARIES if (name, kind) != ("duckdb", "durations")]
    library = library if library in libraries else draw(libraries)
    for role in ROLES:
        seed = draw(range(1000))
        fitted, scored = (
            keyed(kind, draw(KEYS[kind][1]), seed).with_columns(arm=pl.col("x") > 0) for _ in "ab"
        )
        if library == "categories" and pl.Decimal in (fitted["key"].dtype, scored["key"].dtype):
            # Categories are read as text, in which "1.10" is not the same as "1.1".
            scored = fitted
        model = model_by(LIBRARIES[library](fitted), role)
        table = LIBRARIES[draw(libraries)](scored)
        if kind == "instants" and as_polars(table)["key"].dtype.time_zone is None:
            # Early versions of PyArrow drop the zone of a category, which leaves other values.
            table = scored
        assert_every_route(model, table, expected_scores(fitted, role))


@pytest.mark.filterwarnings("ignore:Extension type")
@pytest.mark.parametrize("role", ROLES[:2])
@pytest.mark.parametrize(
    "breaks", [[-1, 0, 1, 2], [-np.inf, 0.5, 1.5, np.inf], [-2e-6, 1e-5, 1, 1e17]]
)
def test_the_intervals_of_pandas(role, breaks):
    data = keyed("text")
    table = data.to_pandas().assign(key=lambda rows: pd.cut(rows["place"], breaks))
    assert_every_route(model_by(table, role), table, expected_scores(data, role))


@pytest.mark.parametrize(
    ("kind", "other"),
    [
        ("text", "1.100"),
        ("booleans", 2),
        ("integers", "ten"),
        ("large integers", 2**60 + 2),
        ("decimals", Decimal("0.11")),
        ("days", dt.datetime(2020, 1, 2, 0, 0, 1)),
        ("instants", dt.datetime(2020, 1, 2, 1, tzinfo=dt.UTC)),
        ("durations", dt.timedelta(31)),
        ("times", dt.time(1, 2, 3, 400_000)),
    ],
)
def test_another_value_is_unseen_and_a_null_is_missing(kind, other):
    model, rows = model_by(keyed(kind), "level"), pl.DataFrame({"x": 0.0, "key": [other, None]})
    assert model.curves(rows, 2, unknown="null")["survival"].to_list() == [None, None]
    assert model.curves(rows[1], 2)["survival"].to_list() == [None]
    assert in_duckdb(rows).project(model.to_sql(at=2, dialect="duckdb")).fetchall() == [(None,)] * 2
    with pytest.raises(rs.DataError, match="not seen in the fit"):
        model.curves(rows, 2)
    with pytest.raises(rs.DataError, match="not seen in the fit"):
        model.score_row(rows.row(0, named=True), at=2)


def test_text_that_reads_as_one_number_stays_apart():
    data = (
        keyed("text").filter(pl.col("key") != "1.10").with_columns(pl.col("key").replace("b", "2"))
    )
    model = model_by(data, "level")
    scores = model.curves({"x": [0, 0, 0], "key": ["1.1", "1.10", "02"]}, 2, unknown="null")
    assert scores["survival"].is_null().to_list() == [False, True, True]


@pytest.mark.parametrize(
    "missing", [pd.NA, pd.NaT, np.nan, np.datetime64("NaT", "s"), np.ma.masked]
)
@pytest.mark.filterwarnings("ignore:Warning. converting a masked")
def test_every_mark_of_a_missing_value_gives_no_score(missing):
    model, row = model_by(keyed("text"), "level"), {"x": 0.0, "key": "b"}
    assert model.score_row(row, at=2) is not None
    for changed, asked in [({"x": missing}, {}), ({"key": missing}, {}), ({}, {"at": missing})]:
        assert model.score_row(row | changed, **{"at": 2} | asked) is None


def test_sql_for_a_spline_and_a_category_is_short():
    trial, y = rs.datasets.load("veteran"), rs.Surv("time", "status")
    terms = [rs.spline("karno", df=3), "celltype"]
    models = [
        rs.cox(trial, y, terms).model,
        rs.aft(trial, y, terms, distribution="loglogistic").model,
        rs.fine_gray(trial, rs.Surv.competing("time", "status"), terms, cause=1).model,
    ]
    for dialect in ("duckdb", "postgres", "spark"):
        assert max(len(model.to_sql(at=90, dialect=dialect)) for model in models) < 10_000


def test_an_offset_that_polars_cannot_read_is_named():
    zone = dt.timezone(dt.timedelta(hours=5, minutes=30))
    table = pa.table({"time": [1], "event": [1], "key": [dt.datetime(2020, 1, 1, tzinfo=zone)]})
    with pytest.raises(rs.DataError, match=r"time zone.*Asia/Kolkata"):
        rs.kaplan_meier(table, Y)


def test_a_number_may_have_any_type_but_that_of_a_time():
    model, rows = rs.cox(keyed("text"), Y, "x").model, pl.DataFrame({"x": [1, 0]})
    expected = model.curves(rows, 2)["survival"]
    for dtype in (pl.String, pl.Boolean, pl.Decimal(9, 2), pl.Float32, pl.UInt64):
        assert_close(model.curves(rows.cast(dtype), 2)["survival"], expected)
    for dtype in (pl.Date, pl.Datetime, pl.Duration, pl.Time):
        with pytest.raises(rs.DataError):
            model.curves(rows.cast(dtype), 2)
