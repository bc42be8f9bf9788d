"""The difference between the linear predictors of two sets of covariate values."""

import sys
from collections.abc import Mapping
from functools import reduce

import numpy as np
import polars as pl

from riskset._base.errors import DataError, nearest, several
from riskset._base.forks import require_polars_threads
from riskset._base.summary import label
from riskset._base.types import Data, Matrix
from riskset._data.frames import TEXT, Frame, nan_as_null, plain_name, reason, roots
from riskset._data.rows import to_frame
from riskset._estimators.reports.effects import Effects
from riskset._terms.expressions import Expressions
from riskset._terms.frozen import Factor, Frozen, Numeric, Product, parts_of

_Pair = tuple[pl.DataFrame, pl.DataFrame]


def contrast(
    effects: Effects, first: Data, second: Data, advice: str = "in both first and second"
) -> pl.DataFrame:
    """`advice` says where the user can give a column that is lacking."""
    require_polars_threads()
    pair = _read(effects, first, "first"), _read(effects, second, "second")
    for name in sorted(set(pair[0].columns) ^ set(pair[1].columns)):
        raise DataError(
            f"only one of first and second has {name!r}. Give it in both, or leave it out of both "
            "to hold it constant"
        )
    height = _common_length({"first": pair[0].height, "second": pair[1].height})
    for name in (name for name in effects.strata if name in pair[0] and _differs(pair, name)):
        raise DataError(
            f"the fit is stratified by {name!r}, and strata have separate baseline hazards, so "
            "there is no ratio between its values. Hold it constant, or make it a covariate"
        )
    blocks = [np.zeros((height, 0))]
    blocks += [
        np.broadcast_to(_change(term, pair, advice), (height, term.width)) for term in effects.terms
    ]
    offsets = np.broadcast_to(_offset_change(effects, pair), (height, 1))
    rows = np.hstack(blocks).tobytes()
    return to_frame(
        effects.estimates.contrasts(effects.first, rows, offsets.tobytes(), effects.level)
    )


def _read(effects: Effects, values: Data, argument: str) -> pl.DataFrame:
    """The columns that the fit knows. A mapping may mix single values with lists."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(values, pandas.Series):
        values = values.to_dict()
    if isinstance(values, Mapping):
        values = {name: v if getattr(v, "ndim", 0) else _listed(v) for name, v in values.items()}
    elif isinstance(values, str | int | float | list | tuple):
        raise DataError(
            f'{argument} must be a table, or a mapping such as {{"age": 60}}; got {values!r:.80}'
        )
    frame, offset = Frame(values), [] if effects.offset is None else [effects.offset]
    known = [*effects.columns, *effects.strata, *roots(offset)]
    given = [name for name in frame.names if name in known]
    # Where a covariate is left out, an unknown name may be that covariate misspelt.
    if not set(effects.columns) <= set(given):
        for name in (name for name in frame.names if name not in known):
            raise DataError(
                f"{argument} has {name!r}, which is no covariate of the fit. "
                + nearest(name, effects.columns, "covariates")
            )
    if not given:
        raise DataError(f"{argument} must give the value of at least one covariate")
    if isinstance(values, Mapping):
        columns = [Frame({name: values[name]}).collect([name])[name] for name in given]
        height = _common_length({f"{argument}[{one.name!r}]": len(one) for one in columns})
        columns = [one.new_from_index(0, height) if len(one) == 1 else one for one in columns]
    else:
        table = frame.collect(given)
        columns = [table[name] for name in given]
    for column in columns:
        if column.name in effects.factors:
            _check_levels(effects.factors[column.name], column)
    return pl.DataFrame(columns)


def _listed(value: object) -> object:
    if isinstance(value, Mapping | pl.Series):
        return value
    # The levels that `pandas.cut` makes are fitted as text.
    return [str(one) if type(one).__name__ == "Interval" else one for one in several(value)]


def _common_length(lengths: Mapping[str, int]) -> int:
    longer = {name: length for name, length in lengths.items() if length != 1}
    if len(set(longer.values())) > 1:
        found = " and ".join(f"{name} has {length}" for name, length in longer.items())
        raise DataError(f"the values must have one row, or equally many rows, but {found}")
    return next(iter(longer.values()), 1)


def _check_levels(factor: Factor, column: pl.Series) -> None:
    if column.dtype == pl.Object:
        raise DataError(
            f"the values of {factor.column!r} must be its levels; got {column[0]!r:.80}"
        )
    values = nan_as_null(column).drop_nulls()
    places = values.to_frame().select(Expressions(strict=False).position(factor.levels))
    for value in values.filter(places.to_series().is_null()).head(1):
        hint = nearest(label(value), map(label, factor.labels), "levels")
        raise DataError(f"{value!r} is no level of {factor.column!r} in the fit. {hint}")


def _differs(pair: _Pair, name: str) -> bool:
    first, second = (table[name].to_list() for table in pair)
    if 1 in (len(first), len(second)):
        return any(a != b for a in first for b in second)
    return first != second


def _change(term: Frozen, pair: _Pair, advice: str) -> Matrix:
    """A term's columns in the first table, less those in the second."""
    absent = [name for name in term.sources if name not in pair[0]]
    if not absent:
        return _columns(term, pair[0]) - _columns(term, pair[1])
    given = [part for part in parts_of(term) if not set(part.sources) & set(absent)]
    if not given:
        return np.zeros((1, 1))
    change = _change(reduce(Product, given), pair, advice)
    if np.nan_to_num(change).any():
        raise DataError(
            f"the ratio depends on {absent[0]!r}, through the term {term.name!r}. Give its value "
            + advice
        )
    # This is 0, or NaN where a value is missing.
    return np.asarray(change.sum(axis=1, keepdims=True))


def _columns(term: Frozen, table: pl.DataFrame) -> Matrix:
    numbers = [n for part in parts_of(term) if not isinstance(part, Factor) for n in part.sources]
    for name in (name for name in numbers if isinstance(table[name].dtype, TEXT)):
        raise DataError(f"{name!r} is a number in the fit, and was given as text")
    if not term.width:
        return np.zeros((table.height, 0))
    columns = term.columns(Expressions(strict=False))
    try:
        found = table.select(column.alias(str(j)) for j, column in enumerate(columns))
    except pl.exceptions.PolarsError as error:
        raise DataError(f"the values of {term.name!r} cannot be read: {reason(error)}") from error
    values = found.to_numpy()
    return np.where(np.isfinite(values), values, np.nan)


def _offset_change(effects: Effects, pair: _Pair) -> Matrix:
    names = [] if effects.offset is None else roots([effects.offset])
    if effects.offset is None or not any(n in pair[0] and _differs(pair, n) for n in names):
        return np.zeros((1, 1))
    if (name := plain_name(effects.offset)) is None:
        raise DataError(
            f"the offset {effects.offset} is computed, and a contrast could not compute it again. "
            "Add it to the data with with_columns, and fit on its name"
        )
    return _change(Numeric(name), pair, "")
