"""A logarithm is fitted as a column of logarithms is, and scored from the raw column."""

import json
import math
import pickle

import duckdb
import polars as pl
import pytest
from polars import col

import riskset as rs
from support.compare import assert_close

TRIAL = rs.datasets.load("veteran").with_columns(cause=col("status") * (1 + col("age") % 2))
BY_HAND = TRIAL.with_columns(col("diagtime").log())
TERMS = [rs.log("diagtime"), "celltype", rs.interaction(rs.log("diagtime"), "trt")]
PLAIN = ["diagtime", "celltype", rs.interaction("diagtime", "trt")]


def outcome(**options):
    return rs.Surv("time", "status", **options)


def causes(**options):
    return rs.Surv.competing("time", "cause", **options)


FITS = {
    "cox": lambda data, terms, **o: rs.cox(data, outcome(**o), terms),
    "stream": lambda data, terms, **o: rs.cox(rs.stream(data), outcome(**o), terms),
    "pandas": lambda data, terms, **o: rs.cox(data.to_pandas(), outcome(**o), terms),
    "aft": lambda data, terms, **o: rs.aft(data, outcome(**o), terms),
    "aft stream": lambda data, terms, **o: rs.aft(rs.stream(data), outcome(**o), terms),
    "fine_gray": lambda data, terms, **o: rs.fine_gray(data, causes(**o), terms, cause=1),
    "causes": lambda data, terms, **o: rs.cause_specific_cox(data, causes(**o), terms),
}
each_fit = pytest.mark.parametrize("name", FITS)


def with_values(**rows) -> pl.DataFrame:
    values = TRIAL["diagtime"].cast(pl.Float64).to_list()
    for row, value in rows.items():
        values[int(row.removeprefix("row"))] = value
    return TRIAL.with_columns(diagtime=pl.Series(values))


@each_fit
def test_every_route_scores_from_the_raw_column(name):
    fit, plain = FITS[name](TRIAL, TERMS), FITS[name](BY_HAND, PLAIN)
    assert {"log(diagtime)", "log(diagtime):trt"} < set(fit.coefficients["term"])
    assert_close(fit.coefficients["estimate"], plain.coefficients["estimate"])
    assert [json.loads(f.model.to_json())["version"] for f in (fit, plain)] == [2, 1]
    model = rs.model_from_json(pickle.loads(pickle.dumps(fit)).model.to_json())
    expected = plain.model.curves(BY_HAND, 90)[:, -1]
    assert_close(model.curves(TRIAL, 90)[:, -1], expected)
    assert_close([model.score_row(row, at=90) for row in TRIAL.to_dicts()], expected)
    score = getattr(model, expected.name)(90)
    assert_close(TRIAL.lazy().select(score).collect(engine="streaming").to_series(), expected)
    sql = model.to_sql(at=90, dialect="duckdb")
    assert_close(duckdb.from_arrow(TRIAL.to_arrow()).project(sql).pl().to_series(), expected)


@each_fit
@pytest.mark.parametrize("value", [0.0, -2.5])
def test_a_fit_refuses_a_value_without_a_logarithm(name, value):
    data = with_values(row3=None, row40=value)
    with pytest.raises(rs.DataError, match=f"'diagtime' has the value {value:g} in row 40, which"):
        FITS[name](data, TERMS, missing="drop")


@each_fit
def test_a_row_that_is_left_out_needs_no_logarithm(name):
    data = with_values(row40=0.0).with_columns(n=(col("diagtime") > 0).cast(pl.Int8))
    found, expected = FITS[name](data, TERMS, counts="n"), FITS[name](data.filter(n=1), TERMS)
    assert_close(found.coefficients["estimate"], expected.coefficients["estimate"])


@pytest.mark.parametrize("value", [0.0, -0.0, -2.5])
def test_scoring_refuses_such_a_value_or_gives_null(value):
    model, rows = rs.cox(TRIAL, outcome(), TERMS).model, with_values(row1=value).head(2)
    row = rows.row(1, named=True)
    for score in (model.survival(90), model.median(), model.survival_interval(90)):
        with pytest.raises(pl.exceptions.InvalidOperationError, match=r"diagtime.*no logarithm"):
            rows.select(score)
        assert rows.lazy().filter(col("diagtime") > 0).select(score).collect().height == 1
    for call in (lambda: model.curves(rows, 90), lambda: model.score_row(row, at=90)):
        with pytest.raises(rs.DataError, match=r"diagtime.*no logarithm"):
            call()
    assert model.curves(rows, 90, unknown="null")["survival"].is_null().to_list() == [False, True]
    assert model.score_row(row, at=90, unknown="null") is None
    sql = model.to_sql(at=90, dialect="duckdb")
    assert duckdb.from_arrow(rows.to_arrow()).project(sql).fetchall()[1] == (None,)


@pytest.mark.parametrize("value", [None, math.nan, math.inf, -math.inf])
def test_a_missing_or_infinite_value_scores_as_null(value):
    model, rows = rs.cox(TRIAL, outcome(), TERMS).model, with_values(row0=value).head(2)
    assert rows.select(model.survival(90))[0, 0] is None
    assert model.score_row(rows.row(0, named=True), at=90) is None


def test_intervals_and_residuals_of_a_pickled_fit():
    fit = pickle.loads(pickle.dumps(rs.cox(TRIAL, outcome(), TERMS)))
    plain = rs.cox(BY_HAND, outcome(), PLAIN)
    assert_close(fit.residuals(data=TRIAL)["martingale"], plain.residuals()["martingale"])
    found, expected = (
        data.select(one.model.survival_interval(90).struct.field("lower"))["lower"]
        for one, data in ((fit, TRIAL), (plain, BY_HAND))
    )
    assert_close(found, expected)


def test_a_bare_name_in_an_interaction_stands_for_the_logarithm():
    fit = rs.cox(TRIAL, outcome(), [rs.log("karno"), rs.interaction("karno", "trt")])
    assert fit.coefficients["term"].to_list() == ["log(karno)", "log(karno):trt"]


def test_a_column_and_its_logarithm_are_not_nested():
    logged = rs.cox(TRIAL, outcome(), rs.log("karno"))
    assert rs.compare_fits(logged, rs.cox(TRIAL, outcome(), ["karno", rs.log("karno")])).df == 1
    banded = TRIAL.with_columns(col("karno").clip(40, 70) // 10)
    pair = (rs.cox(banded, outcome(), term("karno")) for term in (rs.log, rs.categorical))
    assert rs.compare_fits(*pair).df == 2
    with pytest.raises(rs.DataError, match="not nested"):
        rs.compare_fits(logged, rs.cox(TRIAL, outcome(), rs.spline("karno", 2)))


def test_text_has_no_logarithm():
    with pytest.raises(rs.DataError, match="celltype"):
        rs.cox(TRIAL, outcome(), rs.log("celltype"))


def test_a_file_of_version_1_cannot_hold_one():
    document = json.loads(rs.cox(TRIAL, outcome(), TERMS).model.to_json()) | {"version": 1}
    del document["inputs"]["event"], document["inputs"]["decimals"]
    with pytest.raises(rs.ModelFileError, match="logarithm"):
        rs.model_from_json(json.dumps(document))
