"""`within` and `remaining`, which count from `given`, on every route but SQL."""

import datetime as dt
from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from polars import col

import riskset as rs
from support.compare import assert_close
from support.models import MODELS, ORDINARY, model_of, rows_of
from support.tiny import D

each_conditional = pytest.mark.parametrize("name", [n for n in MODELS if MODELS[n].conditional])
COX = rs.cox(D, rs.Surv("t", "e"), "x").model


def rows_for(name: str) -> pl.DataFrame:
    return rows_of(name)[:ORDINARY].with_columns(ahead=pl.int_range(ORDINARY) % 5 * 7.5)


def scores(rows: pl.DataFrame, expression: pl.Expr) -> pl.Series:
    return rows.select(expression).to_series()


def methods(name: str) -> list[tuple[str, dict]]:
    found = [(kind, {}) for kind in ("survival", "cumulative_hazard", "rmst", "risk")]
    if isinstance(model_of(name), rs.AftModel):
        found += [("hazard", {}), ("density", {})]
    if isinstance(model_of(name), rs.CauseSpecificCoxModel):
        found += [("incidence", {"cause": 2}), ("risk", {"cause": 2})]
    return found


@each_conditional
@pytest.mark.parametrize("given", [10, "time"])
@pytest.mark.parametrize("within", [20, "ahead"])
def test_within_is_given_plus_that_time(name, given, within):
    rows, model = rows_for(name), model_of(name)
    at = pl.sum_horizontal(given, within)
    for kind, options in methods(name):
        expected = scores(rows, getattr(model, kind)(at, given=given, **options))
        assert expected.n_unique() > 1 or not model.columns
        asked = {"given": given, "within": within, **options}
        assert_close(scores(rows, getattr(model, kind)(**asked)), expected, rtol=1e-11)
        found = model.predict(rows, kind=kind, **asked)
        np.testing.assert_allclose(found, expected.to_numpy(), rtol=1e-11)
        if kind in ("survival", "incidence"):
            singly = [model.score_row(row, **asked) for row in rows.iter_rows(named=True)]
            assert_close(singly, expected, rtol=1e-11)


@each_conditional
def test_the_next_period_is_a_ratio_of_survivals(name):
    rows, model = rows_for(name), model_of(name)
    ratio = model.survival(col("time") + 9, beyond="last") / model.survival("time", beyond="last")
    found = model.survival(given="time", within=9, beyond="last")
    assert_close(scores(rows, found), scores(rows, ratio), rtol=1e-11)


@each_conditional
@pytest.mark.parametrize("given", [10, "time"])
def test_remaining_subtracts_given(name, given):
    rows, model = rows_for(name), model_of(name)
    asked = [("median", {}), ("quantile", {"q": 0.1}), ("rmst", {"within": 20})]
    for kind, options in asked + [("mean", {})] * isinstance(model, rs.AftModel):
        method = getattr(model, kind)
        expected = scores(rows, method(given=given, **options) - pl.sum_horizontal(given))
        found = scores(rows, method(given=given, remaining=True, **options))
        assert found.name == kind
        assert_close(found, expected, rtol=1e-11)


def test_nothing_remains_before_a_time_that_has_passed():
    found = D.select("t", COX.rmst(4, given="t", remaining=True))
    assert found.filter(col("t") >= 4)["rmst"].unique().to_list() == [0]
    assert (found.filter(col("t") < 4)["rmst"] > 0).all()


@each_conditional
def test_curves_count_from_each_rows_own_time(name):
    rows, model, ahead = rows_for(name), model_of(name), [0, 30, 5]
    for kind, options in methods(name):
        if kind in ("survival", "incidence"):
            table = model.curves(rows, given="time", within=ahead, **options)
            assert table.columns == ["row", "within", "time", kind]
            assert table["within"].to_list() == ahead * ORDINARY
            assert_close(table["time"], np.add.outer(rows["time"].to_numpy(), ahead).ravel())
            matrix = model.predict(rows, kind=kind, given="time", within=ahead, **options)
            np.testing.assert_allclose(table[kind].to_numpy(), matrix.ravel(), rtol=1e-12)
    assert model.curves(rows[:1], given=10, within=[2, 3])["time"].to_list() == [12, 13]


def test_durations_are_counted_in_the_models_unit_and_mix_with_numbers():
    model = rs.aft(D, rs.Surv("t", "e", unit="weeks"), "x").model
    rows = D.with_columns(so_far=pl.duration(days=col("t") * 7), ahead=dt.timedelta(days=14))
    expected = scores(rows, model.rmst(col("t") + 2, given="t") - col("t"))
    for given, within in [("so_far", 2), ("t", "ahead"), ("so_far", pl.duration(weeks=2))]:
        found = scores(rows, model.rmst(given=given, within=within, remaining=True))
        assert_close(found, expected, rtol=1e-12)
    survival = scores(rows, model.survival(given="t", within=2))
    for each in (rows.to_dicts(), rows.to_pandas().to_dict("records")):
        assert_close(
            [model.score_row(row, given="so_far", within="ahead") for row in each], survival
        )
    first = {column.name: column.to_numpy()[0] for column in rows}
    assert_close([model.score_row(first, given="so_far", within=2)], survival[:1])
    assert_close(model.curves(rows, given="so_far", within=2)["time"], rows["t"] + 2)


def test_small_integers_do_not_overflow():
    model = rs.aft(D, rs.Surv("t", "e"), "x").model
    rows = pl.DataFrame({"x": 1.0, "a": pl.Series([100], dtype=pl.Int8)})
    expected = scores(rows, model.cumulative_hazard(200, given=100))
    assert_close(scores(rows, model.cumulative_hazard(given="a", within="a")), expected)


def test_a_missing_time_gives_null():
    rows = pl.DataFrame({"x": 1.0, "a": [None, 1.0, np.nan, 1], "b": [1.0, None, 1, np.nan]})
    assert scores(rows, COX.survival(given="a", within="b")).null_count() == 4
    assert [COX.score_row(row, given="a", within="b") for row in rows.to_dicts()] == [None] * 4
    assert COX.score_row({"x": 1}, at=None) is None
    assert COX.score_row({"x": 1}, given=1, within=None) is None


def test_score_row_reads_the_numbers_of_a_database():
    found = COX.score_row({"x": 1, "tenure": Decimal(2)}, given="tenure", within=np.int64(2))
    assert found == COX.score_row({"x": 1}, given=2, at=4)


ROUTES = {
    "expression": COX.survival,
    "predict": lambda **times: COX.predict(D, **times),
    "curves": lambda at=None, **times: COX.curves(D, at, **times),
    "score_row": lambda **times: COX.score_row({"x": 1}, **times),
    "to_sql": lambda **times: COX.to_sql(dialect="duckdb", **times),
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("times", "message"),
    [
        ({"given": 1}, "give a time"),
        ({"at": 3, "given": 1, "within": 2}, "give only one"),
        ({"within": 2}, "within= needs given="),
        ({"given": 3, "within": -2}, "within must be at least 0"),
        ({"given": -1, "within": 2}, "given must be at least 0"),
    ],
)
def test_times_that_ask_no_clear_question_are_refused(route, times, message):
    with pytest.raises(rs.DataError, match=message):
        ROUTES[route](**times)


def test_a_negative_column_fails_even_if_the_sum_is_positive():
    with pytest.raises(pl.exceptions.ComputeError, match="within must be finite and at least 0"):
        D.select(COX.survival(given=100, within=-col("t")))
    with pytest.raises(pl.exceptions.ComputeError, match="given must be finite and at least 0"):
        D.select(COX.survival(given=-col("t"), within=100))


def test_remaining_needs_given_and_fine_gray_has_neither():
    with pytest.raises(rs.DataError, match="remaining=True needs given="):
        COX.median(remaining=True)
    with pytest.raises(rs.DataError, match="remaining must be"):
        COX.median(given=1, remaining="t")
    model = model_of("fine-gray")
    for call in (
        lambda: model.incidence(given="time", within=5),
        lambda: model.curves(rows_of("fine-gray"), given=1, within=[5]),
        lambda: model.to_sql(given="time", within=5, dialect="duckdb"),
    ):
        with pytest.raises(rs.DataError, match="does not support given="):
            call()
