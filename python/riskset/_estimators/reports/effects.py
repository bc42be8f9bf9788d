"""A fit's estimates, term by term."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

from riskset import _native
from riskset._base.types import Column, Label
from riskset._terms.frozen import Factor, Frozen, NaturalSpline, Product, parts_of


def counted(parts: Iterable[Frozen]) -> Counter[str]:
    return Counter(part.name for part in parts)


@dataclass(frozen=True, eq=False)
class Effects:
    """What tests, contrasts and reports need of any kind of fit."""

    terms: Sequence[Frozen]
    estimates: _native.Estimates
    # Every coefficient's name. The terms' own start at `first`.
    names: list[str]
    first: int
    level: float
    # The columns from which the strata are made, and the offset if there is one.
    strata: Sequence[str]
    offset: Column | None

    def places(self, terms: Iterable[int]) -> list[int]:
        """Where the coefficients of some terms are."""
        return [place for term in terms for place in self._ranges[term]]

    def containing(self, term: Frozen) -> list[int]:
        """The places of the interactions that have all of a term's parts, and more."""
        own = counted(parts_of(term))
        return [place for place, parts in self.products.items() if own < parts]

    def held(self, term: Frozen) -> list[tuple[str, Label]]:
        """Where a term's own coefficients hold: the values at which its interactions vanish."""
        own, found = counted(parts_of(term)), dict[str, Label]()
        for place in self.containing(term):
            others = self.products[place] - own
            for part in (part for part in parts_of(self.terms[place]) if part.name in others):
                if isinstance(part, NaturalSpline):
                    found[part.name] = part.knots[0]
                elif not isinstance(part, Factor):
                    found[part.name] = 0
                elif part.reference is not None:
                    found[part.name] = part.labels[part.reference]
        return list(found.items())

    @cached_property
    def products(self) -> dict[int, Counter[str]]:
        """The names of each interaction's parts, by its place."""
        places = enumerate(self.terms)
        return {j: counted(parts_of(term)) for j, term in places if isinstance(term, Product)}

    @cached_property
    def _ranges(self) -> list[range]:
        starts = accumulate((term.width for term in self.terms), initial=self.first)
        return [range(*ends) for ends in pairwise(starts)]

    @cached_property
    def parts(self) -> list[Frozen]:
        """The terms, with each interaction replaced by its parts."""
        return [part for term in self.terms for part in parts_of(term)]

    @cached_property
    def factors(self) -> Mapping[str, Factor]:
        return {part.column: part for part in self.parts if isinstance(part, Factor)}

    @cached_property
    def columns(self) -> list[str]:
        """The columns that the terms read."""
        return list(dict.fromkeys(name for term in self.terms for name in term.sources))
