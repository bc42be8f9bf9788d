"""How an interaction is coded, given the other terms of its model."""

import json

import numpy as np
import polars as pl
import pytest
from polars import col

import riskset as rs
from riskset import categorical, interaction
from support.compare import assert_close
from support.references import each_reference
from support.studies import study

COLON = study("colon").with_columns(
    gender=col("sex").cast(pl.Boolean).replace_strict({False: "f", True: "m"}),
    cause=col("status") * (1 + col("age") % 2),
    site=col("sex") * 10 + col("extent") // 3,
)
Y, CAUSES = rs.Surv("time", "status"), rs.Surv.competing("time", "cause")
PIECES = rs.split_at(COLON.drop("cause", "id"), Y, [365.25, 1095.75])
SPLIT = rs.Surv("stop", "event", entry="start", id="id")
TERMS = {
    "slopes": [interaction("age", "rx")],
    "slopes beside the category": ["rx", interaction("rx", "age")],
    "nested categories": ["gender", interaction("gender", "rx")],
    "a reference": [categorical("rx", reference="Obs"), "sex", interaction("rx", "sex")],
    "numbers as categories": [categorical("extent", 3), "age", interaction("extent", "age")],
    "a spline": [rs.spline("age", 2), "sex", interaction("age", "sex")],
    "three ways": [
        "age",
        "sex",
        interaction("age", "rx"),
        interaction(interaction("age", "sex"), "rx"),
    ],
    "periods": ["rx", interaction("obstruct", categorical("start"))],
}
FITS = {
    "cox": lambda data, terms, **options: rs.cox(data, Y, terms, **options),
    "stream": lambda data, terms, **options: rs.cox(rs.stream(data), Y, terms, **options),
    "pandas": lambda data, terms, **options: rs.cox(data.to_pandas(), Y, terms, **options),
    "fine_gray": lambda data, terms, **options: rs.fine_gray(
        data, CAUSES, terms, cause=1, **options
    ),
    "causes": lambda data, terms, **options: rs.cause_specific_cox(data, CAUSES, terms, **options),
    "aft": lambda data, terms: rs.aft(data, Y, terms),
}


def terms_of(fit) -> list[str]:
    return fit.coefficients["term"].unique(maintain_order=True).to_list()


@each_reference("interactions")
def test_agrees_with_r(case):
    data, y = (PIECES, SPLIT) if case["name"] == "periods" else (COLON, Y)
    fit = rs.cox(data, y, TERMS[case["name"]])
    assert_close(fit.coefficients["estimate"], case["estimate"], rtol=1e-7)
    assert_close(fit.log_likelihood, case["log_likelihood"])


@pytest.mark.parametrize("name", FITS)
def test_every_level_gets_a_slope(name):
    levels = ["Lev", "Lev+5FU", "Obs"]
    by_hand = COLON.with_columns((col("age") * (col("rx") == one)).alias(one) for one in levels)
    fit, expected = FITS[name](COLON, TERMS["slopes"]), FITS[name](by_hand, levels)
    assert {f"age:rx[{level}]" for level in levels} <= set(terms_of(fit))
    assert_close(fit.coefficients["estimate"], expected.coefficients["estimate"])
    saved = rs.model_from_json(fit.model.to_json())
    assert json.loads(saved.to_json())["version"] == 2
    assert_close(saved.curves(COLON, 500)[:, -1], expected.model.curves(by_hand, 500)[:, -1])


@pytest.mark.parametrize("name", [name for name in FITS if name != "aft"])
@pytest.mark.parametrize("strata", ["gender", "site"])
def test_strata_stand_for_a_main_effect_that_they_hold(name, strata):
    fit = FITS[name](COLON, ["rx", interaction("rx", "gender")], strata=strata)
    assert terms_of(fit)[2:] == ["rx[Lev+5FU]:gender[m]", "rx[Obs]:gender[m]"]


@pytest.mark.parametrize("period", [categorical("start"), "start"])
def test_the_baseline_stands_for_the_main_effect_of_time(period):
    fit = rs.cox(PIECES, SPLIT, ["gender", interaction("gender", period)])
    assert all(term.startswith("gender[m]") for term in terms_of(fit))
    assert set(fit.coefficients["status"]) == {"ok"}


def test_a_number_is_not_held_by_its_product_with_another():
    terms = [interaction("age", "sex"), interaction("age", "rx")]
    assert len(terms_of(rs.cox(COLON, Y, terms))) == 4


def test_a_part_keeps_settings_of_its_own():
    terms = [categorical("rx", "Obs"), "sex", interaction(categorical("rx", "Lev"), "sex")]
    assert terms_of(rs.cox(COLON, Y, terms))[3:] == ["rx[Lev+5FU]:sex", "rx[Obs]:sex"]


def test_a_common_slope_is_nested_in_separate_ones():
    common, separate = rs.cox(COLON, Y, "age"), rs.cox(COLON, Y, TERMS["slopes"])
    test = rs.compare_fits(common, separate)
    assert test.df == 2
    assert np.isclose(test.statistic, 2 * (separate.log_likelihood - common.log_likelihood))
