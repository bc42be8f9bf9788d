"""Parametric models and interval censoring."""
