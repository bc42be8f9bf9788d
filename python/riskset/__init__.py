"""Survival analysis for Polars."""

import importlib as _importlib
import sys as _sys
import typing as _typing

from riskset import _native

__version__: str = _native.VERSION

# Each module is imported when one of its names is first used, so a job that only scores does not
# wait for the estimators. Type checkers and editors read the imports below instead.
_MODULES = {
    "_estimators.adjusted": ("AdjustedCurves",),
    "_estimators.cox.cause_specific": ("CauseSpecificCoxFit", "cause_specific_cox"),
    "_estimators.cox.fine_gray": ("FineGrayFit", "fine_gray"),
    "_estimators.nonparametric.gray": ("GrayTest", "gray_test"),
    "_estimators.nonparametric.incidence": ("CumulativeIncidence", "cumulative_incidence"),
    "_estimators.cox.fit": ("CoxFit", "cox"),
    "_estimators.nonparametric.curves": (
        "KaplanMeier",
        "NelsonAalen",
        "kaplan_meier",
        "nelson_aalen",
        "risk_table",
    ),
    "_estimators.nonparametric.life_table": ("LifeTable", "life_table"),
    "_estimators.nonparametric.logrank": (
        "LogRank",
        "PairwiseLogRank",
        "logrank",
        "pairwise_logrank",
    ),
    "_estimators.cox.diagnostics": ("ProportionalHazardsTest", "compare_fits"),
    "_base.errors": (
        "ConvergenceWarning",
        "DataError",
        "DataWarning",
        "ModelFileError",
        "RisksetError",
    ),
    "_estimators.fit": ("Fit",),
    "_estimators.reports.subgroups": ("Subgroups", "subgroups"),
    "_estimators.reports.univariable": ("univariable",),
    "_estimators.metrics.auc": ("Auc", "auc"),
    "_estimators.metrics.brier": ("BrierScore", "brier_score"),
    "_estimators.metrics.calibration": ("Calibration", "calibration"),
    "_estimators.metrics.concordance": (
        "Concordance",
        "ConcordanceDifference",
        "compare_concordance",
        "concordance",
    ),
    "_models.aft": ("AftModel",),
    "_models.base": ("Model",),
    "_models.competing": ("CauseSpecificCoxModel", "FineGrayModel"),
    "_models.cox": ("CoxModel",),
    "_models.file": ("load_model", "model_from_json"),
    "_estimators.parametric.aft": ("AftFit", "aft"),
    "_estimators.parametric.turnbull": ("Turnbull", "turnbull"),
    "_base.progress": ("Progress",),
    "_reshape.changes": ("merge_changes",),
    "_reshape.split": ("split_at",),
    "_base.results": ("ChiSquareTest",),
    "_data.stream": ("Stream", "stream"),
    "_data.surv": ("Surv",),
    "_terms.formula": ("formula",),
    "_terms.requests": ("Term", "categorical", "interaction", "log", "spline"),
}

if _typing.TYPE_CHECKING:
    from riskset import datasets as datasets, distributions as distributions
    from riskset._base.errors import (
        ConvergenceWarning as ConvergenceWarning,
        DataError as DataError,
        DataWarning as DataWarning,
        ModelFileError as ModelFileError,
        RisksetError as RisksetError,
    )
    from riskset._base.progress import Progress as Progress
    from riskset._base.results import ChiSquareTest as ChiSquareTest
    from riskset._data.stream import Stream as Stream, stream as stream
    from riskset._data.surv import Surv as Surv
    from riskset._estimators.adjusted import AdjustedCurves as AdjustedCurves
    from riskset._estimators.cox.cause_specific import (
        CauseSpecificCoxFit as CauseSpecificCoxFit,
        cause_specific_cox as cause_specific_cox,
    )
    from riskset._estimators.cox.diagnostics import (
        ProportionalHazardsTest as ProportionalHazardsTest,
        compare_fits as compare_fits,
    )
    from riskset._estimators.cox.fine_gray import FineGrayFit as FineGrayFit, fine_gray as fine_gray
    from riskset._estimators.cox.fit import CoxFit as CoxFit, cox as cox
    from riskset._estimators.fit import Fit as Fit
    from riskset._estimators.metrics.auc import Auc as Auc, auc as auc
    from riskset._estimators.metrics.brier import (
        BrierScore as BrierScore,
        brier_score as brier_score,
    )
    from riskset._estimators.metrics.calibration import (
        Calibration as Calibration,
        calibration as calibration,
    )
    from riskset._estimators.metrics.concordance import (
        Concordance as Concordance,
        ConcordanceDifference as ConcordanceDifference,
        compare_concordance as compare_concordance,
        concordance as concordance,
    )
    from riskset._estimators.nonparametric.curves import (
        KaplanMeier as KaplanMeier,
        NelsonAalen as NelsonAalen,
        kaplan_meier as kaplan_meier,
        nelson_aalen as nelson_aalen,
        risk_table as risk_table,
    )
    from riskset._estimators.nonparametric.gray import GrayTest as GrayTest, gray_test as gray_test
    from riskset._estimators.nonparametric.incidence import (
        CumulativeIncidence as CumulativeIncidence,
        cumulative_incidence as cumulative_incidence,
    )
    from riskset._estimators.nonparametric.life_table import (
        LifeTable as LifeTable,
        life_table as life_table,
    )
    from riskset._estimators.nonparametric.logrank import (
        LogRank as LogRank,
        PairwiseLogRank as PairwiseLogRank,
        logrank as logrank,
        pairwise_logrank as pairwise_logrank,
    )
    from riskset._estimators.parametric.aft import AftFit as AftFit, aft as aft
    from riskset._estimators.parametric.turnbull import Turnbull as Turnbull, turnbull as turnbull
    from riskset._estimators.reports.subgroups import Subgroups as Subgroups, subgroups as subgroups
    from riskset._estimators.reports.univariable import univariable as univariable
    from riskset._models.aft import AftModel as AftModel
    from riskset._models.base import Model as Model
    from riskset._models.competing import (
        CauseSpecificCoxModel as CauseSpecificCoxModel,
        FineGrayModel as FineGrayModel,
    )
    from riskset._models.cox import CoxModel as CoxModel
    from riskset._models.file import load_model as load_model, model_from_json as model_from_json
    from riskset._reshape.changes import merge_changes as merge_changes
    from riskset._reshape.split import split_at as split_at
    from riskset._terms.formula import formula as formula
    from riskset._terms.requests import (
        Term as Term,
        categorical as categorical,
        interaction as interaction,
        log as log,
        spline as spline,
    )
else:
    __all__ = ["datasets", "distributions", *(n for names in _MODULES.values() for n in names)]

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

    class _FormerModules:
        """The last finder to be asked, for a module that only an old pickle names."""

        @staticmethod
        def find_spec(name: str, path: object = None, target: object = None) -> object:
            if name.startswith("riskset._") and name != "riskset._former":
                return _importlib.import_module("riskset._former").find_spec(name)
            return None

    _sys.meta_path.append(_FormerModules)
