"""Covariates: what users ask for (`requests`), and what a fit freezes them into (`frozen`)."""
