"""Curves, cumulative incidence, and the tests that compare groups."""
