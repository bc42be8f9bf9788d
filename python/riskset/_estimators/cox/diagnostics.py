"""Checks of fitted regressions."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations, product

import polars as pl

from riskset import _native
from riskset._base.errors import DataError
from riskset._base.results import ChiSquareTest, Estimate, result
from riskset._base.summary import Summary
from riskset._estimators.fit import Fit
from riskset._terms.frozen import Factor, Frozen, Logarithm, NaturalSpline, Numeric, parts_of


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
    if not (
        isinstance(smaller, Fit) and isinstance(larger, Fit) and smaller._RATIO == larger._RATIO
    ):
        raise DataError("compare_fits takes two fits of one kind, such as two from cox")
    if smaller.aic is None or larger.aic is None:
        raise DataError(
            "compare_fits cannot test fits with a sandwich variance (weights, cluster or robust), "
            "whose likelihood ratio is not chi-square. Use the Wald tests of the larger fit"
        )
    if not (smaller.converged and larger.converged):
        raise DataError("compare_fits needs fits that have converged")
    ours, theirs = smaller._digests, larger._digests
    if ours is None or theirs is None:
        raise DataError(
            "compare_fits cannot check a fit that an earlier release pickled. Fit again"
        )
    rules = [
        (f._request.outcome.tolerance, f._request.outcome.entry_inclusive)
        for f in (smaller, larger)
    ]
    if ours[None] != theirs[None] or rules[0] != rules[1]:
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
    for name in (name for name in ours if ours[name] != theirs.get(name, ours[name])):
        raise DataError(
            f"the fits are not nested: column {name!r} has other values in each. "
            "Fit both to the same table"
        )
    df = larger._df - smaller._df
    statistic = 2 * (larger.log_likelihood - smaller.log_likelihood)
    if df <= 0 or statistic < -1e-8 * (1 + abs(larger.log_likelihood)):
        raise DataError(
            "the fits are not nested: the second must have more coefficients, and fit no worse"
        )
    return ChiSquareTest(**_native.chi_square(statistic, df))


def _spans(terms: Sequence[Frozen], term: Frozen) -> bool:
    """Whether `terms` and a constant can express whatever `term` can."""
    products = [parts for other in terms for parts in _by_contrasts(other)]
    return all(_spans_product(products, parts) for parts in _by_contrasts(term))


def _by_contrasts(term: Frozen) -> list[list[Frozen]]:
    """The products that span a term. Indicators of every level are contrasts and a constant."""
    choices: list[list[Frozen | None]] = [
        [replace(part, reference=0), None]
        if isinstance(part, Factor) and part.reference is None
        else [part]
        for part in parts_of(term)
    ]
    return [[part for part in parts if part is not None] for parts in product(*choices)]


def _spans_product(products: list[list[Frozen]], parts: list[Frozen]) -> bool:
    """A part in another form differs by a constant, which brings in the product of the rest."""
    return not parts or any(
        all(
            part == other
            or (_within(part, other) and _spans_product(products, parts[:i] + parts[i + 1 :]))
            for i, (part, other) in enumerate(zip(parts, others, strict=True))
        )
        for candidate in products
        if len(candidate) == len(parts)
        for others in permutations(candidate)
    )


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
        case Logarithm(column), Factor(same):
            return column == same
    return False
