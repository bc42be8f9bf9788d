"""The way in for estimators that need only counts by time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import polars as pl

from riskset import _native
from riskset._base.errors import DataError
from riskset._base.progress import ProgressOption, Reporter
from riskset._base.types import Column
from riskset._data.findings import warn_of_own_columns
from riskset._data.frames import plain_names
from riskset._data.outcome import Outcome
from riskset._data.rows import Rows, to_frame
from riskset._data.stream import Large, is_large
from riskset._execution.aggregate import TooManyCellsError, aggregate
from riskset._execution.parts import Passes
from riskset._execution.reader import ENTRY, TIME, Reader
from riskset._execution.source import Source, open_source


def read_counts(
    name: str,
    data: object,
    outcome: Outcome,
    progress: ProgressOption,
    *,
    jackknife: bool = False,
    coarsen: Callable[[pl.DataFrame], pl.DataFrame] | None = None,
    **roles: list[Column],
) -> Rows:
    """As `Rows.read`, but a stream or a Dask DataFrame is aggregated to counted rows.

    `jackknife` says that the estimator `name` has such errors even without weights.
    """
    warn_of_own_columns(outcome, plain_names(roles["strata"]))
    with Reporter(name, progress) as reporter:
        if not is_large(data):
            reporter.report(1)
            return Rows.read(data, outcome, **roles)
        with open_counts(name, data, outcome, reporter, jackknife, roles) as source:
            try:
                return aggregate(source, jackknife, coarsen)
            except TooManyCellsError:
                paired = source.reader.outcome.is_delayed and (jackknife or outcome.has("weights"))
                cell = "pair of entry and exit times" if paired else "time"
                raise source.too_large(
                    f"{name} needs a row for each group and distinct {cell}, and those",
                    "Use fewer breaks or groups"
                    if coarsen
                    else "Round the times in the query, use life_table",
                ) from None


def to_breaks(breaks: list[float], tolerance: float, table: pl.DataFrame) -> pl.DataFrame:
    """Moves each time to the one that stands for its place among a life table's breaks."""
    places = [
        _native.snap_to_breaks(table[name], breaks, tolerance, name == ENTRY)
        for name in (TIME, ENTRY)
        if name in table
    ]
    return table.with_columns(to_frame(place).to_series() for place in places)


@contextmanager
def open_counts(
    name: str,
    data: Large,
    outcome: Outcome,
    reporter: Reporter,
    jackknife: bool,
    roles: dict[str, list[Column]],
) -> Iterator[Source]:
    """Open a source, unless its errors would need rows that counts by time do not keep."""
    clusters: Sequence[Column] = roles.get("cluster", ())
    if clusters or (
        outcome.has("id") and name != "risk_table" and (jackknife or outcome.has("weights"))
    ):
        units = "cluster=" if clusters else "the subjects of id="
        raise DataError(
            f"{name} cannot give errors over {units} on data read in pieces, since they need "
            "every row at once. Collect the columns in use, or compare groups with cox"
        )
    with open_source(data, Reader(outcome, roles), Passes(reporter)) as source:
        yield source
