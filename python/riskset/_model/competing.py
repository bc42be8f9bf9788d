"""Competing-risks models."""

from riskset._model.base import Model
from riskset._results import result


@result
class FineGrayModel(Model):
    """A model of one cause's cumulative incidence."""


@result
class CauseSpecificCoxModel(Model):
    """Cox models of every cause, which together give absolute risk."""
