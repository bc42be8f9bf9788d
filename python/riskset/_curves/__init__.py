"""Non-parametric curves, and tests that compare them."""
