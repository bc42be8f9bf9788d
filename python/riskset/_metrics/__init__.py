"""How well predictions match outcomes."""

from riskset._metrics.concordance import Concordance, concordance

__all__ = ["Concordance", "concordance"]
