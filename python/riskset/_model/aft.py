"""Parametric models."""

from riskset._model.base import Model
from riskset._results import result


@result
class AftModel(Model):
    """An accelerated-failure-time model."""
