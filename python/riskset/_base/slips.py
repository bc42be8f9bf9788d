"""Where to find what newcomers look for in the wrong place."""

import difflib
import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_OUTCOME = 'The outcome names those columns, as in rs.Surv("time", "event")'
_IN_OUTCOME = (
    "entry",
    "id",
    "counts",
    "weights",
    "unit",
    "missing",
    "entry_inclusive",
    "tolerance",
)
_IN_ESTIMATOR = ("by", "strata", "cluster", "offset", "robust", "ties", "covariates")
_KEYWORDS = {
    **{name: f"It belongs to the outcome: rs.Surv(..., {name}=...)" for name in _IN_OUTCOME},
    **{
        f"{name}_col": f"It belongs to the outcome: rs.Surv(..., {name}=...)"
        for name in ("entry", "id", "weights")
    },
    **dict.fromkeys(("duration_col", "event_col", "durations", "event_observed"), _OUTCOME),
    **dict.fromkeys(("time", "event", "status"), _OUTCOME),
    "formula": 'A formula goes in place of the covariates: rs.cox(data, y, rs.formula("a * b"))',
    "alpha": "Give the intervals' coverage, as in level=0.95",
}
_ATTRIBUTES = {
    **dict.fromkeys(("summary", "print_summary"), ("_summary", "Print it, or read its {tables}")),
    "fit": ("n", "It is already fitted, by the function that made it"),
    **dict.fromkeys(("params_", "coef_", "hazard_ratios_"), ("coefficients", "See .coefficients")),
    "adjusted_curves": ("fits", "It needs a fit of an outcome in which every cause is an event"),
    "check_assumptions": ("test_proportional_hazards", "Use .test_proportional_hazards()"),
}


def advising(function: Callable[P, T]) -> Callable[P, T]:
    """Adds to the TypeError of a wrong call where the argument belongs."""

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return function(*args, **kwargs)
        except TypeError as error:
            # An error from inside the function has that function's frame too.
            inside = error.__traceback__ is not None and error.__traceback__.tb_next is not None
            if inside or not (advice := _on_call(function, args, kwargs)):
                raise
            raise TypeError(f"{error}. {advice}") from None

    return call


def _on_call(
    function: Callable[..., object], args: tuple[object, ...], kwargs: dict[str, object]
) -> str:
    known = inspect.signature(function).parameters
    is_outcome = "y" not in known
    for name in (name for name in kwargs if name not in known):
        if is_outcome and name in _IN_ESTIMATOR:
            return f"It belongs to the estimator, as in rs.cox(data, y, ..., {name}=...)"
        if is_outcome and name in ("start", "stop"):
            return "Write Surv(stop, event, entry=start)"
        if "by" in known and name in ("strata", "group", "groups", "group_by"):
            return "Give the columns that make the groups as by="
        if name in _KEYWORDS:
            return _KEYWORDS[name]
        if close := difflib.get_close_matches(name.removesuffix("_col"), known, 1, 0.8):
            return f"Did you mean {close[0]}=?"
        return f"Its arguments are: {', '.join(own for own in known if own != 'self')}"
    if is_outcome:
        return "For start/stop rows write Surv(stop, event, entry=start)" * (len(args) == 4)
    if "y" not in kwargs and not any(type(value).__name__ == "Surv" for value in args[:3]):
        return f"After the data comes the outcome. {_OUTCOME}"
    return ""


def on_attribute(kind: type, name: str) -> str:
    """Where to find what a result of this kind lacks; empty if that is not known."""
    if name.startswith("_"):
        return ""
    own = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
    needs, advice = _ATTRIBUTES.get(name, ("", ""))
    if needs in own:
        tables = [f".{table}" for table in ("coefficients", "table") if table in own]
        return advice.format(tables=tables[0] if tables else "attributes")
    if name.startswith("predict"):
        if "model" in own:
            return (
                "Use fit.model.predict(data, at=365) for an array, or an expression such as "
                "data.with_columns(fit.model.survival(at=365))"
            )
        return "Read it at some times with .at(times)" * ("at" in own)
    if hasattr(getattr(kind, "_MODEL", None), name):
        return f"That belongs to its model: fit.model.{name}"
    return ""
