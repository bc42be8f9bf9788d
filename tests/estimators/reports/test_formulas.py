"""Reports of fits that have a formula or a logarithm."""

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

import riskset as rs
from support.colon import COLON, Y
from support.compare import assert_close

LOGGED = COLON.with_columns(ln=pl.col("age").log())


def test_a_logarithm_is_tested_and_compared_as_its_column_would_be():
    fit = rs.cox(COLON, Y, rs.formula("rx * log(age) + strata(sex) + offset(shift)"))
    terms = ["rx", "ln", rs.interaction("rx", "ln")]
    plain = rs.cox(LOGGED, Y, terms, strata="sex", offset="shift")
    for test in ("wald", "likelihood-ratio"):
        assert_frame_equal(fit.test_terms(test).drop("term"), plain.test_terms(test).drop("term"))
    assert_frame_equal(fit.contrast(COLON[0], COLON[1]), plain.contrast(LOGGED[0], LOGGED[1]))
    assert fit.report()["variable"].unique(maintain_order=True).to_list() == [
        "rx",
        "log(age)",
        "rx:log(age)",
    ]
    assert "rx at log(age) = 0" in str(fit)


def test_doubling_has_the_ratio_of_a_power_of_two():
    fit = rs.cox(COLON, Y, rs.log("age"))
    doubled = fit.contrast({"age": [80, 0]}, {"age": 40})["ratio"]
    assert_close(doubled, [np.exp2(fit.coefficients["estimate"][0]), None])


def test_the_strata_and_offset_of_a_formula_reach_every_fit():
    formula = rs.formula("log(age) + nodes + strata(sex) + offset(shift)")
    options, terms = {"strata": "sex", "offset": "shift"}, ["ln", "nodes"]
    found = rs.univariable(COLON.lazy(), Y, formula).drop("variable")
    assert_frame_equal(found, rs.univariable(LOGGED, Y, terms, **options).drop("variable"))
    found = rs.subgroups(COLON.lazy(), Y, "obstruct", "rx", formula).table
    assert_frame_equal(found, rs.subgroups(LOGGED, Y, "obstruct", "rx", terms, **options).table)
