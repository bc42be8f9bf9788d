"""Regression on a partial likelihood."""
