"""Survival analysis for Polars."""

from riskset import _native, datasets, distributions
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
from riskset._errors import ConvergenceWarning, DataError, DataWarning, ModelFileError, RisksetError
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
from riskset._outcome import Surv
from riskset._parametric.aft import AftFit, aft
from riskset._parametric.turnbull import Turnbull, turnbull
from riskset._progress import Progress
from riskset._reshape.changes import merge_changes
from riskset._reshape.split import split_at
from riskset._results import ChiSquareTest
from riskset._stream import Stream, stream
from riskset._terms.requests import Term, categorical, interaction, spline

__version__: str = _native.VERSION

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
