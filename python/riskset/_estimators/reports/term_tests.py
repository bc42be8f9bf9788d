"""Tests of whole terms. Each term is tested together with the interactions that contain it."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations
from typing import Literal, TypeAlias

import polars as pl

from riskset import _native
from riskset._base import errors
from riskset._base.errors import ConvergenceWarning, DataError
from riskset._estimators.reports.effects import Effects, counted
from riskset._terms.frozen import Factor, Frozen, Numeric, parts_of

TermTest: TypeAlias = Literal["wald", "likelihood-ratio"]
Maximised: TypeAlias = _native.CoxFit | _native.AftFit
# Fits the same rows without the terms at some places.
Refit: TypeAlias = Callable[[list[int]], Maximised]

_SCHEMA = {"term": pl.String, "statistic": pl.Float64, "df": pl.UInt32, "p_value": pl.Float64}


def wald_tests(effects: Effects) -> pl.DataFrame:
    tests = (effects.estimates.test(effects.places(some)) for some in _tested(effects))
    return _table(effects.terms, tests)


def likelihood_ratio_tests(effects: Effects, full: Maximised, refit: Refit) -> pl.DataFrame:
    return _table(effects.terms, (likelihood_ratio(full, refit(some)) for some in _tested(effects)))


def likelihood_ratio(full: Maximised, smaller: Maximised) -> "_native._Test":
    """A term that was aliased may take the place of those left out, so both fits are counted."""
    df = _df(full) - _df(smaller)
    ours, theirs = full.statistics(), smaller.statistics()
    if not (ours["converged"] and theirs["converged"]):
        errors.warn(
            "a fit for a likelihood-ratio test did not converge, so that test has no statistic. "
            "Raise max_iter",
            ConvergenceWarning,
        )
        return {"statistic": None, "df": max(df, 0), "p_value": None}
    return _native.chi_square(2 * (ours["log_likelihood"] - theirs["log_likelihood"]), max(df, 0))


def _df(fit: Maximised) -> int:
    return sum(status != "aliased" for status in fit.estimates().status())


def _table(terms: Sequence[Frozen], tests: Iterable["_native._Test"]) -> pl.DataFrame:
    rows = [{"term": term.name, **test} for term, test in zip(terms, tests, strict=True)]
    return pl.DataFrame(rows, schema=_SCHEMA)


def _tested(effects: Effects) -> list[list[int]]:
    """For each term, its own place and those of the interactions that contain it.

    Alone, its coefficients would be its effect where the other part is 0 or at its reference.
    """
    terms, products = effects.terms, effects.products
    tested = [[i, *effects.containing(term)] for i, term in enumerate(terms)]
    for i in products:
        for margin in _margins(terms[i]):
            name = ":".join(margin.elements())
            carries = f"the term {terms[i].name!r} also carries the effect of {name!r}"
            advice = f"List {name!r} as a covariate too, which gives the same model"
            for j in (j for j in products if j not in tested[i] and margin < products[j]):
                raise DataError(
                    f"{carries}, on which {terms[j].name!r} rests, so it cannot be tested alone. "
                    + advice
                )
            if _is_listed(margin, terms[i], terms):
                continue
            for term, (_, *containing) in zip(terms, tested, strict=True):
                if i in containing and not counted(parts_of(term)) <= margin:
                    raise DataError(
                        f"{carries}, which would count towards the test of {term.name!r}. {advice}"
                    )
    return tested


def _is_listed(margin: Counter[str], product: Frozen, terms: Sequence[Frozen]) -> bool:
    """Whether another term spans a product's margin, as a spline does the plain number."""
    is_plain = all(isinstance(part, Numeric) for part in parts_of(product) if part.name in margin)
    return is_plain and any(counted(parts_of(term)) == margin for term in terms)


def _margins(term: Frozen) -> list[Counter[str]]:
    """The smaller products that a term spans, by having an indicator for every level."""
    parts = parts_of(term)
    whole = [part for part in parts if isinstance(part, Factor) and part.reference is None]
    subsets = (some for size in range(len(whole)) for some in combinations(whole, size + 1))
    return [margin for some in subsets if (margin := counted(parts) - counted(some))]
