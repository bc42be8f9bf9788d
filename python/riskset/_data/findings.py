"""What validated rows show as a whole, and the warnings about slips that leave them valid.

Every table passes through here: in memory at once, and otherwise as pieces whose findings merge.
"""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from riskset._base.errors import DataWarning, NoAnswerError, warn
from riskset._data.frames import brief, roots
from riskset._data.outcome import Outcome

# A column with more texts than this holds names rather than levels.
MOST_TEXTS = 5000
_MOST_NAMED, _FEW = 3, 10
_MEANS_CENSORED = frozenset({"censored", "censor", "cens", "alive", "active", "none", "no event"})
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")


@dataclass(slots=True)
class Findings:
    n: int = 0
    n_events: int = 0
    n_dropped: int = 0
    # How many ids have several events.
    n_recurrent: int = 0
    # How many rows end on the last day of the year 9999, with no `until` to cut them short.
    n_endless: int = 0
    largest_weight: float = 0.0
    # Under `missing="drop"`: the censored rows that are left, the dropped rows that are not known
    # to be events, and those of them whose very ending is missing.
    n_censored: int = 0
    n_lost: int = 0
    n_unknown: int = 0
    # The texts in each key column.
    texts: dict[str, frozenset[str]] = field(default_factory=dict)
    # The texts from which the event is computed, each with the event that it gives.
    endings: frozenset[tuple[str, bool]] = frozenset()

    @classmethod
    def merge(cls, pieces: Sequence[Findings]) -> Findings:
        counts = [own.name for own in fields(cls) if own.type == "int"]
        sums: dict[str, Any] = {name: sum(getattr(p, name) for p in pieces) for name in counts}
        names = dict.fromkeys(name for piece in pieces for name in piece.texts)
        return cls(
            **sums,
            largest_weight=max((piece.largest_weight for piece in pieces), default=0.0),
            texts={name: _union(p.texts.get(name, ()) for p in pieces) for name in names},
            endings=_union(piece.endings for piece in pieces),
        )

    @property
    def size(self) -> dict[str, Any]:
        """The `n`, `n_events` and `n_dropped` that every result reports."""
        return {"n": self.n, "n_events": self.n_events, "n_dropped": self.n_dropped}

    def report(self, outcome: Outcome, *, is_fit: bool = False) -> None:
        """Refuse or warn. A fit refuses data without events, and so needs no warning of that."""
        if not self.n:
            raise NoAnswerError(
                "no rows are left: each has a missing value, or a count or weight of 0"
                if self.n_dropped
                else "the data have no rows, or none whose count and weight are above 0"
            )
        if outcome.cause is not None and not self.n_events:
            raise NoAnswerError(
                f"there are no events: no row ends in cause {outcome.cause!r}"
                + self._values(outcome)
            )
        if is_fit and not self.n_events:
            raise NoAnswerError(
                "there are no events: every row is censored, and a fit needs some"
                + self._values(outcome)
            )
        if not outcome.is_checked:
            for message in self._slips(outcome):
                warn(message, DataWarning)

    def _slips(self, outcome: Outcome) -> Iterable[str]:
        event = outcome.column("event")
        # Without an event column there is no coding to get wrong, and a few rows may all be open.
        if not self.n_events and (event is not None or self.n >= _FEW):
            about = "" if event is None else f" by the event {brief(event)}"
            yield f"there are no events: every row is censored{about}{self._values(outcome)}"
        if self.n_lost > 1 and (self.n_unknown > self.n_censored or not self.n_censored):
            yield self._dropped_censored(outcome)
        if self.n_endless > 1:
            yield (
                f"{self.n_endless:,} rows end on 9999-12-31, which is taken for a real date. If it "
                "means still open, give until= to censor them"
            )
        if self.n_recurrent and outcome.assumes_independence:
            ids = roots([column for role, column in outcome.columns if role == "id"])
            yield (
                f"{self.n_recurrent:,} of the subjects have several events, which the errors and "
                "tests take for independent, so they are most likely too small. Give "
                f"cluster={ids[0] if len(ids) == 1 else ids!r} to allow for that"
            )
        if self.texts or self.endings:
            yield from self._spellings(outcome)

    def _spellings(self, outcome: Outcome) -> Iterable[str]:
        misspelt = self._like_censored(outcome)
        if misspelt:
            yield (
                f"column {outcome.source!r} has {_listed(misspelt)}, which counts as a cause, "
                f"since censored={outcome.censored!r}. If it means no event, use one spelling"
            )
        for name, texts in self.texts.items():
            texts = texts.difference(misspelt) if name == outcome.source else texts
            if twins := _twins(texts):
                yield (
                    f"column {name!r} has levels that differ only in case, spacing, a final stop "
                    f"or Unicode form, and each counts apart: {'; '.join(map(_listed, twins))}. "
                    "If they are one level, use one spelling"
                )
        if not misspelt and outcome.source not in self.texts:
            events = dict(self.endings)
            for twins_ in _twins(events):
                if len({events[text] for text in twins_}) > 1:
                    yield (
                        f"column {outcome.source!r} has {_listed(twins_)}, and only "
                        f"{_listed(text for text in twins_ if events[text])} counts as the event. "
                        "If they mean the same, use one spelling"
                    )

    def _values(self, outcome: Outcome) -> str:
        if not self.endings:
            return ""
        return f". Column {outcome.source!r} has {_listed(sorted(dict(self.endings)), 12)}"

    def _like_censored(self, outcome: Outcome) -> list[str]:
        """The causes that look like the label of censoring."""
        texts, label = set(dict(self.endings)), outcome.censored
        if label is None and (outcome.kind == "competing" or outcome.cause is not None):
            return sorted(text for text in texts if _folded(text) in {"", *_MEANS_CENSORED})
        if not isinstance(label, str):
            return []
        wanted = _folded(label)

        def is_alike(text: str) -> bool:
            if text == wanted or label in texts:
                return text == wanted
            is_close = difflib.SequenceMatcher(None, text, wanted).ratio() >= 0.85
            return is_close or text in _MEANS_CENSORED

        return sorted(text for text in texts - {label} if is_alike(_folded(text)))

    def _dropped_censored(self, outcome: Outcome) -> str:
        start = (
            f'missing="drop" left out {self.n_lost:,} rows that are not known to be events, and '
            f"{f'only {self.n_censored:,}' if self.n_censored else 'no'} censored rows remain. If "
            "those are the survivors, every estimate is biased"
        )
        if not self.n_unknown:
            return f"{start}. Leave out the column that is missing for them"
        if outcome.kind == "competing" or outcome.cause is not None:
            column = outcome.source or "the cause"
            return f"{start}. If a null in {column!r} means no event, give censored=None"
        if outcome.has("end_date"):
            return f"{start}. If a null end means still open, give until="
        return f"{start}. Give them the time that they were last seen, and no event"


def warn_of_own_columns(outcome: Outcome, names: Sequence[str]) -> None:
    """Warn of covariates, groups or strata that are the outcome itself."""
    if outcome.is_checked or not names:
        return
    for role, column in outcome.columns:
        if role in ("time", "upper", "end_date", "event"):
            own = [column] if isinstance(column, str) else roots([column])
            if len(own) == 1 and own[0] in names:
                warn(
                    f"column {own[0]!r} is part of the outcome, and is also used to explain it. It "
                    "is not known until follow-up ends, so the result means nothing; leave it out",
                    DataWarning,
                )


def _union(sets: Iterable[Iterable[Any]]) -> frozenset[Any]:
    union = frozenset().union(*sets)
    return union if len(union) <= MOST_TEXTS else frozenset()


def _folded(text: str) -> str:
    if not text.isascii():
        text = _INVISIBLE.sub("", unicodedata.normalize("NFKC", text))
    return " ".join(text.casefold().split()).rstrip(" .,;") or text.strip()


def _twins(texts: Iterable[str]) -> list[list[str]]:
    """The first few sets of texts that a reader would take for one."""
    alike: dict[str, list[str]] = {}
    for text in texts:
        alike.setdefault(_folded(text), []).append(text)
    return sorted(sorted(some) for some in alike.values() if len(some) > 1)[:_MOST_NAMED]


def _listed(texts: Iterable[str], most: int = 6) -> str:
    """Texts that would print alike are shown with their escapes."""
    some = list(texts)
    are_alike = len({unicodedata.normalize("NFC", text) for text in some}) < len(some)
    return ", ".join(map(ascii if are_alike else repr, some[:most])) + ", …" * (len(some) > most)
