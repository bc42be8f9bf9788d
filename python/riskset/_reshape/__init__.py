"""Start/stop rows for time-varying covariates."""
