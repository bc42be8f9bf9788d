"""Survival analysis for Polars."""

from riskset import _native, datasets
from riskset._competing import *  # noqa: F403
from riskset._cox import CoxFit, cox
from riskset._curves import *  # noqa: F403
from riskset._errors import ConvergenceWarning, DataError, DataWarning, ModelFileError, RisksetError
from riskset._metrics import *  # noqa: F403
from riskset._outcome import Surv
from riskset._parametric import *  # noqa: F403
from riskset._progress import Progress
from riskset._reshape import *  # noqa: F403
from riskset._results import ChiSquareTest
from riskset._terms.requests import Term, categorical, interaction, spline

__version__: str = _native.VERSION

__all__ = [
    "ChiSquareTest",
    "ConvergenceWarning",
    "CoxFit",
    "DataError",
    "DataWarning",
    "ModelFileError",
    "Progress",
    "RisksetError",
    "Surv",
    "Term",
    "categorical",
    "cox",
    "datasets",
    "interaction",
    "spline",
]
