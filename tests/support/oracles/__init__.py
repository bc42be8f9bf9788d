"""Each estimator written out from its definition in NumPy, with no use of riskset.

tests/estimators/test_oracles.py holds them to R. NaN stands for null.
"""

from support.oracles.concordance import concordance
from support.oracles.cox import cox, design_matrix
from support.oracles.curves import kaplan_meier, nelson_aalen, quantile, risk_table
from support.oracles.logrank import logrank
from support.oracles.rows import Rows

__all__ = [
    "Rows",
    "concordance",
    "cox",
    "design_matrix",
    "kaplan_meier",
    "logrank",
    "nelson_aalen",
    "quantile",
    "risk_table",
]
