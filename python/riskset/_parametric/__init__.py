"""Parametric models and interval censoring."""

from riskset import distributions
from riskset._model.aft import AftModel
from riskset._parametric.aft import AftFit, aft
from riskset._parametric.turnbull import Turnbull, turnbull

__all__ = ["AftFit", "AftModel", "Turnbull", "aft", "distributions", "turnbull"]
