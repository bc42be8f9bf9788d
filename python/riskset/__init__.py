"""Survival analysis for Polars."""

import importlib as _importlib
import os as _os
import typing as _typing

from riskset import _native

__version__: str = _native.VERSION
# Any other process that has this module was forked.
_PROCESS = _os.getpid()

# Each module is imported when one of its names is first used, so a job that only scores does not
# wait for the estimators. Type checkers and editors read the imports below instead.
_MODULES = {
    "_competing.cause_specific": ("CauseSpecificCoxFit", "cause_specific_cox"),
    "_competing.fine_gray": ("FineGrayFit", "fine_gray"),
    "_competing.gray": ("GrayTest", "gray_test"),
    "_competing.incidence": ("CumulativeIncidence", "cumulative_incidence"),
    "_cox": ("CoxFit", "cox"),
    "_curves.estimates": (
        "KaplanMeier",
        "NelsonAalen",
        "kaplan_meier",
        "nelson_aalen",
        "risk_table",
    ),
    "_curves.life_table": ("LifeTable", "life_table"),
    "_curves.logrank": ("LogRank", "PairwiseLogRank", "logrank", "pairwise_logrank"),
    "_diagnostics": ("ProportionalHazardsTest", "compare_fits"),
    "_errors": ("ConvergenceWarning", "DataError", "DataWarning", "ModelFileError", "RisksetError"),
    "_fit": ("Fit",),
    "_metrics.auc": ("Auc", "auc"),
    "_metrics.brier": ("BrierScore", "brier_score"),
    "_metrics.calibration": ("Calibration", "calibration"),
    "_metrics.concordance": ("Concordance", "concordance"),
    "_model.aft": ("AftModel",),
    "_model.base": ("Model",),
    "_model.competing": ("CauseSpecificCoxModel", "FineGrayModel"),
    "_model.cox": ("CoxModel",),
    "_model.file": ("load_model", "model_from_json"),
    "_parametric.aft": ("AftFit", "aft"),
    "_parametric.turnbull": ("Turnbull", "turnbull"),
    "_progress": ("Progress",),
    "_reshape.changes": ("merge_changes",),
    "_reshape.split": ("split_at",),
    "_results": ("ChiSquareTest",),
    "_stream": ("Stream", "stream"),
    "_surv": ("Surv",),
    "_terms.requests": ("Term", "categorical", "interaction", "spline"),
}

if _typing.TYPE_CHECKING:
    from riskset import datasets, distributions
    from riskset._competing.cause_specific import CauseSpecificCoxFit, cause_specific_cox
    from riskset._competing.fine_gray import FineGrayFit, fine_gray
    from riskset._competing.gray import GrayTest, gray_test
    from riskset._competing.incidence import CumulativeIncidence, cumulative_incidence
    from riskset._cox import CoxFit, cox
    from riskset._curves.estimates import (
        KaplanMeier,
        NelsonAalen,
        kaplan_meier,
        nelson_aalen,
        risk_table,
    )
    from riskset._curves.life_table import LifeTable, life_table
    from riskset._curves.logrank import LogRank, PairwiseLogRank, logrank, pairwise_logrank
    from riskset._diagnostics import ProportionalHazardsTest, compare_fits
    from riskset._errors import (
        ConvergenceWarning,
        DataError,
        DataWarning,
        ModelFileError,
        RisksetError,
    )
    from riskset._fit import Fit
    from riskset._metrics.auc import Auc, auc
    from riskset._metrics.brier import BrierScore, brier_score
    from riskset._metrics.calibration import Calibration, calibration
    from riskset._metrics.concordance import Concordance, concordance
    from riskset._model.aft import AftModel
    from riskset._model.base import Model
    from riskset._model.competing import CauseSpecificCoxModel, FineGrayModel
    from riskset._model.cox import CoxModel
    from riskset._model.file import load_model, model_from_json
    from riskset._parametric.aft import AftFit, aft
    from riskset._parametric.turnbull import Turnbull, turnbull
    from riskset._progress import Progress
    from riskset._reshape.changes import merge_changes
    from riskset._reshape.split import split_at
    from riskset._results import ChiSquareTest
    from riskset._stream import Stream, stream
    from riskset._surv import Surv
    from riskset._terms.requests import Term, categorical, interaction, spline
else:

    def __getattr__(name: str) -> object:
        if name in ("datasets", "distributions"):
            return _importlib.import_module(f"riskset.{name}")
        for module, names in _MODULES.items():
            if name in names:
                globals()[name] = getattr(_importlib.import_module(f"riskset.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'riskset' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "AftFit",
    "AftModel",
    "Auc",
    "BrierScore",
    "Calibration",
    "CauseSpecificCoxFit",
    "CauseSpecificCoxModel",
    "ChiSquareTest",
    "Concordance",
    "ConvergenceWarning",
    "CoxFit",
    "CoxModel",
    "CumulativeIncidence",
    "DataError",
    "DataWarning",
    "FineGrayFit",
    "FineGrayModel",
    "Fit",
    "GrayTest",
    "KaplanMeier",
    "LifeTable",
    "LogRank",
    "Model",
    "ModelFileError",
    "NelsonAalen",
    "PairwiseLogRank",
    "Progress",
    "ProportionalHazardsTest",
    "RisksetError",
    "Stream",
    "Surv",
    "Term",
    "Turnbull",
    "aft",
    "auc",
    "brier_score",
    "calibration",
    "categorical",
    "cause_specific_cox",
    "compare_fits",
    "concordance",
    "cox",
    "cumulative_incidence",
    "datasets",
    "distributions",
    "fine_gray",
    "gray_test",
    "interaction",
    "kaplan_meier",
    "life_table",
    "load_model",
    "logrank",
    "merge_changes",
    "model_from_json",
    "nelson_aalen",
    "pairwise_logrank",
    "risk_table",
    "spline",
    "split_at",
    "stream",
    "turnbull",
]
