"""Start/stop rows for time-varying covariates."""

from riskset._reshape.changes import merge_changes
from riskset._reshape.split import split_at

__all__ = ["merge_changes", "split_at"]
