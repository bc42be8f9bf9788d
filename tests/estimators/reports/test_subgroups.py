"""`subgroups`."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import riskset as rs
from riskset._terms.design import computed
from support.colon import CAUSES, COLON, Y
from support.compare import assert_close, assert_columns
from support.references import each_reference

TWO = COLON.filter(pl.col("rx") != "Lev")
BY = ["sex", "differ", "node4"]
RATIOS = ["hazard_ratio", "lower", "upper"]
OPTIONS = {
    "plain": {"y": Y},
    "adjusted": {"y": Y, "covariates": ["age", rs.categorical("obstruct")], "strata": "surg"},
    "robust": {
        "y": rs.Surv("time", "status", weights="weight", missing="drop"),
        "covariates": "age",
        "cluster": "centre",
    },
}


def first_ratio(fit):
    return fit.coefficients.select("^hazard_ratio.*$").row(0)


@each_reference("subgroups")
def test_against_r(case):
    options = {"treatment": "rx", "by": BY, **OPTIONS[case["name"]]}
    assert_columns(rs.subgroups(TWO, **options).table, case["table"], rtol=1e-6)
    if case["likelihood_ratio"]:
        table = rs.subgroups(TWO, **options, test="likelihood-ratio").table
        assert_close(table["p_interaction"], case["likelihood_ratio"], rtol=1e-6)
    else:
        with pytest.raises(rs.DataError, match="sandwich"):
            rs.subgroups(TWO, **options, test="likelihood-ratio")


def test_a_known_interaction_is_found():
    rng, n = np.random.default_rng(3), 20_000
    arm, side, other = rng.integers(0, 2, (3, n))
    time = rng.exponential(size=n) / np.where(arm, np.where(side, 0.5, 1.0), 1.0)
    data = {"time": time, "arm": arm == 1, "side": side, "other": other}
    table = rs.subgroups(data, rs.Surv("time"), "arm", ["side", "other"], level=0.999).table
    assert (table["lower"][:2] < pl.Series([1.0, 0.5])).all()
    assert (table["upper"][:2] > pl.Series([1.0, 0.5])).all()
    assert table["p_interaction"][0] < 1e-50 < 0.001 < table["p_interaction"][2]


def test_the_result_has_the_overall_fit_and_says_what_it_compares_and_leaves_out():
    found = rs.subgroups(TWO.to_pandas(), Y, rs.categorical("rx", "Lev+5FU"), BY, "age")
    assert (found.n, found.n_events) == (619, 291)
    expected = rs.cox(TWO, Y, [rs.categorical("rx", "Lev+5FU"), "age"])
    assert_frame_equal(found.overall.coefficients, expected.coefficients)
    assert found.table["level"].to_list() == [*"01", *"123", *"01"]
    assert (found.table["hazard_ratio"] > 1).all()
    for part in ("rx: Obs against Lev+5FU", "adjusted for age", "13 rows lack differ"):
        assert part in str(found)


def test_a_variable_may_be_computed_or_also_be_a_covariate_or_a_stratum():
    covariates = ["age", "sex", rs.categorical("extent", reference=3)]
    by = [pl.col("age") >= 60, "sex", "surg"]
    table = rs.subgroups(TWO, Y, "rx", by, covariates, strata="surg").table
    assert table.row(1)[:2] == ("age", "true")
    old = rs.cox(TWO.filter(by[0]), Y, ["rx", *covariates], strata="surg")
    assert_close(table[RATIOS].row(1), first_ratio(old))
    men = rs.cox(TWO.filter(sex=1), Y, ["rx", "age", covariates[2]], strata="surg")
    assert_close(table[RATIOS].row(3), first_ratio(men))
    for name, row in (("sex", 2), ("surg", 4)):
        terms = ["rx", *covariates, rs.interaction("rx", name)]
        crossed = rs.cox(TWO, Y, terms, strata="surg").test_terms()
        assert_close(table["p_interaction"][row], crossed["p_value"][-1])


def test_splines_and_expressions_are_those_of_all_rows():
    spline, offset = rs.spline("age", knots=[55, 65]), pl.col("nodes") / pl.col("nodes").mean() / 9
    table = rs.subgroups(TWO, Y, "rx", "node4", spline, offset=offset).table
    basis = rs.cox(TWO.drop_nulls("nodes"), Y, spline)._terms[0]
    data = TWO.with_columns(*computed(basis), fixed=offset).filter(node4=1)
    expected = rs.cox(data, Y, ["rx", *basis.names], offset="fixed")
    assert_close(table[RATIOS].row(1), first_ratio(expected))


@pytest.mark.parametrize(
    "rare",
    [
        pl.col("status") == 0,
        pl.col("rx") == "Obs",
        (pl.col("rx") == "Obs") | (pl.col("status") == 0),
    ],
    ids=["no events", "one arm", "events in one arm"],
)
def test_a_subgroup_that_is_too_small_has_no_ratio(rare):
    data = TWO.with_columns(rare=rare & (pl.col("id") < 80))
    with pytest.warns(rs.DataWarning, match="no hazard ratio for rare = true"):
        table = rs.subgroups(data, Y, "rx", "rare").table
    assert table.row(1)[2:] == (
        data["rare"].sum(),
        data.filter("rare")["status"].sum(),
        *[None] * 4,
    )
    assert_close(table[RATIOS].row(0), first_ratio(rs.cox(data.filter(rare=False), Y, "rx")))


def test_a_level_that_is_one_cluster_has_no_ratio_and_no_test():
    with pytest.warns(rs.DataWarning, match="several clusters"):
        table = rs.subgroups(TWO, Y, "rx", pl.col("centre") == 3, cluster="centre").table
    assert table["hazard_ratio"].is_null().to_list() == [False, True]
    assert table["p_interaction"].null_count() == 2


def test_a_selector_skips_the_treatment_and_the_outcome():
    data = TWO.select("time", "status", "rx", "sex", "surg")
    expected = rs.subgroups(data, Y, "rx", ["sex", "surg"]).table
    for source in (data, data.to_pandas()):
        assert_frame_equal(rs.subgroups(source, Y, "rx", pl.all()).table, expected)


def test_a_variable_that_is_computed_from_the_outcome_gets_a_warning():
    with pytest.warns(rs.DataWarning, match="'time' is part of the outcome"):
        rs.subgroups(TWO, Y, "rx", pl.col("time") > 1000)
    periods = rs.split_at(TWO.drop("start"), rs.Surv("time", "status", id="id"), 1000)
    y = rs.Surv("stop", "event", entry="start", id="id")
    table = rs.subgroups(periods, y, "rx", pl.col("stop") > 1000).table
    late = rs.cox(periods.filter(start=1000), y, "rx")
    assert_close(table[RATIOS].row(1), first_ratio(late))


def test_a_condition_is_named_after_its_column():
    band = pl.when(pl.col("age") > 60).then(pl.lit("old")).otherwise(pl.lit("young"))
    assert rs.subgroups(TWO, Y, "rx", band).table["variable"].to_list() == ["age", "age"]


def test_start_stop_rows_equal_the_filtered_fit():
    heart, y = rs.datasets.load("heart"), rs.Surv("stop", "event", entry="start", id="id")
    found = rs.subgroups(heart, y, "transplant", pl.col("age") > 0, robust=True)
    fit = rs.cox(heart.filter(pl.col("age") > 0), y, "transplant", robust=True)
    assert_close(found.table.row(1)[2:7], [fit.n, fit.n_events, *first_ratio(fit)])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": COLON}, "two arms"),
        ({"data": rs.stream(TWO.lazy())}, "in memory"),
        ({"y": CAUSES}, r"subgroups cannot use competing causes.*y\.cause"),
        ({"y": rs.Surv("time", "status")}, "column 'differ' has 13 missing"),
        ({"by": []}, "by must name"),
        ({"by": "age"}, "each would be a subgroup"),
        ({"by": ["sex", "rx"]}, "by has the treatment"),
        ({"by": pl.selectors.starts_with("rx")}, "matches no column"),
        ({"strata": "rx"}, "strata have the treatment"),
        ({"covariates": rs.formula("age + strata(rx)")}, "strata have the treatment"),
        ({"by": ["sex", "sex"]}, "twice"),
        ({"by": "sexx"}, "Did you mean 'sex'"),
        ({"covariates": [rs.interaction("age", "rx")]}, "covariates use the treatment"),
        ({"treatment": ["rx", "sex"]}, "treatment must be one"),
        ({"treatment": rs.spline("age", df=1)}, "treatment must be one"),
        ({"treatment": rs.log("age")}, "treatment must be one"),
        ({"test": "score"}, "test must be one of"),
    ],
)
def test_slips_are_refused(changes, message):
    with pytest.raises(rs.DataError, match=message):
        rs.subgroups(**{"data": TWO, "y": Y, "treatment": "rx", "by": BY} | changes)
