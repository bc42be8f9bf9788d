"""How well predictions match outcomes."""

from riskset._metrics.auc import Auc, auc
from riskset._metrics.brier import BrierScore, brier_score
from riskset._metrics.calibration import Calibration, calibration
from riskset._metrics.concordance import Concordance, concordance

__all__ = [
    "Auc",
    "BrierScore",
    "Calibration",
    "Concordance",
    "auc",
    "brier_score",
    "calibration",
    "concordance",
]
