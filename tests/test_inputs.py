"""The kinds of table and of column argument that are accepted."""

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import riskset as rs
from support.cohorts import cohort
from support.compare import assert_close, assert_mentions, assert_same_numbers
from support.estimators import each_estimator
from support.tiny import D, frame

DATA = cohort(300)
Y = rs.Surv("time", "event", entry="entry")


def arrays(data: pl.DataFrame) -> dict[str, np.ndarray]:
    return {column.name: np.array(column.to_list()) for column in data}


def arrow_stream(data: pl.DataFrame) -> pa.RecordBatchReader:
    return data.to_arrow().to_reader(max_chunksize=70)


SOURCES = {
    "lazy": pl.DataFrame.lazy,
    "pandas": pl.DataFrame.to_pandas,
    "arrow": pl.DataFrame.to_arrow,
    "arrow stream": arrow_stream,
    "duckdb": lambda data: duckdb.from_arrow(data.to_arrow()),
    "numpy": arrays,
    "strided numpy": lambda data: {k: np.repeat(v, 2)[::2] for k, v in arrays(data).items()},
    "slice": lambda data: pl.concat([data.tail(3), data, data], rechunk=True).slice(3, data.height),
}


@each_estimator
@pytest.mark.parametrize("source", SOURCES)
def test_every_source_gives_the_same_result(estimator, source):
    assert_same_numbers(estimator(SOURCES[source](DATA), Y), estimator(DATA, Y), rtol=1e-12)


@each_estimator
def test_a_lazy_frame_computes_only_the_columns_used(estimator):
    lazy = DATA.lazy().with_columns(fails=pl.col("group").cast(pl.Int64))
    assert_same_numbers(estimator(lazy, Y), estimator(DATA, Y), rtol=1e-12)


@each_estimator
def test_a_column_whose_nulls_were_sliced_away(estimator):
    padded = pl.concat([DATA.clear(5), DATA], rechunk=True)
    assert_same_numbers(estimator(padded.slice(5), Y), estimator(DATA, Y), rtol=1e-12)


@pytest.mark.parametrize("source", SOURCES)
def test_an_absent_column_is_named_for_every_source(source):
    with pytest.raises(rs.DataError, match="'days'"):
        rs.risk_table(SOURCES[source](DATA), rs.Surv("days"))


def test_an_absent_column_in_an_expression_is_named():
    with pytest.raises(rs.DataError, match="status"):
        rs.risk_table(DATA, rs.Surv("time", pl.col("status") == 2))


def test_a_missing_value_from_pandas_is_refused():
    with pytest.raises(rs.DataError) as caught:
        rs.risk_table(frame(t=[1, None, 3]).to_pandas(), rs.Surv("t"))
    assert_mentions(caught, "'t'", "row 1")


def test_arrays_of_different_lengths_are_refused():
    with pytest.raises(rs.DataError):
        rs.risk_table({"t": np.ones(3), "e": np.ones(2)}, rs.Surv("t", "e"))


@pytest.mark.parametrize("data", [None, 3, "trial.csv"])
def test_something_that_is_no_table_is_refused(data):
    with pytest.raises((rs.DataError, TypeError), match="DataFrame"):
        rs.risk_table(data, rs.Surv("t"))


@pytest.mark.parametrize("name", ["^t.*$", "*", "follow up (días)"])
def test_a_name_is_never_read_as_a_pattern(name):
    data = pl.DataFrame({name: [2, 1], "tt": [5, 6]})
    assert rs.risk_table(data, rs.Surv(name))["time"].to_list() == [1, 2]


def test_column_arguments_may_be_expressions():
    y = rs.Surv(pl.col("t") * 2, pl.col("e") == 1)
    by_expression = rs.cox(D, y, ["x"], strata=pl.col("s") == "a", offset=pl.col("z") / 4)
    data = D.with_columns(o=pl.col("z") / 4)
    by_name = rs.cox(data, rs.Surv("t", "e"), ["x"], strata="s", offset="o")
    assert_close(by_expression.log_likelihood, by_name.log_likelihood)


def test_a_fit_does_not_see_later_changes_to_numpy_input():
    data = arrays(D)
    fit = rs.cox(data, rs.Surv("t", "e"), ["x"])
    data["x"][:] = data["x"][::-1].copy()
    data["t"][:] = 1
    assert_close(fit.concordance.estimate, rs.cox(D, rs.Surv("t", "e"), ["x"]).concordance.estimate)
