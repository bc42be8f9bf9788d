"""What every estimator in `support.estimators` promises about its input and its result."""

import pickle

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import riskset as rs
from support.cohorts import cohort, with_value
from support.compare import assert_mentions, assert_same_numbers
from support.estimators import ESTIMATORS, each_estimator, each_result

# A row with a count of 0 is as if absent, so every row here counts.
DATA = cohort(300).with_columns(pl.col("event").cast(pl.Int64), pl.col("count") + 1)
Y = rs.Surv("time", "event", entry="entry", id="id", counts="count")
NAN, INF = float("nan"), float("inf")


def each_column(*outcome: str, keys: bool):
    """Pairs of an estimator and a column that it reads."""
    pairs = [
        pytest.param(estimator, column, id=f"{estimator.name}-{column}")
        for estimator in ESTIMATORS
        for column in (*outcome, *(estimator.columns if keys else estimator.measures))
    ]
    return pytest.mark.parametrize(("estimator", "column"), pairs)


each_used_column = each_column("time", "event", "entry", "id", "count", keys=True)
each_numeric_column = each_column("time", "event", "entry", "count", keys=False)


def refusal(estimator, data, y=Y):
    with pytest.raises(rs.DataError) as caught:
        estimator.run(data, y)
    return caught


def test_the_error_and_warning_classes():
    assert issubclass(rs.DataError, rs.RisksetError)
    assert issubclass(rs.DataError, ValueError)
    assert issubclass(rs.DataWarning, Warning)
    assert issubclass(rs.ConvergenceWarning, Warning)


@each_used_column
def test_an_absent_column_is_named(estimator, column):
    assert_mentions(refusal(estimator, DATA.drop(column)), f"'{column}'")


@each_used_column
def test_a_nested_column_is_refused(estimator, column):
    data = DATA.with_columns(pl.concat_list(column))
    assert_mentions(refusal(estimator, data), f"'{column}'", "List")


@each_numeric_column
def test_numbers_written_as_text_are_refused(estimator, column):
    data = DATA.with_columns(pl.col(column).cast(pl.String))
    assert_mentions(refusal(estimator, data), f"'{column}'")


@each_used_column
def test_nulls_are_refused_with_their_number_and_the_fix(estimator, column):
    data = with_value(DATA, column, list(range(17, 40)), None)
    assert_mentions(refusal(estimator, data), f"'{column}'", "row 17", "23", "drop")


@each_numeric_column
def test_nan_is_refused(estimator, column):
    data = with_value(DATA, column, 17, NAN)
    assert_mentions(refusal(estimator, data), f"'{column}'", "row 17")


@each_numeric_column
def test_infinity_is_refused(estimator, column):
    data = with_value(DATA, column, 17, INF)
    assert_mentions(refusal(estimator, data), f"'{column}'", "row 17", "inf")


@each_estimator
@pytest.mark.parametrize(
    ("column", "value"), [("time", -4.5), ("event", 7), ("count", -3), ("count", 2.5)]
)
def test_a_value_out_of_range_is_refused(estimator, column, value):
    data = with_value(DATA, column, [17, 250], value)
    y = rs.Surv("time", "event", counts="count")
    assert_mentions(refusal(estimator, data, y), f"'{column}'", "row 17", str(value))


@each_estimator
def test_no_rows_are_refused(estimator):
    assert_mentions(refusal(estimator, DATA.clear()), "row")


@each_estimator
def test_dropping_every_row_is_refused(estimator):
    data = DATA.with_columns(time=pl.lit(None, pl.Float64))
    assert_mentions(refusal(estimator, data, rs.Surv("time", "event", missing="drop")), "row")


@each_estimator
def test_counts_that_are_all_zero_are_refused(estimator):
    assert_mentions(refusal(estimator, DATA.with_columns(count=0)), "row")


@each_used_column
def test_dropping_missing_rows_equals_leaving_them_out(estimator, column):
    y = rs.Surv("time", "event", entry="entry", id="id", counts="count", missing="drop")
    data = with_value(DATA, column, [3, 17], None)
    assert_same_numbers(estimator(data, y), estimator(data.drop_nulls(), Y), rtol=1e-11)


@each_result
def test_a_result_counts_its_rows(estimator):
    data = with_value(with_value(DATA, "time", [3, 17], NAN), "event", [17, 40], None)
    result = estimator.run(data, rs.Surv("time", "event", missing="drop"))
    assert (result.n, result.n_dropped) == (297, 3)
    assert type(result.n) is type(result.n_dropped) is int


@each_result
def test_rows_with_a_count_of_zero_are_not_reported_as_dropped(estimator):
    data = cohort(300)
    result = estimator.run(data, rs.Surv("time", "event", counts="count"))
    assert (result.n, result.n_dropped) == (data["count"].sum(), 0)


@each_estimator
def test_unused_columns_may_hold_anything(estimator):
    data = DATA.with_columns(empty=None, not_a_number=NAN, nested=pl.concat_list("x1"))
    assert_same_numbers(estimator(data, Y), estimator(DATA, Y), rtol=0)


@each_estimator
def test_the_data_is_not_changed(estimator):
    data = cohort(300)
    estimator(data, Y)
    assert_frame_equal(data, cohort(300), check_exact=True)


@each_estimator
def test_tables_hold_no_nan_or_infinity(estimator):
    for value in estimator.report(estimator.run(DATA, Y)).values():
        if isinstance(value, pl.DataFrame):
            for column in value.select(pl.selectors.float()):
                assert column.drop_nulls().is_finite().all(), column.name
        else:
            assert np.isfinite(value).all()


@each_estimator
def test_a_result_survives_pickling(estimator):
    result = estimator.run(DATA, Y)
    copy = pickle.loads(pickle.dumps(result))
    assert type(copy) is type(result) is estimator.result_type
    assert_same_numbers(estimator.numbers(copy), estimator.numbers(result), rtol=0)


@each_result
def test_a_result_is_frozen(estimator):
    result = estimator.run(DATA, Y)
    with pytest.raises(AttributeError):
        result.n = 0


@each_result
@pytest.mark.parametrize("show", [str, repr])
def test_a_result_prints_as_a_summary(estimator, show):
    text = show(estimator.run(DATA, Y)).lower()
    assert [word for word in estimator.prints if word not in text] == []
    assert len(text.splitlines()) < 40
