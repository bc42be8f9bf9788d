"""Non-parametric curves, and tests that compare them."""

from riskset._curves.estimates import (
    KaplanMeier,
    NelsonAalen,
    kaplan_meier,
    nelson_aalen,
    risk_table,
)
from riskset._curves.life_table import LifeTable, life_table
from riskset._curves.logrank import LogRank, PairwiseLogRank, logrank, pairwise_logrank

__all__ = [
    "KaplanMeier",
    "LifeTable",
    "LogRank",
    "NelsonAalen",
    "PairwiseLogRank",
    "kaplan_meier",
    "life_table",
    "logrank",
    "nelson_aalen",
    "pairwise_logrank",
    "risk_table",
]
