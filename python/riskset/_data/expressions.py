"""An outcome's estimates as Polars expressions, for `select`, `group_by().agg()` and `.over()`."""

from collections.abc import Sequence
from typing import Literal, get_args

import polars as pl

from riskset._base.errors import DataError, a_level, a_share, a_time, one_of
from riskset._base.types import (
    Beyond,
    Column,
    Columns,
    ConcordanceMethod,
    Interval,
    Label,
    QuantileMethod,
    Ties,
    Weighting,
)
from riskset._data.findings import warn_of_own_columns
from riskset._data.frames import col, items_of, listed, plain_name, roots, single
from riskset._data.options import (
    INTERVALS,
    compared_groups,
    concordance_options,
    cox_inputs,
    curve_options,
    weighting_option,
)
from riskset._data.outcome import Outcome, is_cause
from riskset._data.plugin import call

# The roles in which a selector may stand for several columns.
_SEVERAL = frozenset({"id", "strata", "group", "cluster", "number"})


class OutcomeExpressions:
    """Each method reduces a group to one value, named after the method, by the same rules as the
    function that it mirrors. A valid group with no answer gives null; bad data fail the query."""

    _outcome: Outcome

    def survival(
        self, at: float, *, start: float | None = None, beyond: Beyond = "null"
    ) -> pl.Expr:
        """Kaplan-Meier survival at a time; see `kaplan_meier` and `KaplanMeier.at`."""
        return self._reduce("survival", _reading(at, beyond) | _curve(start))

    def cumulative_hazard(
        self, at: float, *, start: float | None = None, beyond: Beyond = "null"
    ) -> pl.Expr:
        """The Nelson-Aalen cumulative hazard at a time; see `nelson_aalen`."""
        return self._reduce("cumulative_hazard", _reading(at, beyond) | _curve(start))

    def quantile(
        self, q: float, *, method: QuantileMethod = "first", start: float | None = None
    ) -> pl.Expr:
        """The time by which a share `q` have had the event; see `KaplanMeier.quantile`."""
        options = {"q": a_share(q), "method": one_of("method", method, *get_args(QuantileMethod))}
        return self._reduce("quantile", options | _curve(start))

    def median(self, *, method: QuantileMethod = "first", start: float | None = None) -> pl.Expr:
        """The median time to the event; null where it is not reached."""
        return self.quantile(0.5, method=method, start=start).alias("median")

    def rmst(self, tau: float, *, start: float | None = None) -> pl.Expr:
        """The mean time without the event up to `tau`; see `KaplanMeier.rmst`."""
        return self._reduce("rmst", {"tau": a_time("tau", tau)} | _curve(start))

    def incidence(self, cause: Label, at: float, *, beyond: Beyond = "null") -> pl.Expr:
        """The chance of `cause` by a time, among competing causes; see `cumulative_incidence`."""
        self._outcome.require("y.incidence", "competing")
        # Codes cannot tell a group that is all this cause from one that has none of it.
        asked = is_cause(self._outcome, cause)
        return _summarise(
            self._outcome.changed(cause=asked), "incidence", _reading(at, beyond), number=[asked]
        )

    def concordance(
        self,
        risk: Column,
        *,
        strata: Columns | None = None,
        method: ConcordanceMethod = "harrell",
        tau: float | None = None,
    ) -> pl.Expr:
        """The C statistic of a score; see `concordance`."""
        options = concordance_options(method, tau)
        return self._reduce(
            "concordance", options, number=[single("risk", risk)], strata=listed("strata", strata)
        )

    def logrank(
        self,
        by: Columns,
        *,
        strata: Columns | None = None,
        cluster: Columns | None = None,
        weighting: Weighting = None,
    ) -> pl.Expr:
        """The log-rank test, as a struct of `statistic, df, p_value`; see `logrank`."""
        groups = compared_groups(by)
        roles = {"strata": listed("strata", strata), "cluster": listed("cluster", cluster)}
        return self._reduce("logrank", weighting_option(weighting), group=groups, **roles)

    def kaplan_meier(
        self,
        *,
        level: float = 0.95,
        interval: Interval = "log",
        start: float | None = None,
        cluster: Columns | None = None,
    ) -> pl.Expr:
        """The table of `kaplan_meier` as a list of structs, for `.explode().unnest()`."""
        options = curve_options(level, interval, start, INTERVALS)
        return self._reduce("kaplan_meier", options, cluster=listed("cluster", cluster))

    def nelson_aalen(
        self,
        *,
        level: float = 0.95,
        interval: Literal["log", "plain"] = "log",
        start: float | None = None,
        cluster: Columns | None = None,
    ) -> pl.Expr:
        """The table of `nelson_aalen` as a list of structs, for `.explode().unnest()`."""
        options = curve_options(level, interval, start, ("log", "plain"))
        return self._reduce("nelson_aalen", options, cluster=listed("cluster", cluster))

    def cox(
        self,
        covariates: Columns,
        *,
        strata: Columns | None = None,
        offset: Column | None = None,
        cluster: Columns | None = None,
        robust: bool | None = None,
        ties: Ties = "efron",
        level: float = 0.95,
        max_iter: int = 100,
    ) -> pl.Expr:
        """The coefficients of `cox` as a list of structs, for `.explode().unnest()`.

        Covariates are numeric columns or selectors. A group without events, or whose fit does not
        converge, gives null. Nothing warns of the data, so look at each coefficient's `status`.
        """
        options, roles = cox_inputs(self._outcome, strata, offset, cluster, robust, ties, max_iter)
        used = [column for _, column in self._outcome.with_roles(roles)]
        taken = pl.selectors.by_name(roots(used), require_all=False)
        for column in used:
            if isinstance(column, pl.Expr) and column.meta.is_column_selection():
                taken |= column.meta.as_selector()
        items = items_of(covariates)
        numbers = [_numeric_covariate(item, taken) for item in items]
        warn_of_own_columns(self._outcome, roots([*numbers, *roles["strata"]]))
        return self._reduce(
            "cox", {"options": options, "level": a_level(level)}, number=numbers, **roles
        )

    def _reduce(self, name: str, options: object, **roles: Sequence[Column]) -> pl.Expr:
        self._outcome.require(f"y.{name}", "right")
        return _summarise(self._outcome, name, options, **roles)


def _reading(at: float, beyond: Beyond) -> dict[str, object]:
    return {"at": a_time("at", at), "beyond": one_of("beyond", beyond, *get_args(Beyond))}


def _curve(start: float | None) -> dict[str, object]:
    return {"curve": {"start": None if start is None else a_time("start", start)}}


def _numeric_covariate(item: object, taken: pl.Expr) -> Column:
    if isinstance(item, str) or (isinstance(item, pl.Expr) and plain_name(item) is not None):
        return item
    if isinstance(item, pl.Expr) and item.meta.is_column_selection():
        return item.meta.as_selector() - taken.meta.as_selector()
    raise DataError(
        f"y.cox takes the names of numeric columns, or selectors; got {item}. Add computed "
        "columns with with_columns, and use rs.cox for categories, splines and interactions"
    )


def _summarise(outcome: Outcome, name: str, options: object, **roles: Sequence[Column]) -> pl.Expr:
    columns = outcome.with_roles(roles)
    fields = [_field(f"{place}:", column) for place, (_, column) in enumerate(columns)]
    arguments = [
        {"role": role, "text": str(column)[:200], "several": role in _SEVERAL}
        for role, column in columns
    ]
    request = {
        "reading": outcome.instructions,
        "arguments": arguments,
        "statistic": {name: options},
    }
    return call("summarise", [pl.struct(fields).implode()], request).alias(name)


def _field(prefix: str, column: Column) -> pl.Expr:
    name = (
        column if isinstance(column, str) else column.meta.output_name(raise_if_undetermined=False)
    )
    if name is None or (isinstance(column, pl.Expr) and column.meta.has_multiple_outputs()):
        return col(column).name.prefix(prefix)
    return col(column).alias(prefix + name)
