"""riskset, from the DataFrame to the finished result.

Tables are built on first use, so each call ends by reading one. Columns named `entry` and
`stratum` are used where the cohort has them.
"""

import polars as pl

import riskset as rs
from benches.adapters.columns import covariates
from benches.answers import on_curve
from benches.measurement import Call

# Modules load on first use, which must not count as a call's time or memory.
for _name in rs.__all__:
    getattr(rs, _name)


def _outcome(data: pl.DataFrame) -> rs.Surv:
    return rs.Surv("time", "event", entry="entry" if "entry" in data.columns else None)


def _strata(data: pl.DataFrame) -> str | None:
    return "stratum" if "stratum" in data.columns else None


def cox(data: pl.DataFrame) -> Call:
    y, terms, strata = _outcome(data), covariates(data), _strata(data)
    return Call(
        lambda: rs.cox(data, y, terms, strata=strata).coefficients,
        lambda table: {name: table[name].to_list() for name in ("estimate", "std_error")},
    )


def kaplan_meier(data: pl.DataFrame) -> Call:
    y, by = _outcome(data), _strata(data)
    return Call(
        lambda: rs.kaplan_meier(data, y, by=by).table,
        lambda table: {
            name: on_curve(table["time"], table[name]) for name in ("survival", "std_error")
        },
    )


def logrank(data: pl.DataFrame) -> Call:
    y, strata = _outcome(data), _strata(data)

    def run() -> tuple[float, float, pl.DataFrame]:
        test = rs.logrank(data, y, by="group", strata=strata)
        return test.statistic, test.p_value, test.table

    return Call(run, lambda result: {"statistic": result[0]})


def concordance(data: pl.DataFrame) -> Call:
    y, strata = _outcome(data), _strata(data)

    def run() -> dict[str, float | None]:
        result = rs.concordance(data, y, risk="risk", strata=strata)
        return {"estimate": result.estimate, "std_error": result.std_error}

    return Call(run, dict)


def weibull(data: pl.DataFrame) -> Call:
    y, terms = _outcome(data), covariates(data)
    return Call(
        lambda: rs.aft(data, y, terms).coefficients,
        lambda table: {name: table[name].to_list() for name in ("estimate", "std_error")},
    )


def medians(data: pl.DataFrame) -> Call:
    y = _outcome(data)
    return Call(
        lambda: data.group_by("group").agg(y.median()),
        lambda table: {"median": table.sort("group")["median"].to_list()},
    )
