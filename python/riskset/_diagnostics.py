"""Checks of fitted regressions."""

import json
from collections.abc import Sequence
from itertools import permutations

import polars as pl

from riskset import _native
from riskset._errors import DataError
from riskset._fit import Fit
from riskset._results import ChiSquareTest, Estimate, result
from riskset._rows import Rows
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
    become a spline or categories. Fits with a sandwich variance are refused.

    Args:
        smaller: The fit under the null hypothesis.
        larger: The fit that contains it.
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
        if not _spans(larger._terms, term):
            raise DataError(
                f"the fits are not nested: the second lacks the term {term.name!r}, or its "
                "parts. Give the smaller first"
            )
    if isinstance(smaller._rows, Rows) and isinstance(larger._rows, Rows):
        _check_same_covariates(smaller._rows, larger._rows)
    df = larger._df - smaller._df
    statistic = 2 * (larger.log_likelihood - smaller.log_likelihood)
    if df <= 0 or statistic < -1e-8 * (1 + abs(larger.log_likelihood)):
        raise DataError(
            "the fits are not nested: the second must have more coefficients, and fit no worse"
        )
    return ChiSquareTest(**json.loads(_native.chi_square(statistic, df)))


def _check_same_covariates(smaller: Rows, larger: Rows) -> None:
    """Refuse a name that stands for other values in each fit. The rows may be in any order."""
    numbers = {column.name: column for column in larger.of("number")}
    for column in smaller.of("number"):
        other = numbers.get(column.name, column)
        if column.equals(other):
            continue
        if not smaller.kept(column).sort().equals(larger.kept(other).sort()):
            raise DataError(
                f"the fits are not nested: column {column.name!r} has other values in each. "
                "Fit both to the same table"
            )


def _spans(terms: Sequence[Frozen], term: Frozen) -> bool:
    """Whether `terms` and a constant can express whatever `term` can."""
    return _spans_product([_parts(other) for other in terms], _parts(term))


def _spans_product(products: list[list[Frozen]], parts: list[Frozen]) -> bool:
    """A part in another form differs by a constant, which brings in the product of the rest."""
    return not parts or any(
        all(
            part == other
            or (_within(part, other) and _spans_product(products, parts[:i] + parts[i + 1 :]))
            for i, (part, other) in enumerate(zip(parts, others, strict=True))
        )
        for product in products
        if len(product) == len(parts)
        for others in permutations(product)
    )


def _parts(term: Frozen) -> list[Frozen]:
    return _parts(term.left) + _parts(term.right) if isinstance(term, Product) else [term]


def _within(term: Frozen, other: Frozen) -> bool:
    """Whether `other` and a constant can express whatever `term` can. Neither is a product."""
    match term, other:
        case NaturalSpline(column, knots), NaturalSpline(same, more):
            return column == same and set(knots) <= set(more)
        case (Numeric(), Numeric() | NaturalSpline() | Factor()) | (
            NaturalSpline() | Factor(),
            Factor(),
        ):
            return term.name == other.name
    return False
