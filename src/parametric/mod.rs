//! Parametric distributions, accelerated failure times, and Turnbull's estimate.
