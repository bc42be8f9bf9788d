"""Competing risks."""

from riskset._competing.cause_specific import CauseSpecificCoxFit, cause_specific_cox
from riskset._competing.fine_gray import FineGrayFit, fine_gray
from riskset._competing.gray import GrayTest, gray_test
from riskset._competing.incidence import CumulativeIncidence, cumulative_incidence
from riskset._model.competing import CauseSpecificCoxModel, FineGrayModel

__all__ = [
    "CauseSpecificCoxFit",
    "CauseSpecificCoxModel",
    "CumulativeIncidence",
    "FineGrayFit",
    "FineGrayModel",
    "GrayTest",
    "cause_specific_cox",
    "cumulative_incidence",
    "fine_gray",
    "gray_test",
]
