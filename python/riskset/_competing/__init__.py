"""Competing risks."""

from riskset._competing.incidence import CumulativeIncidence, cumulative_incidence

__all__ = ["CumulativeIncidence", "cumulative_incidence"]
