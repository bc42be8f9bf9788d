"""SQL in a local Spark, on loopback and without its web pages."""

import polars as pl
import pytest
from pyspark.sql import SparkSession, functions

from support import sql
from support.keys import KEYS
from support.models import each_model

# pyspark leaves its sockets to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    settings = {
        "spark.master": "local[1]",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.ansi.enabled": "true",
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        with SparkSession.builder.config(map=settings).getOrCreate() as session:
            yield session


@pytest.fixture
def evaluate(spark, tmp_path):
    def evaluate(rows: pl.DataFrame, expressions: list[str]) -> list[tuple]:
        rows.write_parquet(tmp_path / "rows.parquet")
        table = spark.read.parquet(str(tmp_path / "rows.parquet"))
        if rows.schema.get("key") == pl.Duration:
            # Parquet has no durations, and holds their microseconds.
            table = table.withColumn("key", functions.expr("MAKE_DT_INTERVAL(0, 0, 0, key / 1e6)"))
        table.createOrReplaceTempView("t")
        # One small file is one partition, which keeps its order.
        named = [f"{expression} AS score{j}" for j, expression in enumerate(expressions)]
        return [tuple(row) for row in spark.sql(f"SELECT {', '.join(named)} FROM t").collect()]

    return evaluate


@each_model
def test_spark_gives_the_same_scores(name, evaluate):
    sql.assert_same_scores(name, "spark", evaluate)


@each_model
def test_each_row_at_its_own_time(name, evaluate):
    sql.assert_same_scores_at_own_times(name, "spark", evaluate)


def test_bad_times_give_null(evaluate):
    sql.assert_bad_times_give_null("spark", evaluate)


def test_a_compact_model_answers_at_its_times(evaluate):
    sql.assert_a_compact_model_answers_at_its_times("spark", evaluate)


def test_the_most_steps_can_be_read(evaluate):
    sql.assert_the_most_steps_can_be_read("spark", evaluate)


def test_nul_in_a_label(evaluate):
    sql.assert_nul_in_a_label_is_harmless("spark", evaluate)


@pytest.mark.parametrize("kind", [kind for kind in KEYS if kind != "times"])
def test_equal_keys_match(kind, evaluate):
    sql.assert_equal_keys_match(kind, "spark", evaluate, KEYS[kind][1][:1])


def test_text_may_stand_for_a_number(evaluate):
    sql.assert_text_may_stand_for_a_number("spark", evaluate)
