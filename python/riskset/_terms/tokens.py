"""The words of a formula, and complaints that point at one."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from riskset._base.errors import DataError

_TOKEN = re.compile(
    r"""(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)
    | (?P<name>[^\W\d][\w.]*|\.[\w.]+)
    | `(?P<quoted>[^`\\]+)`
    | (?P<text>"[^"\\]*"|'[^'\\]*')
    | (?P<sign>::|\*\*|\S)""",
    re.VERBOSE,
)
# How many characters a complaint shows on either side of its place.
_CONTEXT = 35


class Token(NamedTuple):
    # "name", "number", "text", "sign" or "end".
    kind: str
    text: str
    place: int


def _tokens(source: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(source):
        kind = match.lastgroup or "sign"
        yield Token("name" if kind == "quoted" else kind, match[kind], match.start())
    yield Token("end", "", len(source))


class Tokens:
    """A cursor over a formula's words."""

    def __init__(self, source: str) -> None:
        self._source, self._rest = source, _tokens(source)
        self.next = next(self._rest)

    def take(self) -> Token:
        taken = self.next
        self.next = next(self._rest, taken)
        return taken

    def take_sign(self, *signs: str) -> Token | None:
        return self.take() if self.next.kind == "sign" and self.next.text in signs else None

    def fault(self, token: Token, reason: str) -> DataError:
        first, last = max(token.place - _CONTEXT, 0), token.place + _CONTEXT
        before = "…" * (first > 0) + self._source[first : token.place]
        line = before + self._source[token.place : last] + "…" * (last < len(self._source))
        line = "".join(letter if letter.isprintable() else " " for letter in line)
        return DataError(
            f"at character {token.place + 1} of the formula, {reason}\n"
            f"  {line}\n  {' ' * len(before)}^"
        )
