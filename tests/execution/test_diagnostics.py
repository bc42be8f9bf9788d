"""What is computed from all the rows of a stream is as in memory: concordance, the test of
proportional hazards, and the knots of a spline."""

import pickle
from functools import partial

import numpy as np
import polars as pl
import pytest

import riskset as rs
from support import large
from support.large import (
    MEMORY,
    OUTCOMES,
    Y,
    assert_same,
    assert_same_concordance,
    assert_same_trend,
    cohort,
    row,
    surv,
    time,
    x,
)

both_ways = pytest.mark.parametrize("tied", [True, False], ids=["steps", "ranges"])
TRANSFORMS = ["km", "rank", "identity", "log"]


def fits(data, y=Y, covariates=("x", "z"), reread=False, **options):
    source = rs.stream(data, memory=MEMORY, reread=reread)
    return [rs.cox(rows, y, list(covariates), **options) for rows in (source, data)]


@both_ways
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_outcomes(tied, outcome):
    case = OUTCOMES[outcome]
    both = fits(case.data(tied), case.y, robust=outcome == "id" or None)
    assert_same_concordance(*both)
    assert_same_trend(*both, "km")
    assert_same_trend(*both, "rank")


OPTIONS = {
    "strata": {"strata": ["site", "arm"], "y": surv(entry="entry"), "robust": True},
    "pairs": {"strata": "pair", "ties": "breslow"},
    "offset": {"covariates": ["x"], "offset": "z"},
    "cluster": {"cluster": "family", "y": surv(entry="entry", weights="weight"), "strata": "site"},
    "counted clusters": {"cluster": ["family", "arm"], "y": surv(counts="count")},
    "tied risks": {"covariates": ["arm", "site"], "y": surv(entry="entry", counts="count")},
    "tied risks in strata": {"covariates": ["arm"], "strata": "site", "y": surv(weights="weight")},
    "reread": {"covariates": ["x", "arm"], "strata": "site", "reread": True, "robust": True},
}


@both_ways
@pytest.mark.parametrize("options", OPTIONS)
def test_options(tied, options):
    both = fits(cohort(tied), **OPTIONS[options])
    assert_same_concordance(*both)
    for transform in TRANSFORMS:
        assert_same_trend(*both, transform, by_covariate=transform == "rank")


@both_ways
def test_subjects_that_change_stratum(tied):
    data = large.visits(cohort(tied)).with_columns(site=(pl.col("site") + (time > 5)) % 2)
    both = fits(data, surv(entry="entry", id="row"), strata="site")
    assert_same_concordance(*both)
    assert_same_trend(*both, "rank", robust=True)


def test_few_event_times_among_many_others():
    data = cohort(False).with_columns(time=pl.when("event").then(time.ceil()).otherwise(time))
    both = fits(pl.concat([data, data.with_columns(time + 1e-3, event=False)]))
    assert_same_concordance(*both)
    assert_same_trend(*both, "rank")


def test_any_number_of_rows_may_share_a_time_and_a_risk():
    data = cohort(True, 60_000).with_columns(time=(time > 3) + 1, x=x > 1)
    both = fits(data, covariates=["x"])
    assert_same_concordance(*both)
    assert_same_trend(*both)


@both_ways
@pytest.mark.parametrize("add", [large.first_outlier, large.outliers])
def test_outlying_rows(tied, add):
    both = fits(add(cohort(tied)), surv(entry="entry"))
    assert_same_concordance(*both)
    assert_same_trend(*both, robust=True)


@both_ways
def test_terms_without_an_estimate(tied):
    with pytest.warns(rs.DataWarning, match="aliased"):
        both = fits(cohort(tied).with_columns(twice=2 * x), covariates=["x", "twice", "z"])
    assert_same_trend(*both)


def test_a_concordance_with_too_many_ranges_is_refused(monkeypatch):
    monkeypatch.setattr("riskset._execution.concordance._SMALL_TABLE", 0)
    fit = rs.cox(rs.stream(cohort(True), memory="1kB"), Y, ["x"])
    with pytest.raises(rs.DataError, match=r"each range of time and of risk.*raise memory="):
        _ = fit.concordance


@both_ways
def test_the_logarithm_refuses_an_event_at_0(tied):
    actual, _ = fits(large.entering_at_0(cohort(tied)))
    with pytest.raises(rs.DataError, match="event at time 0"):
        actual.test_proportional_hazards("log")


def test_a_pickled_fit_keeps_its_concordance_and_takes_the_rows_again():
    actual, expected = fits(data := cohort(True), cluster="family")
    early = pickle.loads(pickle.dumps(actual))
    with pytest.raises(rs.DataError, match="before pickling"):
        _ = early.concordance
    with pytest.raises(rs.DataError, match="Pass them as data="):
        early.test_proportional_hazards()
    for rows in (rs.stream(data.reverse()), data.to_pandas()):
        assert_same(
            early.test_proportional_hazards(data=rows), expected.test_proportional_hazards()
        )
    with pytest.raises(rs.DataError, match="data= holds others"):
        early.test_proportional_hazards(data=data.with_columns(family=row))
    assert_same_concordance(actual, expected)
    assert_same_concordance(pickle.loads(pickle.dumps(actual)), expected)


@pytest.mark.parametrize("ask", [lambda f: f.concordance, rs.CoxFit.test_proportional_hazards])
def test_a_file_that_changes_after_the_fit(tmp_path, ask):
    cohort(True).write_ipc(path := tmp_path / "rows.arrow")
    query = pl.defer(partial(pl.read_ipc, path), schema=cohort(True).schema)
    fit = rs.cox(rs.stream(query), Y, ["x"])
    path.unlink()
    cohort(True).with_columns(x.reverse()).write_ipc(path)
    with pytest.raises(rs.DataError, match="changed between two passes"):
        ask(fit)


KNOTS = {
    "plain": (Y, pl.DataFrame.clone),
    "counts": (surv(counts="count"), pl.DataFrame.clone),
    "subjects": (surv(entry="entry", id="row"), large.visits),
    "missing": (surv(missing="drop"), large.holes),
    "whole numbers": (Y, large.changed(x=(x * 20).round().cast(pl.Int64))),
    "32 bits": (Y, large.changed(x=x.cast(pl.Float32))),
}


@pytest.mark.parametrize("fit", [rs.cox, rs.aft])
@pytest.mark.parametrize("case", KNOTS)
def test_default_knots(fit, case):
    y, change = KNOTS[case]
    data, terms = change(cohort(True)), [rs.spline("x", df=3), rs.spline("z", df=6)]
    actual, expected = (fit(rows, y, terms) for rows in (rs.stream(data, memory=MEMORY), data))
    assert actual._terms == expected._terms
    assert_same(actual, expected, data)


def test_default_knots_are_numpys_quantiles():
    data = cohort(False)
    fit = rs.aft(rs.stream(data, memory=MEMORY), Y, [rs.spline("x", df=5)])
    np.testing.assert_allclose(
        fit._terms[0].knots, np.quantile(data["x"], np.linspace(0, 1, 6)), 1e-14
    )


def test_default_knots_that_coincide_are_refused():
    with pytest.raises(rs.DataError, match="knots that coincide"):
        rs.cox(rs.stream(cohort(True), memory=MEMORY), Y, [rs.spline("site", df=5)])
