"""Survival analysis for Polars."""

from riskset import _native, datasets
from riskset._competing import *  # noqa: F403
from riskset._cox import CoxFit, cox
from riskset._curves import *  # noqa: F403
from riskset._diagnostics import ProportionalHazardsTest, compare_fits
from riskset._errors import ConvergenceWarning, DataError, DataWarning, ModelFileError, RisksetError
from riskset._fit import Fit
from riskset._metrics import *  # noqa: F403
from riskset._model.base import Model
from riskset._model.cox import CoxModel
from riskset._model.file import load_model, model_from_json
from riskset._outcome import Surv
from riskset._parametric import *  # noqa: F403
from riskset._progress import Progress
from riskset._reshape import *  # noqa: F403
from riskset._results import ChiSquareTest
from riskset._stream import Stream, stream
from riskset._terms.requests import Term, categorical, interaction, spline

__version__: str = _native.VERSION

__all__ = [
    "ChiSquareTest",
    "ConvergenceWarning",
    "CoxFit",
    "CoxModel",
    "DataError",
    "DataWarning",
    "Fit",
    "Model",
    "ModelFileError",
    "Progress",
    "ProportionalHazardsTest",
    "RisksetError",
    "Surv",
    "Term",
    "categorical",
    "compare_fits",
    "cox",
    "Stream",
    "stream",
    "datasets",
    "interaction",
    "load_model",
    "model_from_json",
    "spline",
]
