//! Survival analysis.
