"""Start/stop rows for time-varying covariates."""

__all__: list[str] = []
