"""From a piece of the source to validated rows, and from those to a table of plain numbers."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import polars as pl

from riskset import _native
from riskset._base.errors import NoAnswerError
from riskset._base.types import Column
from riskset._data.endings import losses
from riskset._data.findings import Findings
from riskset._data.frames import evaluate, roots, rows_of
from riskset._data.outcome import Outcome
from riskset._data.rows import Rows, readable, to_frame
from riskset._data.surv import Surv, outcome_of
from riskset._execution.parts import ROW

# The column of `Reader.follow_up` for each role.
_PLAIN = {
    role: f"_riskset_{role}"
    for role in ("time", "event", "entry", "last", "counts", "weights", "upper", "offset")
}
TIME, EVENT, ENTRY, LAST, COUNT, WEIGHT, _, _ = FOLLOW_UP = tuple(_PLAIN.values())


@dataclass(frozen=True, eq=False)
class Reader:
    """Validates one piece, as `Rows.read` would the whole."""

    outcome: Outcome
    roles: dict[str, list[Column]]

    def rows(self, frame: pl.DataFrame) -> Rows | None:
        """None where no row is left."""
        with suppress(NoAnswerError):
            return Rows.read_piece(frame, self.outcome, **self.roles)
        return None

    def findings(self, frame: pl.DataFrame, rows: Rows | None) -> Findings:
        if rows is not None:
            return rows.findings(self.outcome)
        # Rows of mass 0 are left out too, but do not count as dropped.
        masses = [column for role, column in self.outcome.columns if role in ("counts", "weights")]
        numbers = {"number": [*self.roles.get("number", ()), *masses]}
        unweighted = Reader(
            self.outcome.changed(counts=None, weights=None), self.roles | numbers
        ).rows(frame)
        if unweighted is not None:
            return Findings(n_dropped=unweighted.size()["n_dropped"])
        return Findings(n_dropped=frame.height, **losses(frame, self.outcome))

    def size(self, findings: Findings, *, is_fit: bool = False) -> dict[str, int]:
        """The size of the whole data, once they have passed the rules and warnings for a whole."""
        if findings.largest_weight:
            name = self.outcome.column("weights")
            name = name if isinstance(name, str) else "weights"
            Rows.read({name: [findings.largest_weight]}, outcome_of(Surv(name, weights=name)))
        findings.report(self.outcome, is_fit=is_fit)
        return findings.size

    def names(self, *roles: str) -> list[str]:
        """The piece's columns that some roles read."""
        columns = [column for role, column in self.outcome.columns if role in roles]
        return roots([*columns, *(column for role in roles for column in self.roles.get(role, ()))])

    def follow_up(
        self, frame: pl.DataFrame, rows: Rows, *roles: str, narrow: bool = False
    ) -> pl.DataFrame:
        """The rows that are left, with the outcome as plain numbers, and the columns of `roles`.

        The numbers are floats, unless they are to be `narrow`: of the smallest type that fits.
        """
        outcome = to_frame(rows.sample.outcome(narrow)).rename(_PLAIN.__getitem__)
        others = [frame.get_column(name) for name in (ROW, *self.names(*roles))]
        kept = rows.sample.kept()
        table = pl.DataFrame(others) if kept is None else rows_of(others, to_frame(kept)["row"])
        return table.hstack(
            [own.cast(pl.Boolean) if own.name in (EVENT, LAST) else own for own in outcome]
        )

    def prepared(
        self,
        table: pl.DataFrame,
        numbers: Sequence[str] = (),
        factors: Sequence[tuple[str, int]] = (),
        *,
        strata: bool = False,
    ) -> Rows:
        """The rows of a table from `follow_up`, which are not checked again. Each factor is a
        column of codes, with its number of levels."""
        series = [(role, table[name]) for role, name in _PLAIN.items() if name in table]
        series += [("number", table[name]) for name in numbers]
        series += [("factor", table[name]) for name, _ in factors]
        for key in self.roles.get("strata", ()) if strata else ():
            series += [("strata", one) for one in evaluate(table, key)]
        sample = _native.Sample.prepared(
            [role for role, _ in series],
            [readable(*pair) for pair in series],
            self.outcome.reader,
            [levels for _, levels in factors],
            bool(self.roles.get("cluster")),
        )
        return Rows(sample, series)

    def plain(self, names: Sequence[str]) -> Outcome:
        """The outcome of a table that has those of the `follow_up` columns that are in `names`."""
        columns: list[tuple[str, Column]] = [pair for pair in _PLAIN.items() if pair[1] in names]
        columns += [pair for pair in self.outcome.columns if pair[0] == "cause"]
        return replace(
            self.outcome,
            columns=tuple(columns),
            missing="raise",
            source=None,
            calendar=False,
            until_is_day=False,
        )


def count_of(table: pl.DataFrame) -> pl.Expr:
    """Each row's count, in a table from `Reader.follow_up`."""
    return (pl.col(COUNT) if COUNT in table else pl.col(TIME).is_not_null()).cast(pl.Float64)
