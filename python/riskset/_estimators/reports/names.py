"""The `labels=` of a forest plot."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from riskset._base.errors import DataError, nearest
from riskset._base.summary import label
from riskset._base.types import Label
from riskset._terms.labels import place_of


class Names:
    """The texts to show. A key is one of the `known` names, a (variable, level) pair, or a level
    that only one variable has."""

    def __init__(
        self,
        labels: Mapping[Any, str] | None,
        known: Iterable[str],
        levels: Mapping[str, Sequence[Label]],
    ) -> None:
        if not isinstance(labels := {} if labels is None else labels, Mapping):
            raise DataError("labels must map terms or levels to the texts to show for them")
        names = list(known)
        self._names = {key: str(text) for key, text in labels.items() if key in names}
        # Pairs come last, so that they prevail.
        others = sorted(labels.keys() - self._names.keys(), key=lambda key: isinstance(key, tuple))
        self._levels = {_level(key, names, levels): str(labels[key]) for key in others}

    def name(self, name: str, default: str | None = None) -> str:
        return self._names.get(name, name if default is None else default)

    def level(self, variable: str, level: Label) -> str:
        return self._levels.get((variable, level), label(level))


def _level(
    key: object, names: list[str], levels: Mapping[str, Sequence[Label]]
) -> tuple[str, Label]:
    if isinstance(key, tuple) and len(key) == 2:
        variable, wanted = key
        if variable not in levels:
            hint = nearest(str(variable), levels, "categories")
            raise DataError(f"labels has {key!r}, but {variable!r} is no category. {hint}")
        if (place := place_of(wanted, levels[variable])) is None:
            hint = nearest(label(wanted), map(label, levels[variable]), "levels")
            raise DataError(f"labels has {key!r}, but {variable!r} has no such level. {hint}")
        return variable, levels[variable][place]
    places = {variable: place_of(key, own) for variable, own in levels.items()}
    found = [(name, levels[name][place]) for name, place in places.items() if place is not None]
    if len(found) > 1:
        raise DataError(
            f"labels has {key!r}, which is a level of both {found[0][0]!r} and {found[1][0]!r}. "
            f"Give it with its variable, as in {(found[0][0], key)!r}"
        )
    if not found:
        every = [*names, *(label(level) for own in levels.values() for level in own)]
        hint = nearest(str(key), dict.fromkeys(every), "terms and levels")
        raise DataError(f"labels has {key!r}, which is no term or level. {hint}")
    return found[0]
