"""Splines, interactions and references, from the fit to SQL; and the test of nested fits."""

import pickle
from functools import partial

import duckdb
import numpy as np
import polars as pl
import pytest

import riskset as rs
from support.cohorts import cohort, repeated, split, with_value
from support.compare import assert_close, assert_covariance, assert_fields
from support.cox import fit_with, statistics
from support.references import each_reference
from support.studies import study

Y = rs.Surv("time", "status")
TREATED = (pl.col("trt") == 2).alias("treated")
VETERAN = study("veteran").with_columns(TREATED)
CELL = rs.categorical("celltype", reference="squamous")
CURVE = rs.spline("age", df=2)

# By the names of the formulas in tests/reference/cox_diagnostics.R.
TERMS = {
    "spline": [rs.spline("age")],
    "straight spline": [rs.spline("age", df=1)],
    "two splines": [CURVE, rs.spline("diagtime", df=6), "karno"],
    "given knots": [rs.spline("karno", knots=[60, 35, 82.5])],
    "reference": [CELL, "karno"],
    "numbers as levels": [rs.categorical("prior", reference=10), "karno"],
    "number by number": ["age", "karno", rs.interaction("age", "karno")],
    "product alone": [rs.interaction("age", "karno")],
    "level by number": [CELL, "karno", rs.interaction(CELL, "karno")],
    "level by boolean": ["celltype", "treated", rs.interaction("celltype", "treated")],
    "spline by level": [CURVE, "celltype", rs.interaction(CURVE, "celltype")],
    "three ways": ["age", "karno", "trt", rs.interaction(rs.interaction("age", "karno"), "trt")],
}
NESTED = {
    "a category": (["karno"], ["karno", "celltype"]),
    "a curve": (["age"], [rs.spline("age")]),
    "more knots": ([CURVE], [rs.spline("age")]),
    "a product": (["karno", CELL], ["karno", "celltype", rs.interaction("karno", "celltype")]),
}


def fit_of(covariates, data=VETERAN, **options) -> rs.CoxFit:
    return rs.cox(data, Y, covariates, **options)


@each_reference("cox_terms")
class TestAgainstR:
    def test_the_fit(self, case):
        fit = fit_of(TERMS[case["name"]])
        assert_close(fit.coefficients["estimate"], case["estimate"])
        assert_covariance(fit.covariance, case["covariance"])
        assert_close(statistics(fit.test_proportional_hazards(by_covariate=True)), case["pooled"])

    def test_every_way_of_scoring_a_saved_model(self, case, tmp_path):
        fit_of(TERMS[case["name"]]).model.save(tmp_path / "model.json")
        model = rs.load_model(tmp_path / "model.json")
        fresh = pl.DataFrame(case["fresh"], strict=False).with_columns(TREATED)
        assert_close(fresh.select(model.linear_predictor()).to_series(), case["linear_predictor"])
        assert_close(fresh.select(model.survival(at=90)).to_series(), case["survival"])
        assert_close([model.score_row(row, at=90) for row in fresh.to_dicts()], case["survival"])
        scored = duckdb.from_arrow(fresh.to_arrow()).project(model.to_sql(at=90, dialect="duckdb"))
        assert_close([value for (value,) in scored.fetchall()], case["survival"])


class TestTerms:
    def test_names(self):
        fit = fit_of(
            [CURVE, rs.interaction(CURVE, rs.categorical("trt")), rs.categorical("treated")]
        )
        names = ["age[1]", "age[2]", "age[1]:trt[2]", "age[2]:trt[2]", "treated[true]"]
        assert fit.coefficients["term"].to_list() == names

    @pytest.mark.parametrize(
        "change", [pl.col("age") + 1e9, pl.col("age") * 1e-15, pl.col("age") * 1e15]
    )
    def test_a_spline_ignores_the_origin_and_unit(self, change):
        moved = fit_of(rs.spline("age"), VETERAN.with_columns(change))
        assert_close(
            moved.coefficients["estimate"], fit_of(rs.spline("age")).coefficients["estimate"]
        )

    def test_a_product_of_integers_does_not_overflow(self):
        term = rs.interaction("age", "karno")
        narrow = fit_of(term, VETERAN.cast({"age": pl.Int8, "karno": pl.Int8}))
        assert narrow.coefficients.equals(fit_of(term).coefficients)

    @pytest.mark.parametrize("n", [30, 200])
    def test_knots_count_repeated_rows(self, n):
        data, term = cohort(n), rs.spline("x3", 3)
        counted, copies = fit_with(data, term, "counts"), fit_with(repeated(data), term)
        assert_close(counted.coefficients["estimate"], copies.coefficients["estimate"])

    def test_knots_ignore_dropped_rows(self):
        data = with_value(with_value(cohort(200), "x3", 7, 1e6), "time", 7, None)
        terms = [rs.spline("x3"), rs.interaction("x1", "group")]
        dropped, without = fit_with(data, terms, missing="drop"), fit_with(data.drop_nulls(), terms)
        assert_close(dropped.coefficients["estimate"], without.coefficients["estimate"])

    def test_splitting_a_subject_moves_no_knot(self):
        data, term = cohort(200), rs.spline("x3")
        whole, parted = (fit_with(d, term, "entry", "id") for d in (data, split(data, 9.5)))
        assert_close(parted.coefficients["estimate"], whole.coefficients["estimate"])

    def test_splitting_a_subject_moves_no_mean(self):
        data = cohort(200)
        whole, parted = (fit_with(d, "x1", "entry", "id") for d in (data, split(data, 9.5)))
        assert_close(*(fit.baseline_hazard("mean")["survival"] for fit in (parted, whole)))

    @pytest.mark.parametrize("name", TERMS)
    def test_a_missing_input_gives_a_missing_score(self, name):
        model = fit_of(TERMS[name]).model
        for column in model.columns:
            rows = with_value(VETERAN.head(2), column, 0, None)
            assert rows.select(model.survival(at=90).is_null()).to_series().to_list() == [
                True,
                False,
            ]

    @pytest.mark.parametrize(
        ("term", "words"),
        [
            (lambda: rs.spline("age", df=0), "df"),
            (lambda: rs.spline("age", df=2, knots=[50, 60]), "not both"),
            (lambda: rs.spline("age", knots=[50, 50]), "differ"),
            (lambda: rs.spline("age", knots=[np.nan]), "knots"),
            (lambda: rs.spline("age", knots=[81]), "strictly between 34 and 81"),
            (lambda: rs.spline("trt"), "knots that coincide.*rs.categorical"),
            (lambda: rs.spline("karno", df=12), r"coincide.*Give knots=\[30.0, "),
            (lambda: rs.spline("celltype"), "'celltype'"),
            (lambda: rs.interaction("age", pl.col("karno") / 10), "with_columns"),
            (lambda: rs.interaction("age", 2), "column name"),
            (lambda: rs.categorical("prior", reference=5), "no level"),
        ],
    )
    def test_refusals(self, term, words):
        with pytest.raises(rs.DataError, match=words):
            fit_of(term())


class TestCompareFits:
    @each_reference("cox_nested")
    def test_agrees_with_r(self, case):
        fits = [fit_of(terms) for terms in NESTED[case["name"]]]
        for pair in (fits, pickle.loads(pickle.dumps(fits))):
            assert_fields(
                rs.compare_fits(*pair), {k: case[k] for k in ("statistic", "df", "p_value")}
            )

    def test_against_no_covariates_it_is_the_likelihood_ratio(self):
        fit = fit_of(["karno", "celltype"])
        assert_close(rs.compare_fits(fit_of([]), fit).statistic, fit.likelihood_ratio.statistic)

    def test_row_order_does_not_matter(self):
        larger = fit_of(["karno", "age"], VETERAN.reverse())
        assert rs.compare_fits(fit_of("karno"), larger).df == 1

    def test_an_aliased_term_adds_no_degree_of_freedom(self):
        with pytest.warns(rs.DataWarning):
            larger = fit_of(["karno", "trt", "treated"])
        assert rs.compare_fits(fit_of("karno"), larger).df == 1

    @pytest.mark.parametrize(
        ("change", "words"),
        [
            ({"covariates": ["age", "celltype"]}, "not nested"),
            ({"covariates": ["karno"]}, "not nested"),
            ({"robust": True}, "sandwich"),
            ({"ties": "breslow"}, "ties"),
            ({"strata": "trt"}, "same rows"),
            ({"offset": "shift"}, "same rows"),
            ({"data": VETERAN.head(-1)}, "same rows"),
            ({"data": VETERAN.with_columns(pl.col("karno").log())}, "'karno'"),
        ],
    )
    def test_refusals(self, change, words):
        larger = fit_of(**{"covariates": ["karno", "celltype"]} | change)
        with pytest.raises(rs.DataError, match=words):
            rs.compare_fits(fit_of("karno"), larger)

    @pytest.mark.parametrize(
        ("smaller", "larger"), [(CELL, "celltype"), ("prior", rs.categorical("prior"))]
    )
    def test_slopes_for_every_level_hold_any_other_form(self, smaller, larger):
        small = fit_of(rs.interaction(smaller, "diagtime"))
        assert rs.compare_fits(small, fit_of(["karno", rs.interaction("diagtime", larger)])).df > 0

    def test_a_product_changes_form_only_beside_its_other_part(self):
        # The two forms differ by a constant, and so the products by a multiple of diagtime.
        small = fit_of(rs.interaction("age", "diagtime"))
        terms = ["karno", rs.interaction("diagtime", rs.spline("age"))]
        assert rs.compare_fits(small, fit_of([*terms, "diagtime"])).df > 0
        with pytest.raises(rs.DataError, match="not nested"):
            rs.compare_fits(small, fit_of(terms))


KEPT_AS = {
    "memory": lambda fit, data: fit(data),
    "pickle": lambda fit, data: pickle.loads(pickle.dumps(fit(data))),
    "stream": lambda fit, data: fit(rs.stream(data.reverse())),
}


@pytest.mark.parametrize("first", KEPT_AS)
@pytest.mark.parametrize("second", KEPT_AS)
@pytest.mark.parametrize("estimator", [partial(rs.cox, strata="site"), rs.aft])
def test_fits_compare_only_on_the_same_values(first, second, estimator):
    data = cohort(9000).with_columns(site=pl.format("site {}", pl.col("id") // 3000))
    fit = partial(estimator, y=rs.Surv("time", "event"))
    small, large = (
        partial(fit, covariates=["x1", "group"]),
        partial(fit, covariates=["group", "x1", "x2"]),
    )
    smaller = KEPT_AS[first](small, data)
    expected = 2 * (large(data).log_likelihood - small(data).log_likelihood)
    assert_close(
        rs.compare_fits(smaller, KEPT_AS[second](large, data)).statistic, expected, rtol=1e-6
    )
    for column in ("x1", "group"):
        permuted = KEPT_AS[second](large, data.with_columns(pl.col(column).reverse()))
        with pytest.raises(rs.DataError, match=f"{column!r} has other values"):
            rs.compare_fits(smaller, permuted)


def test_fits_compare_across_types_and_libraries():
    data, y = study("colon"), rs.Surv("time", "status")
    smaller = rs.cox(data, y, rs.categorical("extent"), strata="sex")
    larger = [
        rs.cox(table, y, [rs.categorical("extent"), "rx"], strata="sex")
        for table in (data, data.to_pandas().astype({"extent": "category", "sex": str}))
    ]
    assert_close(*(rs.compare_fits(smaller, fit).statistic for fit in larger))
