"""From a fit to a report: tests of terms, contrasts, tables for a paper, and subgroups."""
