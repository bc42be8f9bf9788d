"""Checks of fitted regressions."""

import json

import polars as pl

from riskset import _native
from riskset._errors import DataError
from riskset._fit import Fit
from riskset._results import ChiSquareTest, Estimate, result
from riskset._summary import Summary
from riskset._terms.frozen import Factor, Frozen, NaturalSpline, Numeric, Product


@result
class ProportionalHazardsTest(Estimate):
    """Whether hazard ratios are constant in time, from `CoxFit.test_proportional_hazards`.

    Attributes:
        table: `term, rho, statistic, df, p_value`. `rho` is the correlation of the scaled
            Schoenfeld residuals with the transformed time: positive if the hazard ratio rises.
        overall: The test of all terms together.
        transform: The function of time.
    """

    table: pl.DataFrame
    overall: ChiSquareTest
    transform: str

    def _summary(self) -> Summary:
        title = f"Test of proportional hazards, {self.transform} transform"
        return Summary(title, [self._size(), self.table, f"Overall: {self.overall._line()}"])


def compare_fits(smaller: Fit, larger: Fit) -> ChiSquareTest:
    """The likelihood-ratio test of two nested fits to the same rows.

    Each term of `smaller` must be in `larger`, as it is or in a more flexible form: a number may
    become a spline or categories.
    """
    if not (isinstance(smaller, Fit) and type(smaller) is type(larger)):
        raise DataError("compare_fits takes two fits of one kind, such as two from cox")
    if smaller.aic is None or larger.aic is None:
        raise DataError(
            "compare_fits cannot test fits with a sandwich variance (weights, cluster or robust), "
            "whose likelihood ratio is not chi-square. Use the Wald tests of the larger fit"
        )
    if not (smaller.converged and larger.converged):
        raise DataError("compare_fits needs fits that have converged")
    if smaller._fingerprints()[0] != larger._fingerprints()[0]:
        raise DataError(
            f"the fits (n = {smaller.n} and {larger.n}) do not have the same rows, outcome, strata "
            "and offset. If rows were dropped for missing values, drop them before both fits"
        )
    smaller._check_nested(larger)
    for term in smaller._terms:
        if not any(_within(term, other) for other in larger._terms):
            raise DataError(
                f"the fits are not nested: the second lacks the term {term.name!r}. Give the smaller first"
            )
    df = larger._df - smaller._df
    statistic = 2 * (larger.log_likelihood - smaller.log_likelihood)
    if df <= 0 or statistic < -1e-8 * (1 + abs(larger.log_likelihood)):
        raise DataError(
            "the fits are not nested: the second must have more coefficients, and fit no worse"
        )
    return ChiSquareTest(**json.loads(_native.chi_square(statistic, df)))


def _within(term: Frozen, other: Frozen) -> bool:
    """Whether `other` can express whatever `term` can."""
    match term, other:
        case Product(a, b), Product(c, d):
            return (_within(a, c) and _within(b, d)) or (_within(a, d) and _within(b, c))
        case NaturalSpline(column, knots), NaturalSpline(same, more):
            return column == same and set(knots) <= set(more)
        case (Numeric(), Numeric() | NaturalSpline() | Factor()) | (
            NaturalSpline() | Factor(),
            Factor(),
        ):
            return term.name == other.name
    return False
