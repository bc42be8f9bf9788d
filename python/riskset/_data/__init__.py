"""From tables and outcomes to validated rows."""
