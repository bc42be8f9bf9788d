"""Errors, types, printing and progress: what everything else uses."""
