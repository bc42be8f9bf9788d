"""Survival curves that are adjusted for a fit's other covariates."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, TypeAlias

import polars as pl

from riskset import _native
from riskset._base.errors import DataError, finite, nearest, several
from riskset._base.progress import ProgressOption, Reporter
from riskset._base.results import Estimate, result
from riskset._base.summary import Summary, label, number
from riskset._base.types import Beyond, Colors, Labels, Order
from riskset._data.rows import Keys, Rows
from riskset._estimators.nonparametric.pairs import label_pairs
from riskset._estimators.population import Population
from riskset._models.inputs import Inputs
from riskset._models.scoring import carries
from riskset._terms.labels import place_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From the population, the question and a listener to the curves and their differences.
Average: TypeAlias = Callable[
    [_native.Sample, "_native._Adjustment", Callable[[int], None] | None],
    tuple[_native.Table, _native.Table],
]
_MOST_LEVELS = 32


@result
class AdjustedCurves(Estimate):
    """The mean predicted survival of a population at each level of a column.

    `n` and `n_dropped` describe the population, and `n_events` the fit.

    Attributes:
        by: The column that was set to each level.
        table: That column, then `time, survival, std_error, lower, upper`. The limits are on the
            log scale.
        differences: For each pair of levels and each time: `first, second, time`, then
            `difference` (the first's survival less the second's), `std_error, lower, upper,
            p_value`.
        level: The coverage of the intervals.
    """

    by: str
    table: pl.DataFrame
    differences: pl.DataFrame
    level: float
    _others: list[str]
    _is_fitted: bool
    _unit: str | None

    def plot(
        self,
        *,
        ax: "Axes | None" = None,
        band: bool | None = None,
        labels: Labels | None = None,
        colors: Colors | None = None,
        order: Order | None = None,
        title: str | None = None,
    ) -> "Axes":
        """Draw the curves. A few times are drawn as points with their intervals.

        Args:
            ax: Where to draw. By default a new figure is made.
            band: Whether to show the intervals. By default they are shown for up to four curves.
            labels: Names for the curves: a mapping from the levels, or a list in their order.
            colors: Their colours, as such a mapping or list; or one for all, with different dashes.
            order: The levels in the order of the legend. Any that are left out come after them.
            title: A title above the plot.
        """
        from riskset._plot.adjusted import adjusted
        from riskset._plot.groups import Choices

        return adjusted(self.table, Choices(ax, labels, colors, order, title, self._unit), band)

    def _summary(self) -> Summary:
        whom = "subjects of the fit" if self._is_fitted else "subjects of data="
        dropped = f" ({self.n_dropped:,} rows dropped for missing values)" * (self.n_dropped > 0)
        lines = [
            f"adjusted for {', '.join(self._others) or 'nothing else'}",
            f"averaged over the {self.n:,} {whom}{dropped}",
        ]
        note = f"lower and upper are {number(100 * self.level)}% limits"
        tables: list[str | pl.DataFrame] = [self.table]
        if self.differences.height:
            tables += ["differences in survival, the first level less the second", self.differences]
        return Summary(f"Adjusted survival by {self.by}", [*lines, *tables, note], "time")


def check_by(by: str, inputs: Inputs, aliased: set[str]) -> None:
    """Refuse a column whose effect the model does not know."""
    strata = inputs.strata.columns if inputs.strata else ()
    known = list(
        dict.fromkeys([*(name for term in inputs.terms for name in term.sources), *strata])
    )
    if not isinstance(by, str) or by not in known:
        hint = nearest(by if isinstance(by, str) else "", known, "columns")
        raise DataError(f"by must name one covariate or stratum of the fit; got {by!r}. {hint}")
    for term in inputs.terms:
        # An aliased term may follow `by` in the data, and would not follow it here.
        if not set(term.sources) <= set(strata) and (some := aliased & set(term.names)):
            raise DataError(
                f"the term {min(some)!r} is aliased, so the fit may not tell what would happen at "
                f"another level of {by!r}. Leave that term out, or merge levels"
            )


def levels_of(rows: Rows, by: str, inputs: Inputs, wanted: Iterable[object] | None) -> pl.Series:
    """The levels to compare, in the type of the fitted `rows`."""
    columns = (series for role in ("factor", "strata", "number") for series in rows.of(role))
    seen = rows.kept(next(series for series in columns if series.name == by)).unique().sort()
    if wanted is None:
        if len(seen) > _MOST_LEVELS:
            raise DataError(
                f"column {by!r} has {len(seen):,} different values, and at most {_MOST_LEVELS} can "
                "be compared. Choose some with levels=[...]"
            )
        return seen
    wanted = several(wanted)
    if not 0 < len(wanted) <= _MOST_LEVELS:
        raise DataError(f"levels must hold from 1 to {_MOST_LEVELS} values; got {len(wanted)}")
    if seen.dtype == pl.Boolean or any(by in levels.columns for levels in inputs.levels):
        known = seen.to_list()
        places = [place_of(one, known) for one in wanted]
        if None in places:
            absent = wanted[places.index(None)]
            hint = nearest(str(absent), map(label, known), "levels")
            raise DataError(f"{absent!r} is no level of column {by!r} in the fit. {hint}")
        chosen = seen.gather(pl.Series(places))
    else:
        chosen = pl.Series(by, [finite("levels", one) for one in wanted], pl.Float64)
    if chosen.is_duplicated().any():
        raise DataError(f"levels repeats a value: {chosen.to_list()}")
    return chosen


def adjusted_curves(
    average: Average,
    population: Population,
    inputs: Inputs,
    levels: pl.Series,
    times: list[float],
    beyond: Beyond,
    progress: ProgressOption,
    n_events: int,
    level: float,
    unit: str | None,
) -> AdjustedCurves:
    carries(beyond)
    if not times:
        raise DataError("at must hold at least one time")
    sample, settings = population.settings(inputs, levels)
    question: _native._Adjustment = {
        "settings": settings,
        "times": times,
        "beyond": beyond,
        "level": level,
        "is_fitted": population.is_fitted,
    }
    keys = Keys(levels.to_frame())
    keys.check(["time", "survival", "std_error", "lower", "upper"])
    with Reporter("adjusted_curves", progress) as reporter:
        curves, differences = average(sample, question, reporter.on_pass)
    return AdjustedCurves(
        **(population.rows.size() | {"n_events": n_events}),
        level=level,
        by=levels.name,
        table=keys.label(curves),
        differences=label_pairs(keys, differences),
        _others=[name for name in inputs.columns if name != levels.name],
        _is_fitted=population.is_fitted,
        _unit=unit,
    )
