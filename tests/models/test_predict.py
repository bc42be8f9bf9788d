"""`predict`, which gives arrays for any table, and `risk`."""

from typing import get_args

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest

import riskset as rs
from riskset._models.tables import Prediction
from support.cohorts import cohort
from support.models import MODELS, ORDINARY, each_model, main_score, model_of, rows_of

DATA = cohort(300).with_columns(cause=pl.col("event") * (1 + pl.col("id") % 2))
Y, CAUSES = rs.Surv("time", "event"), rs.Surv.competing("time", "cause")
COX = rs.cox(DATA, Y, ["x1", "group"]).model

LIBRARIES = {
    "polars": lambda rows: rows,
    "lazy": pl.DataFrame.lazy,
    "pandas": lambda rows: rows.to_pandas().set_axis(range(rows.height, 0, -1)),
    "arrow": pl.DataFrame.to_arrow,
    "duckdb": lambda rows: duckdb.from_arrow(rows.to_arrow()),
    "lists": lambda rows: rows.to_dict(as_series=False),
    "arrays": lambda rows: {column.name: column.to_numpy() for column in rows},
}


def values(expression: pl.Expr, rows: pl.DataFrame = DATA) -> np.ndarray:
    return rows.select(expression).to_series().to_numpy()


def assert_same(found, expected):
    assert (found.dtype, found.shape) == (np.float64, np.shape(expected))
    np.testing.assert_allclose(found, expected, rtol=1e-13)


@each_model
@pytest.mark.parametrize("library", LIBRARIES)
def test_every_library_gives_the_values_of_the_expression(name, library):
    rows, options = rows_of(name), {"kind": MODELS[name].method, "unknown": "null"}
    table, times = LIBRARIES[library](rows), [30, "time", 1000, 5]
    expected = np.column_stack([values(main_score(name, t, unknown="null"), rows) for t in times])
    assert np.isfinite(expected[:ORDINARY, 0]).all()
    assert_same(model_of(name).predict(table, at=times, **options), expected)
    for place in (0, 1):
        assert_same(model_of(name).predict(table, at=times[place], **options), expected[:, place])


def test_every_scoring_method_is_a_kind():
    methods = {
        name
        for name, member in vars(rs.Model).items()
        if getattr(member, "__annotations__", {}).get("return") == "pl.Expr" and name[0] != "_"
    }
    assert methods == set(get_args(Prediction))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("linear_predictor", {}),
        ("risk", {}),
        ("risk", {"at": 20}),
        ("median", {"given": "time"}),
        ("mean", {"given": "time", "remaining": True}),
        ("quantile", {"q": 0.2}),
        ("rmst", {"tau": 50, "given": 3}),
        ("hazard", {"at": pl.col("time") + 1}),
        ("density", {"at": 9}),
        ("cumulative_hazard", {"at": 9, "beyond": "last"}),
    ],
)
def test_the_keywords_are_the_methods(kind, options):
    model = rs.aft(DATA, Y, ["x1", "group"]).model
    expected = values(getattr(model, kind)(**options))
    assert_same(model.predict(DATA.to_pandas(), kind=kind, **options), expected)


def test_shapes():
    for at, shape in [
        (9, ()),
        (np.int8(9), ()),
        ([9], (1,)),
        (np.arange(3), (3,)),
        (range(2), (2,)),
    ]:
        for n in (0, 1, 3):
            found = COX.predict(DATA[:n], at=at)
            assert found.shape == (n, *shape)
            assert found.flags.writeable
    quartiles = np.column_stack([values(COX.quantile(q)) for q in (0.25, 0.75)])
    assert_same(COX.predict(DATA, kind="quantile", q=(0.25, 0.75)), quartiles)
    assert_same(COX.predict(DATA, kind="rmst", at=[9, 20])[:, 1], values(COX.rmst(20)))
    band = DATA.select(COX.survival_interval(20, level=0.8)).to_series().struct.unnest().to_numpy()
    assert_same(COX.predict(DATA, kind="survival_interval", at=20, level=0.8), band)
    assert_same(COX.predict(DATA, kind="survival_interval", at=[9, 20], level=0.8)[:, 1], band)


def test_a_series_gives_each_row_its_own_time():
    expected = values(COX.survival("time", given=pl.col("time") / 2))
    frame = DATA.to_pandas().set_axis(range(5, 305))
    for table in (frame, DATA):
        assert_same(COX.predict(table, at=table["time"], given=table["time"] / 2), expected)
    assert_same(COX.predict(DATA, at=DATA.to_arrow()["time"]), values(COX.survival("time")))
    with pytest.raises(rs.DataError, match="index of at differs"):
        COX.predict(frame, at=frame["time"].sort_values())
    for short in (pd.Series([9, 20]), pl.Series([9])):
        with pytest.raises(rs.DataError, match=r"300 rows.*give a list"):
            COX.predict(frame, at=short)


@pytest.mark.parametrize("term", ["x2", rs.categorical("x2")])
def test_pandas_categories_of_numbers_and_unused_objects(term):
    model = rs.cox(DATA, Y, term).model
    frame = DATA.to_pandas().astype({"x2": "category"}).assign(other=object())
    assert_same(model.predict(frame, at=9), values(model.survival(9)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give a time: at="),
        ({"kind": "save"}, "kind must be one of"),
        ({"kind": "median", "at": 9}, "takes no at="),
        ({"kind": "quantile"}, "needs q="),
        ({"kind": "rmst", "at": 9, "tau": 9}, "takes no at="),
        ({"times": [9]}, "takes no times=, only at"),
        ({"at": 9, "cause": 1}, 'kind="incidence"'),
        ({"at": []}, "at is empty"),
        ({"at": [9, -1]}, "at least 0"),
        ({"at": np.ones((2, 2))}, "finite number"),
        ({"at": pd.DataFrame({"time": [1]})}, "got a table"),
        ({"at": "tim"}, "no column 'tim'"),
        ({"at": pl.col("time").head(2)}, "rows|length"),
        ({"at": 9, "given": [1, 2]}, "not a list"),
        ({"at": {365, 730}}, "is a set"),
        ({"at": np.timedelta64(1, "Y")}, "number in the outcome's unit"),
        ({"at": np.array([9, 20], "m8[D]").astype("m8[ns]")}, "number in the outcome's unit"),
        ({"given": "time", "within": np.timedelta64(3, "D")}, "number in the outcome's unit"),
        ({"given": "time", "within": pd.Timedelta(days=3)}, "number in the outcome's unit"),
    ],
)
def test_slips_are_named(options, message):
    with pytest.raises(rs.DataError, match=message):
        COX.predict(DATA, **options)


def test_data_that_cannot_be_scored_are_named():
    with pytest.raises(rs.DataError, match="not seen in the fit"):
        COX.predict({"x1": [0.0], "group": ["new"]}, at=9)
    with pytest.raises(rs.DataError, match="no column 'group'"):
        COX.predict({"x1": [0.0]}, at=9)
    with pytest.raises(rs.DataError, match="use score_row"):
        COX.predict(DATA.to_pandas().iloc[0], at=9)
    with pytest.raises(rs.DataError, match="holds dates"):
        COX.predict(DATA.with_columns(start=pl.date(2020, 1, 1)), given="start", within=3)


def test_score_row_does_not_take_a_table_for_missing_values():
    for model in (COX, rs.cox(DATA, Y, "group").model):
        with pytest.raises(rs.DataError, match="use predict"):
            model.score_row(DATA[0], at=9)
    with pytest.raises(rs.DataError, match="number in the outcome's unit"):
        COX.score_row(DATA.row(0, named=True) | {"time": np.timedelta64(1, "Y")}, at="time")


def test_an_array_of_the_rows_own_times_is_warned_of():
    rows = DATA[:3]
    with pytest.warns(rs.DataWarning, match="every row at every time"):
        found = COX.predict(rows, at=np.array([20, 5, 9]))
    assert_same(found[:, [1, 2, 0]], COX.predict(rows, at=[5, 9, 20]))


def test_the_risk_of_one_causes_hazard_is_not_taken_for_its_chance():
    model, by_cause = (
        rs.cox(DATA, CAUSES.cause(1), "x1").model,
        rs.cause_specific_cox(DATA, CAUSES, "x1").model,
    )
    with pytest.warns(rs.DataWarning, match="overstates the chance of cause 1"):
        found = model.predict(DATA, kind="risk", at=60)
    assert_same(found, 1 - values(model.survival(60)))
    assert (found > values(by_cause.risk(60, cause=1))).all()
    assert_same(values(model.risk()), values(model.linear_predictor()))
    with pytest.raises(rs.DataError, match="several causes, so give cause="):
        by_cause.incidence(60)


@pytest.mark.parametrize("family", ["cox", "weibull", "exponential", "lognormal", "loglogistic"])
def test_a_higher_risk_means_lower_survival_at_every_time(family):
    model = COX if family == "cox" else rs.aft(DATA, Y, ["x1", "group"], distribution=family).model
    ranked = DATA.with_columns(model.risk()).unique("risk").sort("risk")
    assert (np.diff(model.predict(ranked, at=[10, 30, 60]), axis=0) < 0).all()
    assert rs.concordance(DATA, Y, risk=model.risk()).estimate > 0.55


def test_a_higher_risk_means_a_higher_fine_gray_incidence():
    model = rs.fine_gray(DATA, CAUSES, ["x1", "group"], cause=2).model
    ranked = DATA.with_columns(model.risk(cause=2)).unique("risk").sort("risk")
    assert (np.diff(model.predict(ranked, at=[10, 60], kind="incidence"), axis=0) > 0).all()
    with pytest.raises(rs.DataError, match="no cause 1"):
        model.risk(cause=1)


@each_model
def test_risk_at_a_time_is_the_chance_of_the_event(name):
    rows = rows_of(name)
    score = values(main_score(name, 30, unknown="null"), rows)
    expected = score if MODELS[name].method == "incidence" else 1 - score
    assert_same(values(model_of(name).risk(30, unknown="null"), rows), expected)


def test_risk_needs_a_time_where_curves_can_cross():
    by_cause = rs.cause_specific_cox(DATA, CAUSES, "x1").model
    for model, options, message in [
        (rs.cox(DATA, Y, "x1", strata="group").model, {}, "stratum"),
        (rs.fine_gray(DATA, CAUSES, "x1", cause=1, strata="group").model, {}, "stratum"),
        (by_cause, {}, "several causes"),
        (by_cause, {"cause": 1}, "several causes"),
        (COX, {"given": "time"}, "needs a time"),
    ]:
        with pytest.raises(rs.DataError, match=message):
            model.risk(**options)
    assert_same(values(by_cause.risk(30, cause=2)), values(by_cause.incidence(30, cause=2)))
