"""Competing risks."""

from riskset._competing.fine_gray import FineGrayFit, fine_gray
from riskset._competing.gray import GrayTest, gray_test
from riskset._competing.incidence import CumulativeIncidence, cumulative_incidence

__all__ = [
    "CumulativeIncidence",
    "FineGrayFit",
    "GrayTest",
    "cumulative_incidence",
    "fine_gray",
    "gray_test",
]
