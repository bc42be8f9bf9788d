"""What an estimate keeps for its plots: the unit of time, and the subjects at risk."""

from functools import cached_property
from typing import Any, Self

from riskset import _native
from riskset._data.frames import evaluate
from riskset._data.options import curve_options
from riskset._data.outcome import Outcome
from riskset._data.rows import Rows, readable, to_frame
from riskset._data.stream import is_large
from riskset._execution.aggregate import Aggregated
from riskset._execution.reader import COUNT
from riskset._execution.source import empty_frame


def time_unit(data: object, outcome: Outcome, rows: Rows) -> str | None:
    """The rows of a stream hold plain numbers, so there the source's types are asked."""
    if is_large(data) and (time := outcome.column("time")) is not None:
        return outcome.known_unit(evaluate(empty_frame(data), time))
    return outcome.known_unit(rows.of("time"))


def n_risk(curve: _native.Curve, group: int, times: list[float]) -> list[float]:
    counts = to_frame(curve.at(times, "null"))["n_risk"]
    return counts.slice(group * len(times), len(times)).to_list()


class Headcount:
    """How many subjects of weighted rows are at risk. They are counted for a plot or a pickle."""

    def __init__(self, rows: Rows, outcome: Outcome) -> None:
        self._rows, self._outcome = rows, outcome

    @classmethod
    def of(cls, rows: Rows, outcome: Outcome) -> Self | None:
        """None without weights, where the estimate's own numbers are those of subjects."""
        return cls(rows, outcome) if outcome.has("weights") else None

    @cached_property
    def curve(self) -> _native.Curve:
        """An unweighted curve of the same rows."""
        rows, unused = self._rows, ("weights", "cluster", "cause")
        series = [(role, one) for role, one in rows.series if role not in unused]
        if isinstance(rows, Aggregated):
            series = [
                (role, rows.cells[COUNT] if role == "counts" else one) for role, one in series
            ]
        inputs = [readable(role, rows.kept(one)) for role, one in series]
        sample = _native.Sample([role for role, _ in series], inputs, self._outcome.reader)
        return _native.nelson_aalen(sample, curve_options(0.95, "plain", None, ("plain",)))

    def __getstate__(self) -> dict[str, Any]:
        return {"curve": self.curve}
