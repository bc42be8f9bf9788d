"""How an interaction depends on the other terms of its model.

A category in a product needs no indicator for its reference level if the model already holds the
product without that category. Otherwise leaving one out would force that level's effect to 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import permutations

from riskset._terms.requests import Bare, Categorical, Interaction, Spline, Term, parts


@dataclass(frozen=True)
class Interactions:
    """Settles the interactions among `terms`."""

    terms: Sequence[Term]
    is_text: Callable[[str], bool]
    # Whether the model's baseline holds a term: whether it is constant within every risk set.
    in_baseline: Callable[[Term], bool]

    def settled(self) -> list[Term]:
        inherited = [self._inherit(term) if _is_open(term) else term for term in self.terms]
        products = [parts(term) for term in inherited]
        settled = []
        for place, (term, own) in enumerate(zip(inherited, products, strict=True)):
            if isinstance(term, Interaction) and term.whole is None:
                # Lower orders come first, wherever they are listed.
                earlier = [p for i, p in enumerate(products) if (len(p), i) < (len(own), place)]
                lacking = (
                    j
                    for j, part in enumerate(own)
                    if self._is_category(part) and not self._holds(earlier, own[:j] + own[j + 1 :])
                )
                term = replace(term, whole=frozenset(lacking))
            settled.append(term)
        return settled

    def _inherit(self, term: Term) -> Term:
        """A part without settings of its own takes those of the column's main term."""
        if isinstance(term, Interaction):
            return replace(term, left=self._inherit(term.left), right=self._inherit(term.right))
        assert isinstance(term, Bare)
        mains = [main for main in self.terms if isinstance(main, Bare) and main.name == term.name]
        if len(mains) != 1:
            return term
        is_unset = isinstance(mains[0], Categorical) and term == Categorical(term.name, None)
        return mains[0] if type(term) is Bare or is_unset else term

    def _is_category(self, part: Bare) -> bool:
        return self.is_text(part.name) if type(part) is Bare else isinstance(part, Categorical)

    def _holds(self, products: list[list[Bare]], rest: list[Bare]) -> bool:
        """Whether the model can express the product of `rest`. Any further category sums out."""
        names = {part.name for part in rest}
        for product in products:
            shared = [p for p in product if p.name in names or not self._is_category(p)]
            if len(shared) == len(rest) and any(
                all(map(self._within, rest, order)) for order in permutations(shared)
            ):
                return True
        product_of_rest: Term = reduce(Interaction, rest)  # type: ignore[arg-type]
        if isinstance(product_of_rest, Interaction):
            product_of_rest = replace(product_of_rest, whole=frozenset(range(len(rest))))
        return self.in_baseline(product_of_rest)

    def _within(self, part: Bare, other: Bare) -> bool:
        if part.name != other.name or self._is_category(other):
            return part.name == other.name
        return part == other or (isinstance(other, Spline) and type(part) is Bare)


def _is_open(term: Term) -> bool:
    return isinstance(term, Interaction) and term.whole is None
