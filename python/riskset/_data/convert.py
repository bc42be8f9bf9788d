"""From a column of pandas, NumPy or plain Python to a Polars Series with the same values."""

import datetime as dt
import sys
from collections.abc import Mapping, Set
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from riskset._base.errors import DataError

# Polars takes only named time zones. This rare name for UTC marks a column whose own zone has none.
UNNAMED_ZONE = "Etc/UCT"
# Zones whose offset, in minutes, is not whole hours and has not changed for decades.
_STEADY_ZONES = {
    -570: "Pacific/Marquesas",
    270: "Asia/Kabul",
    330: "Asia/Kolkata",
    345: "Asia/Kathmandu",
    390: "Asia/Yangon",
    570: "Australia/Darwin",
}


def to_series(name: str, values: Any) -> pl.Series:
    """A Series that later changes to `values` cannot reach."""
    if isinstance(values, pl.Series):
        return values.alias(name)
    pandas = sys.modules.get("pandas")
    try:
        if pandas and isinstance(
            values, pandas.Series | pandas.Index | pandas.api.extensions.ExtensionArray
        ):
            return _from_pandas(name, pandas.Series(values), pandas)
        if isinstance(values, np.ma.MaskedArray):
            return _masked(to_series(name, values.data), np.ma.getmaskarray(values))
        if isinstance(values, np.ndarray):
            return _from_numpy(name, values)
        if isinstance(values, Mapping):
            raise TypeError(
                'it is a dict, not an array. Give the DataFrame itself, or to_dict("list")'
            )
        if isinstance(values, str | bytes | Set) or not hasattr(values, "__len__"):
            raise TypeError(f"it is a {type(values).__name__}, not an array")
        return pl.Series(name, values) if hasattr(values, "type") else _from_list(name, values)
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError) as error:
        raise DataError(f"column {name!r} cannot be read: {error}") from error


def _from_list(name: str, values: Any) -> pl.Series:
    values = list(values)
    kinds = set(map(type, values)) - {type(None)}
    if absent := {kind for kind in kinds if kind.__name__ in ("NAType", "NaTType")}:
        return _from_list(name, [None if type(value) in absent else value for value in values])
    if any(issubclass(kind, dt.datetime) for kind in kinds):
        return _from_datetimes(name, values)
    floats = [issubclass(kind, float | np.floating) for kind in kinds if issubclass(kind, Real)]
    mixed = len(kinds) == len(floats) > 1 and any(floats)
    return pl.Series(name, values, dtype=pl.Float64 if mixed else None)


def _from_datetimes(name: str, values: list[Any]) -> pl.Series:
    """Polars would turn fixed offsets into UTC, and read a mix of zones in the first."""
    zones = {getattr(value, "tzinfo", None) for value in values if value is not None}
    if zones == {None}:
        return pl.Series(name, values)
    if None in zones:
        raise ValueError("some of its values have a time zone, and others have none")
    names = set(map(_zone_name, zones))
    instants = pl.Series(name, [value and value.astimezone(dt.UTC) for value in values])
    return instants.dt.convert_time_zone(names.pop() if len(names) == 1 else UNNAMED_ZONE)


def _from_numpy(name: str, values: Any) -> pl.Series:
    if values.ndim != 1:
        raise ValueError(f"it has {values.ndim} dimensions, and a column has one")
    kind = values.dtype.kind
    if kind == "O":
        pandas = sys.modules.get("pandas")
        missing = pandas.isna(values) if pandas else values != values
        return _from_list(name, np.where(missing, np.array(None), values).tolist())
    if kind == "f" and values.itemsize > 8:
        return pl.Series(name, values.astype(np.float64))
    if kind in "mM" and np.datetime_data(values.dtype)[0] not in ("ms", "us", "ns"):
        is_date = kind == "M" and np.datetime_data(values.dtype)[0] == "D"
        return pl.Series(name, values.astype("M8[D]" if is_date else f"{kind}8[ms]"))
    return pl.Series(name, values.astype(values.dtype.newbyteorder("="), order="C", copy=True))


def _from_pandas(name: str, values: Any, pandas: Any) -> pl.Series:
    dtype = values.dtype
    if isinstance(dtype, pandas.CategoricalDtype):
        labels = pl.Series(name, [str(label) for label in dtype.categories], dtype=pl.String)
        codes = _masked(_from_numpy(name, values.cat.codes.to_numpy()), values.isna().to_numpy())
        return labels.cast(pl.Enum(labels)).gather(codes)
    if isinstance(dtype, pandas.DatetimeTZDtype):
        instants = _from_numpy(name, values.dt.tz_convert(None).to_numpy())
        return instants.dt.replace_time_zone("UTC").dt.convert_time_zone(_zone_name(dtype.tz))
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return _from_numpy(name, values.to_numpy())
    plain = getattr(dtype, "numpy_dtype", None)
    if plain is not None and plain.kind in "biuf":
        filled = values.to_numpy(dtype=plain, na_value=plain.type(0))
        return _masked(_from_numpy(name, filled), values.isna().to_numpy())
    return _from_list(name, values.to_numpy(dtype=object, na_value=None).tolist())


def _zone_name(zone: Any) -> str:
    """The name in the time-zone database, or of a zone there with the same fixed offset."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name := name or getattr(zone, "_filename", "").partition("zoneinfo/")[2]:
        return str(name)
    if (offset := zone.utcoffset(None)) is None:
        return UNNAMED_ZONE
    minutes = offset / dt.timedelta(minutes=1)
    if minutes / 60 in range(-12, 15):
        # These names count hours westward.
        return f"Etc/GMT{-minutes / 60:+.0f}" if minutes else "UTC"
    return _STEADY_ZONES.get(minutes, UNNAMED_ZONE)


def _masked(series: pl.Series, missing: Any) -> pl.Series:
    return series.scatter(np.flatnonzero(missing), None) if missing.any() else series
