"""Parametric models and interval censoring."""

__all__: list[str] = []
