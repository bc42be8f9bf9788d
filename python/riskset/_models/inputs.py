"""What a model reads from a row, and that description's form in a model file."""

from __future__ import annotations

import json
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from riskset._base.errors import DataError, ModelFileError
from riskset._base.types import Label
from riskset._data.frames import plain_name
from riskset._data.outcome import SECONDS
from riskset._data.rows import Keys
from riskset._terms.design import MOST_COLUMNS, Request
from riskset._terms.frozen import (
    Factor,
    Frozen,
    Logarithm,
    NaturalSpline,
    Numeric,
    Product,
    parts_of,
)
from riskset._terms.labels import DecimalText, Levels, fits_a_float, labels_of
from riskset._terms.requests import MOST_KNOTS
from riskset._terms.spline import natural_basis


@dataclass(frozen=True)
class Inputs:
    unit: str
    terms: tuple[Frozen, ...]
    offset: str | None
    # In the order of the model's baselines.
    strata: Levels | None
    # For competing risks, the causes whose incidence the model gives.
    causes: tuple[Label, ...] = ()
    # For a fit to `y.cause(k)`, that cause.
    event: Label | None = None

    @classmethod
    def of_fit(
        cls, request: Request, terms: list[Frozen], strata: Keys, causes: tuple[Label, ...] = ()
    ) -> Inputs:
        for role in ("strata", "offset"):
            for column in request.roles.get(role, ()):
                if not (isinstance(column, str) or column.meta.is_column_selection()):
                    raise DataError(
                        f"the {role} {column} is computed, and a model could not compute it "
                        "again. Add it to the data with with_columns, and fit on its name"
                    )
        offsets = [plain_name(column) for column in request.roles.get("offset", ())]
        if None in offsets:
            raise DataError("a model needs the offset's name, not a selector. Fit on its name")
        labels = tuple(zip(*map(labels_of, strata.frame), strict=True))
        levels = Levels(tuple(strata.names), labels) if strata.names else None
        outcome = request.outcome
        event = (
            None if causes or outcome.cause is None else labels_of(pl.Series([outcome.cause]))[0]
        )
        return cls(outcome.unit, tuple(terms), next(iter(offsets), None), levels, causes, event)

    @property
    def width(self) -> int:
        return sum(term.width for term in self.terms)

    @property
    def columns(self) -> list[str]:
        names = [name for term in self.terms for name in term.sources]
        names += [] if self.offset is None else [self.offset]
        return list(dict.fromkeys([*names, *(self.strata.columns if self.strata else ())]))

    @property
    def factors(self) -> list[Factor]:
        return [part for term in self.terms for part in parts_of(term) if isinstance(part, Factor)]

    @property
    def levels(self) -> list[Levels]:
        """Those of every category, and of the strata."""
        return [factor.levels for factor in self.factors] + ([self.strata] if self.strata else [])

    @property
    def version(self) -> int:
        """The earliest version of the file that can hold these inputs."""
        lacks_reference = any(factor.reference is None for factor in self.factors)
        has_log = any(isinstance(p, Logarithm) for term in self.terms for p in parts_of(term))
        return 2 if has_log or lacks_reference or self.event is not None or self._decimals else 1

    @property
    def _decimals(self) -> list[str]:
        firsts = (zip(levels.columns, levels.labels[0], strict=True) for levels in self.levels)
        names = [
            name for pairs in firsts for name, label in pairs if isinstance(label, DecimalText)
        ]
        return list(dict.fromkeys(names))

    def to_json(self) -> str:
        strata = self.strata and {"columns": self.strata.columns, "levels": self.strata.labels}
        terms = [_write_term(term) for term in self.terms]
        fields: dict[str, Any] = {
            "unit": self.unit,
            "terms": terms,
            "offset": self.offset,
            "strata": strata,
            "causes": self.causes,
        }
        if self.version > 1:
            fields |= {"event": self.event, "decimals": self._decimals}
        return json.dumps(fields, separators=(",", ":"), allow_nan=False)

    @classmethod
    def from_json(cls, text: str, version: int) -> Inputs:
        try:
            document = json.loads(text, object_pairs_hook=_without_repeats)
        except ValueError as error:
            raise _damaged(f"inputs cannot be read: {error}") from error
        names = [
            "unit",
            "terms",
            "offset",
            "strata",
            "causes",
            *["event", "decimals"] * (version > 1),
        ]
        unit, terms, offset, strata, causes, *later = _fields(document, "inputs", *names)
        event, decimals = later or (None, [])
        if _text(unit, "unit") not in SECONDS:
            raise _damaged(f"the unit {unit!r:.40} is unknown")
        decimals = [_text(name, "a column of decimals") for name in _list(decimals, "decimals")]
        inputs = cls(
            unit,
            _read_terms(_list(terms, "terms"), decimals),
            None if offset is None else _text(offset, "offset"),
            None if strata is None else _read_strata(strata, decimals),
            _distinct(_labels(causes, "causes"), "causes") if causes != [] else (),
            None if event is None else _labels([event], "the event")[0],
        )
        if inputs.version > version:
            raise inconsistent("it has a logarithm, or a reference is not the place of a level")
        if sorted(inputs._decimals) != sorted(decimals):
            raise inconsistent("decimals must name columns that have levels, once each")
        return inputs


def inconsistent(reason: str) -> ModelFileError:
    return ModelFileError(f"the model file is inconsistent: {reason}")


def _over_limit(what: str) -> ModelFileError:
    return ModelFileError(
        f"the model file is refused: its {what} are over the limit of {MOST_COLUMNS}"
    )


def _damaged(reason: str) -> ModelFileError:
    return ModelFileError(f"the model file is damaged: {reason}")


def _write_term(term: Frozen) -> dict[str, Any]:
    match term:
        case Numeric(column):
            return {"type": "numeric", "column": column}
        case Logarithm(column):
            return {"type": "log", "column": column}
        case Factor(column, labels, reference):
            return {
                "type": "categorical",
                "column": column,
                "levels": labels,
                "reference": reference,
            }
        case NaturalSpline(column, knots):
            return {"type": "spline", "column": column, "knots": knots}
        case Product(left, right):
            return {"type": "interaction", "left": _write_term(left), "right": _write_term(right)}


def _read_terms(values: list[Any], decimals: list[str]) -> tuple[Frozen, ...]:
    if len(values) > MOST_COLUMNS:
        raise _over_limit("terms")
    terms, width = [], 0
    for term in (_read_term(value, decimals) for value in values):
        terms.append(term)
        if (width := width + term.width) > MOST_COLUMNS:
            raise _over_limit("coefficients")
    return tuple(terms)


def _read_term(value: Any, decimals: list[str]) -> Frozen:
    match value.get("type") if isinstance(value, dict) else None:
        case "numeric" | "log":
            kind, column = _fields(value, "a term", "type", "column")
            return (Logarithm if kind == "log" else Numeric)(_text(column, "column"))
        case "categorical":
            _, column, levels, reference = _fields(
                value, "a term", "type", "column", "levels", "reference"
            )
            labels = _distinct(_labels(levels, "levels", column in decimals), "levels")
            if reference is not None and not (
                type(reference) is int and 0 <= reference < len(labels)
            ):
                raise inconsistent("a reference is not the place of a level")
            return Factor(_text(column, "column"), labels, reference)
        case "spline":
            _, column, knots = _fields(value, "a term", "type", "column", "knots")
            return NaturalSpline(_text(column, "column"), _knots(knots))
        case "interaction":
            _, left, right = _fields(value, "a term", "type", "left", "right")
            product = Product(_read_term(left, decimals), _read_term(right, decimals))
            # A side without coefficients would hide the size of the other.
            if max(product.left.width, product.right.width) > MOST_COLUMNS:
                raise _over_limit("coefficients")
            return product
    raise _damaged("a term has no known type")


def _read_strata(value: Any, decimals: list[str]) -> Levels:
    columns, levels = _fields(value, "strata", "columns", "levels")
    names = _distinct(tuple(_text(name, "column") for name in _list(columns, "columns")), "columns")
    rows = [tuple(_list(row, "a stratum")) for row in _list(levels, "levels")]
    if not names or not rows or any(len(row) != len(names) for row in rows):
        raise inconsistent("each stratum must have one label for each of the strata's columns")
    by_column = (
        _labels(list(labels), "a stratum's labels", name in decimals)
        for name, labels in zip(names, zip(*rows, strict=True), strict=True)
    )
    return Levels(names, _distinct(tuple(zip(*by_column, strict=True)), "strata"))


def _knots(value: Any) -> tuple[float, ...]:
    if not all(type(knot) in (int, float) and abs(knot) < 1e300 for knot in _list(value, "knots")):
        raise _damaged("knots must be finite numbers")
    knots = tuple(map(float, value))
    if not 2 <= len(knots) <= MOST_KNOTS + 2 or any(a >= b for a, b in pairwise(knots)):
        raise inconsistent(f"a spline needs from 2 to {MOST_KNOTS + 2} rising knots")
    with np.errstate(all="ignore"):
        if not np.isfinite(natural_basis(knots)).all():
            raise inconsistent("a spline's knots are too close together or too far apart")
    return knots


def _labels(value: Any, what: str, are_decimals: bool = False) -> tuple[Label, ...]:
    labels = tuple(_list(value, what))
    if are_decimals:
        if not labels or not all(fits_a_float(_text(label, what)) for label in labels):
            raise _damaged(f"{what} must be decimal numbers")
        if len({*map(float, labels)}) < len({*labels}):
            raise inconsistent(f"{what} repeat a value")
        return tuple(map(DecimalText, labels))
    kinds = {float if type(label) is int else type(label) for label in labels}
    if kinds == {str}:
        return tuple(_text(label, what) for label in labels)
    if kinds in ({bool}, {float}) and all(abs(label) < 2**53 for label in labels):
        return labels
    raise _damaged(f"{what} must be all text, all Booleans or all numbers below 2^53")


def _distinct(values: tuple[Any, ...], what: str) -> tuple[Any, ...]:
    if len(set(values)) < len(values):
        raise inconsistent(f"{what} repeat a value")
    return values


def _fields(value: Any, what: str, *names: str) -> list[Any]:
    if not isinstance(value, dict) or set(value) != set(names):
        raise _damaged(f"{what} must have exactly the fields {', '.join(names)}")
    return [value[name] for name in names]


def _list(value: Any, what: str) -> list[Any]:
    if not isinstance(value, list):
        raise _damaged(f"{what} must be a list")
    return value


def _text(value: Any, what: str) -> str:
    if not isinstance(value, str) or value.encode(errors="replace").decode() != value:
        raise _damaged(f"{what} must be text")
    return value


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) < len(pairs):
        raise ValueError("a field occurs twice")
    return fields
