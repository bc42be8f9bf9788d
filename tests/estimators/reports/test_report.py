"""`report`, `univariable` and the printouts of fits."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import riskset as rs
from support.cohorts import cohort, repeated
from support.colon import CAUSES, COLON, FITS, Y, each_keeping, fitted
from support.compare import assert_close

RATIOS = ["ratio", "lower", "upper", "p_value"]


def sizes(data, by, event="status"):
    return data.group_by(by).agg(pl.len(), pl.sum(event)).sort(by).drop(by).rows()


@pytest.mark.parametrize("name", [name for name in FITS if "interaction" not in name])
@each_keeping
def test_a_report_has_every_level_with_its_counts_and_ratio(name, kept):
    fit, rows = fitted(name, kept), COLON.drop_nulls("nodes")
    table = fit.report()
    assert table.select("variable", "level").rows() == [
        *[("rx", level) for level in ("Obs", "Lev", "Lev+5FU")],
        ("age", None),
        *[("extent", level) for level in "1234"],
        ("nodes", None),
    ]
    event = "recur_status" if name in ("one cause", "fine-gray") else "status"
    total = (rows.height, rows[event].sum())
    expected = [*sizes(rows, "rx", event), total, *sizes(rows, "extent", event), total]
    assert table.select("n", "n_events").rows() == expected
    assert table[[0, 4], RATIOS].rows() == [(1, None, None, None)] * 2
    assert table[RATIOS].row(3) == (None, None, None, fit.test_terms()["p_value"][1])
    own = fit.coefficients.filter(pl.col("term").str.contains("rx|extent|nodes"))
    own = own.select(pl.col("estimate", "lower", "upper").exp(), "p_value")
    assert_close(table.drop_nulls("lower")[RATIOS].to_numpy(), own.to_numpy())


def test_the_reference_comes_first_and_interactions_name_their_levels():
    sex = rs.categorical("sex", reference=1)
    fit = rs.cox(COLON, Y, [rs.categorical("rx", "Lev"), sex, rs.interaction("rx", "sex")])
    table = fit.report()
    assert table["level"].to_list() == ["Lev", "Obs", "Lev+5FU", "1", "0", "Obs:0", "Lev+5FU:0"]
    assert table["n"].to_list() == [310, 315, 304, 484, 445, None, None]
    assert_close(table.drop_nulls("lower")["ratio"], fit.coefficients["hazard_ratio"])
    product = rs.interaction("rx", rs.categorical("node4"))
    with pytest.warns(rs.DataWarning, match="aliased"):
        cells = rs.cox(COLON, Y, product)
    named = [f"rx[{a}]:node4[{b}]" for a, b in cells.report()["level"].str.split(":")]
    assert named == cells.coefficients["term"].to_list()


@pytest.mark.parametrize("source", [lambda data: data, lambda data: rs.stream(data.lazy())])
def test_a_subject_counts_once_in_each_level_that_it_has(source):
    heart = rs.datasets.load("heart")
    heart = rs.split_at(heart, rs.Surv("stop", "event", entry="start", id="id"), [20, 200])
    y = rs.Surv("stop", "event", entry="start", id="id")
    table = rs.cox(source(heart), y, [rs.categorical("transplant"), "age"]).report()
    assert table.select("n", "n_events").rows() == [(103, 30), (69, 45), (103, 75)]


def test_counts_add_up_over_the_pieces_of_a_stream_and_equal_repeated_rows():
    data, y = cohort(20_000), rs.Surv("time", "event", counts="count")
    table = rs.cox(rs.stream(data.sort("group").lazy(), memory="1MB"), y, "group").report()
    assert table.select("n", "n_events").rows() == sizes(repeated(data), "group", "event")
    assert_frame_equal(table, rs.cox(data, y, "group").report())


def test_a_term_without_an_estimate_has_no_ratio():
    data = COLON.with_columns(one=1, spared=(pl.col("status") == 0) & (pl.col("id") < 60))
    with pytest.warns(rs.DataWarning), pytest.warns(rs.ConvergenceWarning):
        fit = rs.cox(data, Y, ["one", "spared"])
    assert fit.report()[RATIOS].rows() == [(None,) * 4] * 2
    assert rs.aft(COLON, Y).report().shape == (0, 8)


def test_each_cause_counts_its_own_events():
    table = rs.cause_specific_cox(COLON, CAUSES, "rx").report()
    for cause in (1, 2):
        expected = sizes(COLON.with_columns(own=pl.col("ending") == cause), "rx", "own")
        assert table.filter(cause=cause).select("n", "n_events").rows() == expected


@pytest.mark.parametrize(
    ("estimator", "y", "options"),
    [
        (rs.cox, Y, {"strata": "sex", "offset": "shift", "ties": "breslow", "level": 0.9}),
        (rs.aft, Y, {"distribution": "lognormal", "cluster": "centre"}),
        (rs.fine_gray, CAUSES, {"cause": 1}),
        (rs.cause_specific_cox, CAUSES, {}),
    ],
)
def test_univariable_stacks_fits_that_each_keep_their_own_rows(estimator, y, options):
    terms = ["rx", "nodes", rs.spline("age")]
    table = rs.univariable(COLON.lazy(), y, terms, estimator=estimator, **options)
    alone = pl.concat(estimator(COLON, y, [term], **options).report() for term in terms)
    assert_frame_equal(table, alone)
    assert dict(table.filter(pl.col("level").is_null())["variable", "n"].rows()) == {
        "nodes": 911,
        "age": 929,
    }


def test_univariable_takes_selectors_streams_and_pandas():
    data = COLON.select("time", "status", "age", "sex", "nodes")
    expected = rs.univariable(data, Y, ["age", "nodes"], strata="sex")
    for source in (data.to_pandas(), rs.stream(data.lazy())):
        assert_frame_equal(
            rs.univariable(source, Y, pl.selectors.numeric(), strata="sex"), expected
        )


@pytest.mark.parametrize(
    ("covariates", "options", "message"),
    [
        ([], {}, "at least one"),
        ([rs.interaction("rx", "age")], {}, "one covariate at a time"),
        (["age"], {"estimator": "aft"}, "such as rs.aft"),
        (["agee"], {}, "Did you mean 'age'"),
    ],
)
def test_univariable_refuses_slips(covariates, options, message):
    with pytest.raises(rs.DataError, match=message):
        rs.univariable(COLON, Y, covariates, **options)


@pytest.mark.parametrize("name", ["cox", "weibull", "fine-gray"])
def test_a_printout_names_the_references_and_tests_a_spline(name):
    fit = fitted(name)
    text = str(fit)
    assert "reference levels: rx = Obs, extent = 1" in text
    assert "age[1]" not in text
    [line] = [line for line in text.splitlines() if line.startswith("age (spline, 3 df)")]
    assert f"{fit.test_terms()['p_value'][1]:.3g}" in line.split()
    assert "nodes" in text
    assert "age (spline, 3 df)" in fit._repr_html_()


def test_a_printout_says_where_the_parts_of_an_interaction_have_their_ratios():
    assert "for rx at age = 0, age at rx = Obs\n" in str(fitted("interaction"))
    fit = rs.cox(COLON, Y, ["sex", rs.spline("age"), rs.interaction("sex", "age")])
    assert "sex at age = 18," in str(fit)
    youngest = fit.contrast({"sex": 1, "age": 18}, {"sex": 0, "age": 18})
    assert_close(youngest["ratio"], fit.report()["ratio"][:1])


@pytest.mark.parametrize("distribution", ["weibull", "exponential", "loglogistic"])
def test_aft_tables_have_time_ratios_for_the_covariates(distribution):
    fit = rs.aft(COLON, Y, "rx", distribution=distribution)
    table, scale = fit.coefficients, [None] * (distribution != "exponential")
    for name, log in (("", "estimate"), ("_lower", "lower"), ("_upper", "upper")):
        assert_close(table[f"time_ratio{name}"], [None, *np.exp(table[log][1:3]), *scale])
    medians = pl.DataFrame({"rx": ["Obs", "Lev"]}).select(fit.model.median()).to_series()
    assert_close(table["time_ratio"][1], medians[1] / medians[0])
    assert "time_ratio" in str(fit)
