"""SQL in DuckDB, and what `to_sql` refuses. tests/integration has PostgreSQL and Spark."""

import json

import duckdb
import polars as pl
import pytest

import riskset as rs
from support import sql
from support.cohorts import cohort
from support.compare import assert_close
from support.models import each_model
from support.tiny import D

Y = rs.Surv("t", "e")


def evaluate(rows: pl.DataFrame, expressions: list[str]) -> list[tuple]:
    with duckdb.connect() as database:
        database.register("given", rows.to_arrow())
        database.execute("CREATE TABLE t AS SELECT * FROM given")
        return database.execute(f"SELECT {', '.join(expressions)} FROM t ORDER BY rowid").fetchall()


@each_model
def test_duckdb_gives_the_same_scores(name):
    sql.assert_same_scores(name, "duckdb", evaluate)


def test_nul_in_a_label():
    sql.assert_nul_in_a_label_is_harmless("duckdb", evaluate)


def test_many_strata():
    data = cohort(2000).with_columns(site=pl.col("id") % 500)
    model = rs.cox(data, rs.Surv("time", "event"), "x1", strata="site").model
    found = evaluate(data, [model.to_sql(at=100, dialect="duckdb")])
    assert_close([row[0] for row in found], data.select(model.survival(100)).to_series())


@pytest.mark.parametrize(
    ("dialect", "names"),
    [
        ("duckdb", ["", "z"]),
        ("postgres", ["a\0b", "z"]),
        ("spark", ["${env:HOME}", "z"]),
        ("duckdb", ["age", "AGE"]),
        ("spark", ["é", "É"]),
        ("postgres", ["a" * 63 + "1", "a" * 63 + "2"]),
    ],
)
def test_names_that_a_dialect_would_misread_are_refused(dialect, names):
    text = rs.cox(D, Y, ["x", "z"]).model.to_json()
    for old, new in zip(("x", "z"), names, strict=True):
        text = text.replace(f'"column":"{old}"', f'"column":{json.dumps(new)}')
    with pytest.raises(rs.DataError, match="Rename"):
        rs.model_from_json(text).to_sql(at=4, dialect=dialect)


@pytest.mark.parametrize(
    "options",
    [{"dialect": "mysql"}, {"at": "t"}, {"at": -1}, {"unknown": "raise"}, {"beyond": "x"}],
)
def test_bad_arguments_are_refused(options):
    with pytest.raises(rs.DataError, match=next(iter(options))):
        rs.cox(D, Y, "x").model.to_sql(**{"at": 4, "dialect": "duckdb"} | options)
