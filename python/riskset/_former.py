"""Stand-ins for the private modules that pickles of release 0.1.0 name."""

import importlib
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType

_MODULES = (
    "_competing _cox _curves _diagnostics _errors _metrics _model _outcome _parametric _progress "
    "_results _rows _stream _surv"
)
# Where the names that are not public are now.
_HOMES = {
    "Keys": "riskset._data.rows",
    "NoAnswerError": "riskset._base.errors",
    "Outcome": "riskset._data.outcome",
    "_LargeCoxFit": "riskset._estimators.cox.fit",
}


class _StandIn(Loader):
    """Makes a module that looks each name up in its present home."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _look_up


def _look_up(name: str) -> object:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(importlib.import_module(_HOMES.get(name, "riskset")), name)


def find_spec(name: str) -> ModuleSpec | None:
    if name.split(".")[1] not in _MODULES.split():
        return None
    return ModuleSpec(name, _StandIn(), is_package=True)
