"""Terms as users write them, before any data are seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from typing import TypeAlias

import polars as pl

from riskset._base.errors import DataError, finite, several, whole
from riskset._base.types import Column, Label, Numbers
from riskset._data.frames import Frame, items_of, plain_name, plain_names

MOST_KNOTS = 200


class Term:
    """Covariates made by `categorical`, `interaction`, `log`, `spline` or `formula`."""

    def _columns(self) -> list[str]:
        raise NotImplementedError


@dataclass(frozen=True)
class Bare(Term):
    """A column that is numeric or categorical according to its type."""

    name: str

    def _columns(self) -> list[str]:
        return [self.name]


@dataclass(frozen=True)
class Categorical(Bare):
    reference: Label | None


@dataclass(frozen=True)
class Log(Bare):
    pass


@dataclass(frozen=True)
class Spline(Bare):
    df: int
    knots: tuple[float, ...] | None


@dataclass(frozen=True)
class Interaction(Term):
    left: Term
    right: Term
    # The places among `parts` of the categories that keep an indicator for every level. It is None
    # until the other terms are known.
    whole: frozenset[int] | None = None

    def _columns(self) -> list[str]:
        return self.left._columns() + self.right._columns()


@dataclass(frozen=True, repr=False)
class Formula(Term):
    """Terms whose interactions are settled, and the columns in two roles."""

    text: str
    terms: tuple[Term, ...]
    strata: tuple[str, ...]
    offset: tuple[str, ...]

    def _columns(self) -> list[str]:
        return [name for term in self.terms for name in term._columns()]

    def __repr__(self) -> str:
        return f"formula({self.text!r})"


Covariate: TypeAlias = str | pl.Expr | Term
Covariates: TypeAlias = Covariate | Sequence[Covariate]


def categorical(name: str, reference: Label | None = None) -> Term:
    """Treat a column of any type as categories: an indicator for each level but the reference.

    Args:
        name: The column.
        reference: The level that the others are compared with. By default it is the first that
            occurs, in Enum order or else in sorted order.
    """
    return Categorical(_name(name), reference)


def interaction(a: str | Term, b: str | Term) -> Term:
    """The product of two covariates, named `a:b`. List `a` and `b` too for their own effects.

    A bare name stands for the model's own term of that column, with its reference or knots. As in
    R, a category is compared with its reference only if the model has the product without it;
    otherwise every level gets a coefficient.
    """
    if isinstance(a, Formula) or isinstance(b, Formula):
        raise DataError("interaction cannot take a formula. Write the product in it, as in a:b")
    return Interaction(_term(a), _term(b))


def log(name: str) -> Term:
    """The natural logarithm of a column, named `log(name)`. The model scores from the raw column.

    A value of 0 or below is refused in a fit. In scoring it is an error too, or null with
    `unknown="null"` and in SQL.
    """
    return Log(_name(name))


def spline(name: str, df: int = 4, knots: Numbers | None = None) -> Term:
    """A natural cubic spline, linear beyond the range of the fitted data.

    Args:
        name: The column. The coefficients are named `name[1]`, `name[2]` and so on.
        df: The number of coefficients. The `df` − 1 inner knots are at evenly spaced quantiles.
        knots: Inner knots to use instead. They decide the number of coefficients.
    """
    inner = () if knots is None else tuple(sorted(finite("knots", knot) for knot in several(knots)))
    if max(whole("df", df, 1) - 1, len(inner)) > MOST_KNOTS:
        raise DataError(f"a spline may have at most {MOST_KNOTS} inner knots; lower df")
    if knots is None:
        return Spline(_name(name), int(df), None)
    if any(a == b for a, b in pairwise(inner)):
        raise DataError(f"knots must all differ; got {list(inner)}")
    if df not in (4, len(inner) + 1):
        raise DataError(f"df={df} does not suit {len(inner)} knots. Give df or knots, not both")
    return Spline(_name(name), len(inner) + 1, inner)


def with_roles_moved(
    covariates: Covariates, roles: dict[str, list[Column]]
) -> tuple[Covariates, dict[str, list[Column]]]:
    """Moves the strata and offset of formulas to `roles`, whose keys are those of the model."""
    items, roles = items_of(covariates), dict(roles)
    for place, item in enumerate(items):
        if not isinstance(item, Formula):
            continue
        if item.strata:
            if "strata" not in roles:
                raise DataError("this model has no strata, so its formula cannot have strata()")
            known = plain_names(roles["strata"])
            roles["strata"] = [*roles["strata"], *(n for n in item.strata if n not in known)]
        if item.offset:
            if roles["offset"]:
                raise DataError("there are two offsets. Give one, in the formula or as offset=")
            roles["offset"] = [*item.offset]
        items[place] = replace(item, strata=(), offset=())
    return items, roles


def resolve(covariates: Covariates, frame: Frame, taken: Sequence[str]) -> list[Term]:
    """The terms, with selectors replaced by the columns that they match, apart from `taken`."""
    terms: list[Term] = []
    for item in items_of(covariates):
        if isinstance(item, pl.Expr) and item.meta.is_column_selection() and not plain_name(item):
            names = [name for name in frame.matching(item) if name not in taken]
            if not names:
                raise DataError(f"the selector {item} matches no column that can be a covariate")
            terms += map(Bare, names)
        elif isinstance(item, Formula):
            if item.strata or item.offset:
                raise DataError("a formula cannot have strata() or offset() here")
            terms += (_with_boolean_levels(term, frame) for term in item.terms)
        else:
            terms.append(_term(item))
    return terms


def parts(term: Term) -> list[Bare]:
    """The terms whose product this is."""
    if isinstance(term, Interaction):
        return parts(term.left) + parts(term.right)
    assert isinstance(term, Bare)
    return [term]


def _with_boolean_levels(term: Term, frame: Frame) -> Term:
    """In R a Boolean is a category. That differs from 0/1 only where it keeps every level."""
    if not (isinstance(term, Interaction) and term.whole):
        return term
    own: list[Term] = [
        Categorical(part.name, None)
        if place in term.whole and type(part) is Bare and frame.is_boolean(part.name)
        else part
        for place, part in enumerate(parts(term))
    ]
    return Interaction(reduce(Interaction, own[:-1]), own[-1], term.whole)


def _term(item: object) -> Term:
    if isinstance(item, str):
        return Bare(item)
    return item if isinstance(item, Term) else Bare(_name(item))


def _name(item: object) -> str:
    if not isinstance(item, str | pl.Expr):
        raise DataError(
            "a covariate must be a column name, a selector, or a term such as rs.spline(...); "
            f"got {item!r:.80}"
        )
    name = plain_name(item)
    if name is None:
        raise DataError(
            f"the covariate {item} is computed, and a saved model could not compute it again. "
            "Add it to the data with with_columns, and give its name; for a logarithm, use rs.log"
        )
    return name
