"""A formula gives R's columns, or is refused at the place where it goes wrong."""

import pickle
import random
import re

import numpy as np
import polars as pl
import pytest
from polars import col

import riskset as rs
from riskset._data.frames import Frame
from riskset._terms.design import Request, computed
from support.compare import assert_close
from support.references import each_reference

TRIAL = rs.datasets.load("veteran").with_columns(
    col("diagtime").alias("wait (months)"),
    (col("age") % 7 + 1).alias("wt.loss"),
    arm=col("trt").replace_strict({1: "a", 2: "b"}),
    old=col("age") > 60,
    shift=col("age") / 64,
    cause=col("status") * (1 + col("age") % 2),
)
Y, CAUSES = rs.Surv("time", "status"), rs.Surv.competing("time", "cause")
FITS = {
    "cox": lambda terms, **options: rs.cox(TRIAL, Y, terms, **options),
    "stream": lambda terms, **options: rs.cox(rs.stream(TRIAL), Y, terms, **options),
    "pandas": lambda terms, **options: rs.cox(TRIAL.to_pandas(), Y, terms, **options),
    "fine_gray": lambda terms, **options: rs.fine_gray(TRIAL, CAUSES, terms, cause=1, **options),
    "causes": lambda terms, **options: rs.cause_specific_cox(TRIAL, CAUSES, terms, **options),
    "aft": lambda terms, **options: rs.aft(TRIAL, Y, terms, **options),
    "aft stream": lambda terms, **options: rs.aft(rs.stream(TRIAL), Y, terms, **options),
}


def names_of(fit) -> list[str]:
    return fit.coefficients["term"].to_list()


@each_reference("formulas")
def test_the_columns_are_those_of_model_matrix(case):
    frame = Frame(TRIAL)
    terms = Request.of(frame, Y._outcome, rs.formula(case["name"]), {}).read(frame).terms
    x = TRIAL.select(column for term in terms for column in computed(term)).to_numpy()
    rows = np.arange(1, TRIAL.height + 1)
    assert_close(np.sin(rows) @ x, case["first"], rtol=1e-9)
    assert_close(np.sqrt(rows) @ x, case["second"], rtol=1e-9)


@each_reference("formula_fits")
@pytest.mark.parametrize("read", [pl.DataFrame, rs.stream])
def test_fits_agree_with_r(case, read):
    kind, text = case["name"].split(": ")
    fit = getattr(rs, kind)(read(TRIAL), Y, rs.formula(text))
    estimates = fit.coefficients.filter(col("term") != "log(sigma)")["estimate"]
    assert_close(estimates, case["estimate"], rtol=1e-7)
    assert_close(fit.log_likelihood, case["log_likelihood"])


@pytest.mark.parametrize("name", FITS)
def test_every_regression_gives_the_model_of_the_terms(name):
    strata = {} if "aft" in name else {"strata": "arm"}
    text = "~ log(karno) + age:old + offset(shift)" + " + strata(arm)" * bool(strata)
    terms = [rs.log("karno"), rs.interaction("age", rs.categorical("old"))]
    fit = FITS[name](pickle.loads(pickle.dumps(rs.formula(text))))
    assert fit.model.to_json() == FITS[name](terms, offset="shift", **strata).model.to_json()


def test_a_formula_goes_beside_other_covariates_and_strata():
    terms = ["karno", rs.formula("age + strata(arm, old)"), rs.interaction("celltype", "arm")]
    terms.insert(0, "celltype")
    plain = [*terms[:2], "age", terms[3]]
    expected = rs.cox(TRIAL, Y, plain, strata=["old", "arm"])
    assert rs.cox(TRIAL, Y, terms, strata="old").model.to_json() == expected.model.to_json()


def test_one_alone_means_no_covariates():
    assert names_of(rs.aft(TRIAL, Y, rs.formula("1"))) == ["(intercept)", "log(sigma)"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rs.aft(TRIAL, Y, rs.formula("age + strata(arm)")), "no strata"),
        (lambda: rs.cox(TRIAL, Y, rs.formula("offset(age)"), offset="shift"), "two offsets"),
        (lambda: rs.cox(TRIAL, Y, rs.formula("age:karmo")), "Did you mean 'karno'"),
        (lambda: rs.interaction(rs.formula("a + b"), "c"), "cannot take a formula"),
        (lambda: rs.formula(["age"]), "must be text"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(rs.DataError, match=message):
        call()


def place_of(error: rs.DataError, text: str) -> int:
    """The place that a message names, which must be the one above its caret."""
    heading, line, caret = str(error).split("\n")
    place = int(re.match(r"at character (\d+) of the formula, ", heading)[1]) - 1
    assert place <= len(text)
    assert caret.strip() == "^"
    if text[place : place + 1].isprintable():
        assert line[len(caret) - 1 : len(caret)] == text[place : place + 1]
    assert len(str(error)) < 4000
    return place


@pytest.mark.parametrize(
    ("marked", "message"),
    [
        ("§", "a term is expected, but the text ends"),
        ("a + §", "the text ends"),
        ("a + §* b", "a term is expected"),
        ("§-a + b", "a term is expected"),
        ("(a + b§", r"\) is expected"),
        ("a§)", "is expected"),
        ("tumour §size", "back-quotes"),
        ("§'a' + b", "back-quotes"),
        ("a + §`b", "quote must be closed"),
        ("y §~ a", "outcome is a Surv"),
        ("§Surv(t, e) ~ a", "outcome is given as y"),
        ("a - §1", "intercept"),
        ("§0 + a", "intercept"),
        ("§1:a", "intercept"),
        ("a * §2", "intercept"),
        ("(a + b)§^2", "powers"),
        ("a§**2", "powers"),
        ("a §/ b", "nesting"),
        ("a §%in% b", "%in%"),
        ("§. - a", "selector"),
        ("splines§::ns(a, 3)", "without its package"),
        ("a + §I(a^2)", "with_columns"),
        ("a + §cluster(id)", "cluster="),
        ("§print('a')", "none of C"),
        ("log(§a + 1)", "only a column's name"),
        ("ns(§log(a), 3)", "only a column's name"),
        ("offset(§log(a))", "only a column's name"),
        ("log(a, §2)", "a column alone"),
        ("C(a, §sum)", "reference="),
        ("ns(a, 3, §intercept=TRUE)", "df= or knots="),
        ("ns(a, df=4, §knots=1)", "at most one option"),
        ("§ns(a, 2.5)", "whole number"),
        ("§ns(a, 1e999)", "whole number"),
        ("§ns(a, knots=c(1, 1))", "differ"),
        ("age §- baseline", "not among those before it"),
        ("a * b §- a:c", "not among those before it"),
        ("§(a - a) * b", "no term"),
        ("a * §strata(s)", "each stratum"),
        ("§strata(s):a", "each stratum"),
        ("a - §offset(b)", "can only be added"),
        ("offset(a) + §offset(b)", "second offset"),
        ("ns(a, 3) * b - §ns(a, df=3):b", "another way"),
        ("C(a) + §factor(a):b", "another way"),
        pytest.param("(" * 32 + "§" + "(" * 9000 + "a", "limit of 32", id="nesting"),
        pytest.param("a+" * 50_000 + "§a", "limit of 100,000", id="length"),
        ("a*b*c*d*e*f*g*h*i*j*k*l§*m*n*o*p*q*r*s*t*u*v*w*x*y*z", "limit of 5,000"),
        ("a:b:c:d:e:f:g:h:i:j:k:l§:m", "limit of 12"),
    ],
)
def test_an_error_points_at_the_place(marked, message):
    text = marked.replace("§", "")
    with pytest.raises(rs.DataError, match=message) as caught:
        rs.formula(text)
    assert place_of(caught.value, text) == marked.index("§")


def test_formulas_at_the_limits_are_read():
    assert len(rs.formula("(" * 32 + "a" + ")" * 32).terms) == 1
    assert len(rs.formula("a+" * 49_999 + "bc").terms) == 2
    assert len(rs.formula("*".join("abcdefghijkl")).terms) == 2**12 - 1
    text = ":".join(names := "abcdefghijkl")
    data = TRIAL.with_columns(**dict.fromkeys(names, col("shift")))
    model = rs.cox(data, Y, rs.formula(text)).model
    assert rs.model_from_json(model.to_json()).columns == list(names)


@pytest.mark.parametrize("seed", range(4))
def test_any_text_gives_terms_or_an_error_with_a_place(seed):
    draw = random.Random(seed)
    words = [
        *"ab1203+-:*(),=~^/.`'\"\\ \n\0é٣²\ud800🙂",
        *["log(", "ns(", "C(", "c(", "strata(", "offset(", "df=", "knots=", "reference=", "TRUE"],
        *["1e400", "9" * 400, "`a b`", "a + b", "a:b"],
    ]
    valid = "a * (b + log(c)) - a:b + ns(d, knots=c(-1, 2.5)) + C(e, reference='x') + strata(f, g)"
    n_read = 0
    for _ in range(4000):
        text = valid if draw.random() < 0.6 else ""
        for _ in range(draw.randint(1, 2 if text else 8)):
            at = draw.randint(0, len(text))
            text = text[:at] + draw.choice(words) + text[at + draw.randint(0, 2) :]
        try:
            found = rs.formula(text)
        except rs.DataError as error:
            place_of(error, text)
        else:
            n_read += 1
            assert all(name in text for name in [*found._columns(), *found.strata])
    assert 100 < n_read < 3900
