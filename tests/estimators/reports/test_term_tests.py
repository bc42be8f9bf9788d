"""`test_terms`."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import riskset as rs
from support.cohorts import cohort, repeated
from support.colon import CAUSES, COLON, MAIN, Y, each_keeping, fitted, pickled
from support.compare import assert_close, assert_columns
from support.references import each_reference

RATIO = "likelihood-ratio"
each_test = pytest.mark.parametrize("test", ["wald", RATIO])


@each_reference("reports")
@each_keeping
def test_against_r(case, kept):
    fit = fitted(case["name"], kept)
    assert_columns(fit.test_terms(), case["wald"], rtol=1e-6, atol=0)
    data = COLON if "pickled" in kept else None
    if "likelihood_ratio" in case:
        assert_columns(
            fit.test_terms(RATIO, data=data), case["likelihood_ratio"], rtol=1e-6, atol=0
        )
    else:
        with pytest.raises(rs.DataError, match="sandwich"):
            fit.test_terms(RATIO, data=data)


@each_test
def test_each_cause_has_the_tests_of_its_own_fit(test):
    terms = ["rx", "age"]
    table = pickled(rs.cause_specific_cox(COLON, CAUSES, terms)).test_terms(test, data=COLON)
    assert table.select("cause", "term").rows() == [(1, "rx"), (1, "age"), (2, "rx"), (2, "age")]
    alone = rs.cox(COLON, CAUSES.cause(2), terms).test_terms(test)
    assert_frame_equal(table.filter(cause=2).drop("cause"), alone)


@each_test
def test_with_an_interaction_no_test_depends_on_a_reference_or_an_origin(test):
    def tests(data, reference):
        terms = [rs.categorical("rx", reference), "age", rs.interaction("rx", "age")]
        return rs.cox(data, Y, terms).test_terms(test)

    first = tests(COLON, "Obs")
    assert first["df"].to_list() == [4, 3, 2]
    assert_frame_equal(first, tests(COLON.with_columns(pl.col("age") - 60), "Lev"), rel_tol=1e-8)


def test_a_term_that_carries_a_missing_main_effect_is_not_tested_alone():
    slopes = [rs.interaction("age", "rx"), rs.interaction("age", rs.categorical("sex"))]
    with pytest.raises(rs.DataError, match="List 'age' as a covariate too"):
        rs.cox(COLON, Y, slopes).test_terms()
    alone = rs.cox(COLON, Y, slopes[0])
    assert_close(alone.test_terms()["statistic"], [alone.wald.statistic])


@each_test
@pytest.mark.parametrize(
    ("terms", "lacking"),
    [
        (rs.formula("C(sex) + C(sex):nodes"), "nodes"),
        (rs.formula("C(sex) + C(sex):rx"), "rx"),
        (["rx", rs.interaction("rx", rs.spline("age", df=2))], "age"),
    ],
)
def test_a_term_is_not_credited_with_the_effect_of_one_nested_in_it(test, terms, lacking):
    with pytest.raises(rs.DataError, match=f"count towards the test.*List '{lacking}'"):
        rs.cox(COLON, Y, terms).test_terms(test)


@each_test
def test_a_spline_stands_for_the_number_in_an_interaction(test):
    with pytest.warns(rs.DataWarning, match="aliased"):
        fit = rs.cox(COLON, Y, rs.formula("rx + ns(age, 3) + rx:age"))
    data = COLON.with_columns(same=pl.col("age"))
    with pytest.warns(rs.DataWarning, match="aliased"):
        listed = rs.cox(data, Y, rs.formula("rx * same + ns(age, 3)"))
    assert_frame_equal(fit.test_terms(test)[0], listed.test_terms(test)[0], rel_tol=1e-7)


@pytest.mark.parametrize("regression", [rs.cox, rs.aft])
@pytest.mark.parametrize("source", [lambda data: data, lambda data: rs.stream(data.lazy())])
def test_the_only_term_has_the_overall_tests(regression, source):
    fit = regression(source(COLON), Y, "rx")
    assert_close(fit.test_terms()["statistic"], [fit.wald.statistic])
    assert_close(fit.test_terms(RATIO)["statistic"], [fit.likelihood_ratio.statistic])
    assert regression(source(COLON), Y, []).test_terms(RATIO).shape == (0, 4)


@each_test
def test_counts_equal_repeated_rows(test):
    data, terms = cohort(300), ["group", "x1"]
    counted = rs.cox(data, rs.Surv("time", "event", counts="count"), terms)
    plain = rs.cox(repeated(data), rs.Surv("time", "event"), terms)
    assert_frame_equal(counted.test_terms(test), plain.test_terms(test), rel_tol=1e-8)


def test_aliased_coefficients_are_not_counted():
    data = COLON.with_columns(months=12 * pl.col("age"))
    with pytest.warns(rs.DataWarning, match="aliased"):
        fit = rs.cox(data, Y, ["rx", "age", "months"])
    plain = rs.cox(data, Y, ["rx", "age"])
    assert_frame_equal(fit.test_terms().head(2), plain.test_terms())
    assert fit.test_terms().row(2) == ("months", None, 0, None)
    # As in R's drop1, either copy takes the other's place.
    assert fit.test_terms(RATIO)["df"].to_list() == [2, 0, 0]


def test_an_unbounded_term_has_a_likelihood_ratio_but_no_wald_test():
    data = COLON.with_columns(spared=(pl.col("status") == 0) & (pl.col("id") < 60))
    with pytest.warns(rs.ConvergenceWarning, match="unbounded"):
        fit = rs.cox(data, Y, ["rx", "spared"])
    # In the limit the spared rows are in no risk set.
    limit = rs.cox(data.filter(~pl.col("spared")), Y, "rx")
    assert_close(fit.test_terms()["statistic"], [limit.wald.statistic, None], rtol=1e-6)
    gain = 2 * (limit.log_likelihood - rs.cox(data, Y, "rx").log_likelihood)
    assert_close(fit.test_terms(RATIO)["statistic"][1], gain, rtol=1e-6)


def test_too_few_clusters_give_no_statistic():
    fit = rs.cox(COLON, Y, [rs.categorical("extent"), "age"], cluster="rx")
    assert fit.test_terms()["statistic"].is_null().to_list() == [True, False]


@pytest.mark.parametrize("name", ["cox", "weibull"])
@pytest.mark.parametrize("kept", ["pickled", "streamed and pickled"])
def test_a_pickled_fit_needs_its_own_rows_in_either_form(name, kept):
    fit, others = fitted(name, kept), COLON.with_columns(pl.col("rx").reverse())
    with pytest.raises(rs.DataError, match="Pass them as data="):
        fit.test_terms(RATIO)
    for data in (others, rs.stream(others.lazy())):
        with pytest.raises(rs.DataError, match="rows that were fitted"):
            fit.test_terms(RATIO, data=data)
    streamed = fit.test_terms(RATIO, data=rs.stream(COLON.lazy()))
    assert_frame_equal(streamed, fitted(name).test_terms(RATIO), rel_tol=1e-7)


def test_refits_report_progress_and_need_a_maximum():
    steps = []
    fitted("cox").test_terms(RATIO, progress=steps.append)
    assert {step.task for step in steps} == {"test_terms"}
    with pytest.warns(rs.ConvergenceWarning):
        stopped = rs.cox(COLON, Y, MAIN, max_iter=1)
    with pytest.raises(rs.DataError, match="converged"):
        stopped.test_terms(RATIO)
    with pytest.raises(rs.DataError, match="'likelihood-ratio'"):
        stopped.test_terms("lrt")
