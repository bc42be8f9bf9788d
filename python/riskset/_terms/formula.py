"""Covariates in R's notation (Wilkinson and Rogers, 1973; Chambers and Hastie, 1992, chapter 2).

    sum      = summand, {("+" | "-"), summand}
    summand  = product, {"*", product}
    product  = operand, {":", operand}
    operand  = name | function, "(", name, {",", option}, ")" | "(", sum, ")"

Each rule gives an ordered set of products, and a product is a set of variables. The text is only
matched against this grammar, and never evaluated.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import Any, TypeAlias

from riskset._base.errors import DataError
from riskset._terms.requests import (
    Bare,
    Formula,
    Interaction,
    Term,
    categorical,
    log,
    spline,
)
from riskset._terms.tokens import Token, Tokens

MOST_CHARACTERS = 100_000
MOST_BRACKETS = 32
# Of all that `:` and `*` multiply out, before repeats are merged.
MOST_PRODUCTS = 5000
MOST_VARIABLES_A_PRODUCT = 12

# Variables are numbered in the order in which they first appear.
_Products: TypeAlias = dict[frozenset[int], None]

_ROLES = ("strata", "offset")
# The options of each function that makes a variable.
_OPTIONS = {
    "C": ("reference",),
    "factor": ("reference",),
    "as.factor": ("reference",),
    "log": (),
    "ns": ("df", "knots"),
}
_COMPUTE = "add a column to the data with with_columns, and give its name"
_INTERCEPT = (
    "the intercept cannot be changed: a Cox model has none, and aft always has one. A number is "
    "no term"
)
_QUOTES = "a quote must be closed, and hold no backslash; a back-quoted name cannot be empty"
_ADVICE = {
    "~": "a formula holds only the covariates. The outcome is a Surv, given as y",
    "^": f"powers are not supported. Write (a + b)^2 as a * b. For a square, {_COMPUTE}",
    "/": f"nesting is not supported. Write a / b as a + a:b. For a ratio, {_COMPUTE}",
    "%": "%in% is not supported. Write b %in% a as a:b",
    ".": "'.' is not supported. List the columns, or give a selector such as pl.all() instead",
    "::": "write a function without its package, as in ns(age, 3)",
    **dict.fromkeys("`\"'", _QUOTES),
}
_ADVICE["**"] = _ADVICE["^"]
_INSTEAD = {
    "cluster": "Give the estimator cluster=",
    "Surv": "The outcome is given as y, and a formula holds only the covariates",
    "relevel": 'Write C(name, reference="level")',
    **dict.fromkeys(("bs", "rcs", "pspline", "poly"), "For a curve, write ns(name, 3)"),
}


def formula(text: str) -> Term:
    """Covariates in R's notation, such as `"age + sex * trt + log(bili) + strata(site)"`.

    The terms have the order and the columns of R's `model.matrix`. What R would read otherwise is
    refused, and nothing is run as code.

    Args:
        text: The right-hand side. It may use `+`, `-`, `:`, `*`, brackets, back-quoted names,
            `C(name)` or `factor(name)` with an optional `reference=`, `log(name)`, `ns(name, df)`
            or `ns(name, knots=c(...))`, `strata(name, ...)` and `offset(name)`. The limits are
            100,000 characters, 32 levels of brackets, 5,000 products, and 12 variables in one.

    Raises:
        DataError: The text is no such formula. The message points at the place.
    """
    if not isinstance(text, str):
        raise DataError(f'a formula must be text, such as "age + sex * trt"; got {text!r:.80}')
    if len(text) > MOST_CHARACTERS:
        place = Token("end", "", MOST_CHARACTERS)
        reason = f"the text goes over the limit of {MOST_CHARACTERS:,} characters"
        raise Tokens(text[: MOST_CHARACTERS + 1]).fault(place, reason)
    parser = _Parser(Tokens(text))
    terms = tuple(_coded(parser.whole(), list(parser.variables)))
    strata, offset = (tuple(dict.fromkeys(parser.roles[role])) for role in _ROLES)
    return Formula(text, terms, strata, offset)


def _coded(products: _Products, variables: list[Bare]) -> Iterator[Term]:
    """The terms, lower orders first. By R's rule, a category in a product leaves out its reference
    level only if the rest of that product is part of an earlier term."""
    earlier: set[frozenset[int]] = set()
    for product in sorted(products, key=len):
        members = sorted(product)
        rests = [product - {member} for member in members]
        factors: list[Term] = [variables[member] for member in members]
        term = reduce(Interaction, factors)
        if isinstance(term, Interaction):
            term = replace(
                term, whole=frozenset(j for j, r in enumerate(rests) if r not in earlier)
            )
        yield term
        # No earlier term has more variables, so it can exceed a rest by at most one.
        earlier.update([product, *rests])


class _Parser:
    def __init__(self, tokens: Tokens) -> None:
        self._tokens, self._n_products = tokens, 0
        # Each variable's number, and how it is written.
        self.variables: dict[Bare, tuple[int, tuple[str, ...]]] = {}
        self.roles: dict[str, list[str]] = {role: [] for role in _ROLES}

    def whole(self) -> _Products:
        self._tokens.take_sign("~")
        products = self._sum(0)
        if self._tokens.next.kind != "end":
            raise self._unexpected("one of + - : *", ". Put a name with spaces in `back-quotes`")
        return products

    def _sum(self, depth: int) -> _Products:
        products = self._summand(depth, is_added=not depth)
        while sign := self._tokens.take_sign("+", "-"):
            others = self._summand(depth, is_added=not depth and sign.text == "+")
            if sign.text == "+":
                products |= others
                continue
            if others.keys().isdisjoint(products):
                raise self._tokens.fault(
                    sign,
                    "'-' removes a term, but this one is not among those before it. Put a name "
                    f"with a hyphen in `back-quotes`. For a difference, {_COMPUTE}",
                )
            for product in others:
                products.pop(product, None)
        return products

    def _summand(self, depth: int, is_added: bool) -> _Products:
        """Only a summand that `is_added` to the whole formula may be 1, strata or an offset."""
        products = self._product(depth, is_added)
        while sign := self._tokens.take_sign("*"):
            others = self._product(depth, False)
            crossed = self._multiply(products, others, sign)
            products |= others | crossed
        return products

    def _product(self, depth: int, is_added: bool) -> _Products:
        products = self._operand(depth, is_added)
        while sign := self._tokens.take_sign(":"):
            products = self._multiply(products, self._operand(depth, False), sign)
        return products

    def _multiply(self, left: _Products, right: _Products, sign: Token) -> _Products:
        self._n_products += len(left) * len(right)
        if self._n_products > MOST_PRODUCTS:
            raise self._tokens.fault(sign, f"the products go over the limit of {MOST_PRODUCTS:,}")
        products = dict.fromkeys(a | b for a in left for b in right)
        if max(map(len, products)) > MOST_VARIABLES_A_PRODUCT:
            raise self._tokens.fault(
                sign, f"a product goes over the limit of {MOST_VARIABLES_A_PRODUCT} variables"
            )
        return products

    def _operand(self, depth: int, is_added: bool) -> _Products:
        tokens = self._tokens
        if bracket := tokens.take_sign("("):
            if depth == MOST_BRACKETS:
                raise tokens.fault(bracket, f"brackets go over the limit of {MOST_BRACKETS} levels")
            products = self._sum(depth + 1)
            self._expect(")", "one of + - : * )")
            if not products:
                raise tokens.fault(bracket, "these brackets are left with no term")
            return products
        if tokens.next.kind == "number":
            number = tokens.take()
            if number.text != "1" or not self._stands_alone(is_added):
                raise tokens.fault(number, _INTERCEPT)
            return {}
        name = self._name("a term")
        if not tokens.take_sign("("):
            return self._variable(Bare(name.text), name, ())
        if name.text not in _ROLES:
            return self._call(name)
        self._role(name, is_added)
        return {}

    def _stands_alone(self, is_added: bool) -> bool:
        return is_added and self._tokens.next[:2] not in (("sign", "*"), ("sign", ":"))

    def _role(self, function: Token, is_added: bool) -> None:
        tokens, names = self._tokens, self.roles[function.text]
        names.append(self._column())
        while function.text == "strata" and tokens.take_sign(","):
            names.append(self._column())
        self._expect(")", "')'")
        if not self._stands_alone(is_added):
            # By R's rule, trt:C(site) would keep every level of trt, and alias the last.
            hint = (
                '. For an effect in each stratum, give strata="site" and the covariate '
                'rs.interaction("trt", rs.categorical("site"))'
            )
            raise tokens.fault(
                function,
                f"{function.text}() can only be added, outside any brackets or product"
                + hint * (function.text == "strata"),
            )
        if function.text == "offset" and len(names) > 1:
            raise tokens.fault(function, f"there is a second offset. For their sum, {_COMPUTE}")

    def _call(self, function: Token) -> _Products:
        tokens = self._tokens
        if function.text not in _OPTIONS:
            raise tokens.fault(
                function,
                f"the function {function.text!r:.40} is none of C, factor, log, ns, strata and "
                f"offset. {_INSTEAD.get(function.text, f'Instead, {_COMPUTE}')}",
            )
        column, spelling = self._column(), [function.text]
        options: dict[str, Any] = {}
        while tokens.take_sign(","):
            start, allowed = tokens.next, _OPTIONS[function.text]
            is_df = function.text == "ns" and start.kind == "number"
            keyword = "df" if is_df else tokens.take().text
            if options or keyword not in allowed or not (is_df or tokens.take_sign("=")):
                more = f" and at most one option, {'= or '.join(allowed)}=" if allowed else " alone"
                raise tokens.fault(start, f"{function.text}() takes a column{more}")
            options[keyword] = self._knots() if keyword == "knots" else self._value()
            spelling.append("" if is_df else keyword)
        self._expect(")", "')'")
        try:
            term = _made(function.text, column, options)
        except DataError as error:
            raise tokens.fault(function, str(error)) from None
        assert isinstance(term, Bare)
        return self._variable(term, function, (*spelling, repr(options)))

    def _variable(self, term: Bare, token: Token, spelling: tuple[str, ...]) -> _Products:
        number, first = self.variables.setdefault(term, (len(self.variables), spelling))
        if spelling != first:
            raise self._tokens.fault(
                token, "an earlier variable is written in another way, which R would take for two"
            )
        return {frozenset([number]): None}

    def _column(self) -> str:
        """A function's column, which cannot be computed."""
        name, after = self._name("a column's name"), self._tokens.next
        if after.kind == "sign" and after.text not in (",", ")"):
            raise self._tokens.fault(
                name, f"a function takes only a column's name. To compute one, {_COMPUTE}"
            )
        return name.text

    def _name(self, wanted: str) -> Token:
        if self._tokens.next.kind != "name":
            is_text = self._tokens.next.kind == "text"
            raise self._unexpected(wanted, ". Names go in `back-quotes`" * is_text)
        return self._tokens.take()

    def _value(self) -> str | float | bool:
        token = self._tokens.next
        if token.kind == "text":
            return self._tokens.take().text[1:-1]
        if token.kind == "name" and token.text in ("TRUE", "FALSE"):
            return self._tokens.take().text == "TRUE"
        return self._number("a number, or text in quotes")

    def _number(self, wanted: str = "a number") -> float:
        sign = -1 if self._tokens.take_sign("-") else 1
        if self._tokens.next.kind != "number":
            raise self._unexpected(wanted)
        number = sign * float(self._tokens.take().text)
        return int(number) if number.is_integer() and abs(number) < 2**53 else number

    def _knots(self) -> list[float]:
        if self._tokens.next[:2] != ("name", "c"):
            return [self._number("a number or c(...)")]
        self._tokens.take()
        self._expect("(", "'('")
        knots = [self._number()]
        while self._tokens.take_sign(","):
            knots.append(self._number())
        self._expect(")", "')'")
        return knots

    def _expect(self, sign: str, wanted: str) -> None:
        if not self._tokens.take_sign(sign):
            raise self._unexpected(wanted)

    def _unexpected(self, wanted: str, hint: str = "") -> DataError:
        token = self._tokens.next
        if token.kind == "sign" and token.text in _ADVICE:
            return self._tokens.fault(token, _ADVICE[token.text])
        found = "the text ends" if token.kind == "end" else f"there is {token.text!r:.40}"
        hint *= token.kind in ("name", "number", "text")
        return self._tokens.fault(token, f"{wanted} is expected, but {found}{hint}")


def _made(function: str, column: str, options: dict[str, Any]) -> Term:
    if function == "ns":
        # Without options, R's spline is a straight line.
        return spline(column, **(options or {"df": 1}))
    return log(column) if function == "log" else categorical(column, **options)
