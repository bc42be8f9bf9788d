"""`contrast`."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.stats import norm

import riskset as rs
from support.colon import CAUSES, COLON, Y, each_keeping, fitted
from support.compare import assert_close, assert_columns
from support.references import each_reference

PATIENTS = pl.DataFrame(
    {
        "rx": ["Lev", "Lev+5FU", "Obs", "Obs"],
        "age": [45, 70, 90, 60],
        "extent": [4, 1, 2, 3],
        "nodes": [1, 8, 3, 2],
        "sex": 1,
    }
)


@each_reference("reports")
@each_keeping
def test_against_r(case, kept):
    table = fitted(case["name"], kept).contrast(PATIENTS[:3], PATIENTS[3])
    estimate, error = (np.array(case["contrast"][name]) for name in ("estimate", "std_error"))
    lower, upper = norm.interval(0.95, estimate, error)
    expected = {"lower": lower, "upper": upper, "p_value": 2 * norm.sf(abs(estimate / error))}
    expected |= {
        "ratio": np.exp(estimate),
        "ratio_lower": np.exp(lower),
        "ratio_upper": np.exp(upper),
    }
    assert_columns(table, case["contrast"] | expected, rtol=1e-6)


def test_one_level_against_the_reference_is_its_coefficient_at_the_fits_level():
    fit = rs.aft(COLON, Y, ["age", "rx"], level=0.8)
    found = fit.contrast({"rx": "Lev"}, {"rx": "Obs"}).select("ratio", "ratio_lower", "ratio_upper")
    own = fit.coefficients.filter(term="rx[Lev]").select("^time_ratio.*$")
    assert_close(found.row(0), own.row(0))


def test_mappings_lists_and_other_tables_agree():
    fit, pair = fitted("interaction"), PATIENTS.select("rx", "age")
    expected = fit.contrast(pair[2:], pair[0])
    for first in (
        {"rx": "Obs", "age": [90, 60]},
        {"rx": pl.Series(["Obs", "Obs"]), "age": np.array([90.0, 60.0])},
        pair[2:].to_pandas(),
        pair[2:].lazy(),
    ):
        assert_frame_equal(fit.contrast(first, {"age": np.int64(45), "rx": "Lev"}), expected)
    assert_close(fit.contrast(pair[0], pair[2:])["estimate"], -expected["estimate"])
    assert_frame_equal(fit.contrast(pair[2:], pair.to_pandas().iloc[0]), expected)
    assert fit.contrast(pair.clear(), pair[0]).shape == (0, 8)


def test_the_levels_of_pandas_cut_may_be_given_as_intervals():
    data = COLON.to_pandas().assign(band=lambda rows: pd.cut(rows["age"], [0, 50, 100]))
    fit, young, old = rs.cox(data, Y, "band"), data.iloc[0], data.iloc[1]
    for pair in ((old, young), ({"band": old["band"]}, {"band": "(0, 50]"})):
        assert_close(fit.contrast(*pair)["estimate"], fit.coefficients["estimate"])


def test_whole_rows_differ_by_their_linear_predictors_offset_included():
    fit, rows = fitted("strata, offset and entry"), COLON.filter(sex=1).drop_nulls()
    eta = rows.select(fit.model.linear_predictor()).to_series()
    assert_close(fit.contrast(rows[:50], rows[50:100])["estimate"], eta[:50] - eta[50:100])


def test_equal_rows_have_a_ratio_of_one_and_a_missing_value_has_none():
    table = fitted("cox").contrast({"age": [60, None, np.nan, np.inf]}, {"age": 60})
    assert table.rows() == [(0, 0, 0, 0, None, 1, 1, 1), *[(None,) * 8] * 3]
    assert fitted("cox").contrast({"rx": None}, {"rx": "Obs"}).row(0) == (None,) * 8


def test_a_column_may_be_left_out_only_where_it_cancels():
    fit = fitted("interaction")
    short = fit.contrast({"nodes": 5, "rx": "Lev"}, {"nodes": 1, "rx": "Lev"})
    assert_close(short["estimate"], 4 * fit.coefficients.filter(term="nodes")["estimate"])
    with pytest.raises(rs.DataError, match="depends on 'age', through the term 'rx:age'"):
        fit.contrast({"rx": "Lev"}, {"rx": "Obs"})


def test_only_contrasts_that_need_a_term_without_an_estimate_are_null():
    data = COLON.with_columns(
        months=12 * pl.col("age"), spared=(pl.col("status") == 0) & (pl.col("id") < 60)
    )
    with pytest.warns(rs.DataWarning), pytest.warns(rs.ConvergenceWarning):
        fit = rs.cox(data, Y, ["age", "months", "spared"])
    first = {"age": [1, 0, 0], "months": [0, 1, 0], "spared": [False, False, True]}
    table = fit.contrast(first, {"age": 0, "months": 0, "spared": False})
    assert_close(table["std_error"], [fit.coefficients["std_error"][0], None, None])
    assert table["ratio"].null_count() == 2


def test_each_cause_has_its_own_contrast():
    pair = {"age": [70, 80]}, {"age": 60}
    table = rs.cause_specific_cox(COLON, CAUSES, "age").contrast(*pair)
    assert table["cause"].to_list() == [1, 1, 2, 2]
    assert_frame_equal(table[2:, 1:], rs.cox(COLON, CAUSES.cause(2), "age").contrast(*pair))


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({"agee": 70}, {"agee": 60}, "Did you mean 'age'"),
        ({"age": 70, "rx": "Lev"}, {"age": 60}, "only one of first and second has 'rx'"),
        ({"rx": "lev"}, {"rx": "Obs"}, "no level of 'rx'.*Did you mean 'Lev'"),
        ({"extent": 2}, {"extent": 7}, "7 is no level of 'extent'"),
        ({"rx": object()}, {"rx": "Obs"}, "must be its levels"),
        ({"age": "old"}, {"age": 60}, "'age' is a number"),
        ({"age": [1, 2]}, {"age": [1, 2, 3]}, "first has 2 and second has 3"),
        ({"age": [1, 2], "nodes": [1, 2, 3]}, {"age": 1, "nodes": 1}, "equally many"),
        ({"sex": 1, "age": 70}, {"sex": 0, "age": 60}, "stratified by 'sex'"),
        ({}, {}, "at least one covariate"),
        ("Lev", "Obs", "first must be a table, or a mapping"),
    ],
)
def test_slips_are_refused(first, second, message):
    with pytest.raises(rs.DataError, match=message):
        fitted("strata, offset and entry").contrast(first, second)


def test_computed_strata_and_offsets_must_stay_the_same():
    pair = {"age": 70}, {"age": 60}
    with pytest.raises(rs.DataError, match=r"offset .* is computed"):
        rs.cox(COLON, Y, "age", offset=pl.col("age") / 64).contrast(*pair)
    with pytest.raises(rs.DataError, match="stratified by 'age'"):
        rs.cox(COLON, Y, "age", strata=pl.col("age") > 65).contrast(*pair)
    with pytest.raises(rs.DataError, match="stratified by 'sex'"):
        rs.cox(COLON, Y, "age", strata=pl.selectors.starts_with("se")).contrast(COLON[0], COLON[2])
