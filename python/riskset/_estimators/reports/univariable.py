"""A table of fits that have one covariate each."""

from collections.abc import Callable
from typing import Protocol

import polars as pl

from riskset._base.errors import DataError
from riskset._base.slips import advising
from riskset._base.types import Column, Columns
from riskset._data.frames import Frame, listed, single
from riskset._data.stream import AnyData, is_large
from riskset._data.surv import Surv, outcome_of
from riskset._estimators.cox.fit import cox
from riskset._execution.source import empty_frame
from riskset._terms.design import Request
from riskset._terms.requests import Covariates, Interaction


class Reportable(Protocol):
    def report(self) -> pl.DataFrame: ...


@advising
def univariable(
    data: AnyData,
    y: Surv,
    covariates: Covariates,
    *,
    estimator: Callable[..., Reportable] = cox,
    strata: Columns | None = None,
    offset: Column | None = None,
    cluster: Columns | None = None,
    **options: object,
) -> pl.DataFrame:
    """Fit each covariate on its own, and stack the fits' `report` tables: the unadjusted ratios.

    With `missing="drop"`, each fit drops only the rows that lack its own covariate.

    Args:
        data: The table; or a `stream` or Dask DataFrame, if the estimator takes one.
        y: The outcome.
        covariates: Column names, selectors or terms, as for `cox`, but no interactions.
        estimator: `cox`, `aft`, `fine_gray` or `cause_specific_cox`.
        strata: As for the estimator, in every fit.
        offset: Likewise.
        cluster: Likewise.
        **options: The estimator's other arguments, such as `level`, `ties` or `cause`.
    """
    if not callable(estimator):
        raise DataError(f"estimator must be a function such as rs.aft; got {estimator!r}")
    roles = {
        "strata": listed("strata", strata),
        "offset": [] if offset is None else [single("offset", offset)],
        "cluster": listed("cluster", cluster),
    }
    frame = Frame(empty_frame(data) if is_large(data) else data)
    request = Request.of(frame, outcome_of(y), covariates, roles)
    if not request.terms:
        raise DataError("covariates must name at least one column")
    for term in (term for term in request.terms if isinstance(term, Interaction)):
        raise DataError(
            f"univariable fits one covariate at a time, and the interaction of {term._columns()} "
            "needs several. Fit those together, and use that fit's report()"
        )
    rows = data if is_large(data) else frame.collect(request.columns)
    for role, columns in request.roles.items():
        if columns:
            options[role] = columns[0] if role == "offset" else columns
    return pl.concat(estimator(rows, y, [term], **options).report() for term in request.terms)
