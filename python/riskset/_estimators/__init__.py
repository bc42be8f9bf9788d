"""The estimators and their results, in the same families as the Rust crates."""
