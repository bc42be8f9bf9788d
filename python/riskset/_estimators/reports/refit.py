"""Fits of the same rows with fewer terms, for likelihood-ratio tests."""

from dataclasses import replace

from riskset import _native
from riskset._base.errors import DataError
from riskset._base.progress import Reporter
from riskset._data.rows import Rows
from riskset._data.stream import Large
from riskset._estimators.reports.effects import Effects
from riskset._estimators.reports.term_tests import Maximised
from riskset._execution.aft import large_aft, open_for_aft
from riskset._execution.cox import refit_cox
from riskset._execution.parts import Passes
from riskset._terms.design import Request


def in_memory(
    full: Maximised, effects: Effects, rows: Rows, reporter: Reporter, without: list[int]
) -> Maximised:
    dropped, every = set(effects.places(without)), full.options()["covariates"]
    kept = [one for place, one in enumerate(every, effects.first) if place not in dropped]
    if isinstance(full, _native.CoxFit):
        return _native.cox(rows.sample, full.options() | {"covariates": kept}, reporter.on_pass)
    return _native.aft(rows.sample, full.options() | {"covariates": kept}, reporter.on_pass)


def in_pieces(
    full: Maximised,
    effects: Effects,
    data: Large,
    request: Request,
    digests: dict[str | None, int],
    reporter: Reporter,
    without: list[int],
) -> Maximised:
    """The whole request is read, so that rows which lack only a dropped column stay out."""
    terms = [term for place, term in enumerate(effects.terms) if place not in without]
    request = replace(request, outcome=replace(request.outcome, is_checked=True))
    passes = Passes(reporter)
    smaller: Maximised
    if isinstance(full, _native.CoxFit):
        smaller, summary = refit_cox(
            data, request, full.options() | {"covariates": []}, passes, terms
        )
    else:
        with open_for_aft(
            data, request, full.options() | {"covariates": []}, passes, terms
        ) as both:
            smaller, summary = large_aft(*both), both[0].summary
    if summary.digests != digests:
        raise DataError(
            "test_terms needs the rows that were fitted, and the data that it read hold others"
        )
    return smaller
