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


@each_model
def test_each_row_at_its_own_time(name):
    sql.assert_same_scores_at_own_times(name, "duckdb", evaluate)


def test_bad_times_give_null():
    sql.assert_bad_times_give_null("duckdb", evaluate)


def test_a_compact_model_answers_at_its_times():
    sql.assert_a_compact_model_answers_at_its_times("duckdb", evaluate)


def test_the_most_steps_can_be_read():
    sql.assert_the_most_steps_can_be_read("duckdb", evaluate)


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
    [
        {"dialect": "mysql"},
        {"at": pl.col("t") + 1},
        {"at": -1},
        {"unknown": "raise"},
        {"beyond": "x"},
    ],
)
def test_bad_arguments_are_refused(options):
    with pytest.raises(rs.DataError, match=next(iter(options))):
        rs.cox(D, Y, "x").model.to_sql(**{"at": 4, "dialect": "duckdb"} | options)


@pytest.mark.parametrize("column", ["riskset_edge", "RISKSET_EDGE", 'a"b', "select", "x"])
def test_a_column_of_times_may_have_any_name(column):
    model, rows = rs.cox(D, Y, "x").model, D.with_columns(pl.col("t").alias(column))
    found = evaluate(rows, [model.to_sql(at=column, dialect="duckdb")])
    assert_close([row[0] for row in found], rows.select(model.survival("t")).to_series())


def test_what_sql_cannot_read_from_columns_is_refused():
    model = rs.cox(D, Y, "x").model
    document = json.loads(model.to_json())
    document["model"]["kind"]["cox"]["baselines"][0]["log_hazard"][0] = 40.0
    for refused, times, message in [
        (rs.cox({"t": range(10_001)}, rs.Surv("t"), []).model, {"at": "t"}, "up to 10,000 steps"),
        (rs.cox(D, rs.Surv("t", "e", tolerance=0.3), "x").model, {"at": "t"}, "tolerance"),
        (rs.model_from_json(json.dumps(document)), {"given": "t", "within": 1}, "differ too much"),
        (model.compact([2, 4]), {"given": "t", "at": 3}, "answers only at"),
        (model, {"at": "X"}, "cannot tell the columns"),
    ]:
        with pytest.raises(rs.DataError, match=message):
            refused.to_sql(dialect="duckdb", **times)
