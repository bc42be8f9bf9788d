"""A stream gives the in-memory answer, or a clear error."""

import os
import pickle
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import polars.selectors as cs
import pytest

import riskset as rs
from support import large
from support.compare import assert_close, assert_mentions, to_digits
from support.large import (
    CURVES,
    GRID,
    MEMORY,
    OUTCOMES,
    Y,
    assert_same,
    assert_same_scores,
    causes,
    cohort,
    row,
    surv,
    time,
    x,
)
from support.tiny import D_BETA, D

both_ways = pytest.mark.parametrize("tied", [True, False], ids=["steps", "ranges"])
cox = partial(rs.cox, y=Y, covariates=["x", "z"])


def stream(data, memory=MEMORY, **options):
    return rs.stream(data.lazy(), memory=memory, **options)


def check(estimator, data, *arguments, memory=MEMORY, **options):
    actual = estimator(stream(data, memory), *arguments, **options)
    expected = estimator(data, *arguments, **options)
    assert_same(actual, expected, data if hasattr(expected, "model") else None)
    return actual, expected


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_counts_by_time(name, outcome):
    case = OUTCOMES[outcome]
    check(CURVES[name], case.data(tied=True), case.y, memory="4MB")


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_a_life_table_needs_no_room_for_distinct_times(outcome):
    case = OUTCOMES[outcome]
    check(rs.life_table, case.data(tied=False), case.y, [0.5, 1, 2, 5, 30], by="arm")


def test_curves_of_distinct_times_and_their_summaries():
    y = surv(entry="entry", weights="weight")
    actual, expected = check(rs.kaplan_meier, cohort(False), y, by="site", memory="6MB")
    assert_same(actual.median(), expected.median())
    assert_same(actual.compare_rmst(20), expected.compare_rmst(20))
    assert_same(pickle.loads(pickle.dumps(actual)).at(GRID), expected.at(GRID))


@pytest.mark.parametrize(
    "options",
    [{}, {"entry": "entry"}, {"counts": "count"}, {"entry": "entry", "weights": "weight"}],
    ids=str,
)
def test_cumulative_incidence(options):
    check(rs.cumulative_incidence, cohort(True), causes(**options), by="site")


def test_causes_as_text_with_one_in_the_last_piece_only():
    label = pl.when(row > 12_990).then(pl.lit("rare")).otherwise(pl.col("cause").cast(str))
    data = cohort(True).with_columns(cause=label)
    check(rs.cumulative_incidence, data, causes(censored="0"))
    check(rs.risk_table, data, causes(censored="0"))


@pytest.mark.parametrize("outcome", [o for o in OUTCOMES if o not in ("weights", "all masses")])
def test_logrank_by_ranges(outcome):
    case = OUTCOMES[outcome]
    check(rs.logrank, case.data(tied=False), case.y, "arm", weighting="peto", memory="400kB")


@both_ways
@pytest.mark.parametrize("strata", [None, "site", "pair"])
@pytest.mark.parametrize("weighting", [None, "gehan", "tarone-ware", "peto", (1, 0), (0.5, 2)])
def test_logrank_weightings(tied, strata, weighting):
    y = Y if strata == "pair" else surv(entry="entry")
    if strata == "pair" and weighting == (0.5, 2):
        strata = "family"
    check(rs.logrank, cohort(tied), y, "arm", strata=strata, weighting=weighting)


@both_ways
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_cox_outcomes(tied, outcome):
    case = OUTCOMES[outcome]
    covariates = ["x", "arm"] if outcome in ("plain", "missing", "counts") else ["x"]
    check(rs.cox, case.data(tied), case.y, covariates, robust=outcome == "id" or None)


COX_OPTIONS = {
    "breslow": {"ties": "breslow"},
    "other baseline": {"baseline": "breslow"},
    "strata": {"strata": ["site", "arm"], "y": surv(entry="entry"), "robust": True},
    "pairs": {"strata": "pair"},
    "offset": {"covariates": ["x"], "offset": "z", "y": surv(entry="entry")},
    "cluster": {"cluster": "family", "y": surv(entry="entry", weights="weight")},
    "counted clusters": {"cluster": ["family", "arm"], "y": surv(counts="count")},
    "plain weights": {"y": surv(weights="weight"), "robust": False},
    "selector": {"covariates": cs.by_name("x", "z"), "strata": cs.starts_with("si")},
    "terms": {
        "covariates": [
            rs.spline("x", knots=[-0.5, 0.5]),
            rs.categorical("site", reference=2),
            rs.interaction("z", "arm"),
        ]
    },
    "product": {"covariates": ["x", rs.interaction("x", "z")]},
}


@both_ways
@pytest.mark.parametrize("options", COX_OPTIONS)
def test_cox_options(tied, options):
    actual, expected = check(
        cox, data := cohort(tied, 9000), memory="2.5MB", **COX_OPTIONS[options]
    )
    assert_same(actual.baseline_hazard("mean"), expected.baseline_hazard("mean"))
    assert_same_scores(actual.model, expected.model, data)


@both_ways
@pytest.mark.parametrize("dtype", [pl.Categorical, pl.Enum(["d", "unused", "a", "c", "b"])])
def test_categories(tied, dtype):
    data = cohort(tied).cast({"arm": dtype})
    check(rs.cox, data, Y, ["x", "arm"])
    check(cox, data, strata="arm")
    check(rs.logrank, data, Y, "arm")


def shifted(data, where, by):
    """Multiples of 1/64 are shifted without rounding."""
    return data.with_columns(x=(x * 64).round() / 64 + by * where)


SHIFTS = {
    "everywhere": (pl.lit(True), None),
    "in one stratum": (pl.col("site") == 1, "site"),
    "in later rows": (time > 5, None),
}
start_stop = partial(cox, y=surv(entry="entry"), robust=True)


@both_ways
@pytest.mark.parametrize("shift", SHIFTS)
def test_shifted_rows(tied, shift):
    where, strata = SHIFTS[shift]
    data = large.visits(cohort(tied, 7000))
    expected = start_stop(shifted(data, where, 0), strata=strata)
    assert_same(start_stop(stream(shifted(data, where, 3000)), strata=strata), expected)


@pytest.mark.parametrize("shift", SHIFTS)
def test_a_shift_of_1e8(shift):
    """A float's spacing at 1e8 is 1.5e-8, so the mean of the rows that cross a range needs more."""
    where, strata = SHIFTS[shift]
    data = large.visits(cohort(False, 7000))
    expected = start_stop(shifted(data, where, 0), strata=strata)
    actual = start_stop(stream(shifted(data, where, 1e8)), strata=strata)
    for name in ("estimate", "std_error"):
        assert_close(actual.coefficients[name], expected.coefficients[name], rtol=1e-9)


@both_ways
@pytest.mark.parametrize("add", [large.first_outlier, large.outliers])
def test_outlying_rows(tied, add):
    data = add(cohort(tied))
    assert_same(start_stop(stream(data)), start_stop(data))


def test_a_few_rows():
    fit = rs.cox(stream(D), rs.Surv("t", "e"), ["x"])
    assert fit.coefficients["estimate"][0] == to_digits(D_BETA)


@both_ways
def test_terms_without_an_estimate(tied):
    data = cohort(tied).with_columns(twice=2 * x, spared=~large.event & (row % 50 == 0))
    with pytest.warns(rs.DataWarning, match="aliased"):
        fit = rs.cox(stream(data), Y, ["x", "twice"])
    assert_same(fit.coefficients.head(1)[:, :3], rs.cox(data, Y, ["x"]).coefficients[:, :3])
    with pytest.warns(rs.ConvergenceWarning, match="'spared' is unbounded"):
        rs.cox(stream(data), Y, ["x", "spared"])


@pytest.mark.parametrize("outcome", ["id", "all masses", "missing", "dates", "one cause"])
def test_aft_outcomes(outcome):
    case = OUTCOMES[outcome]
    check(rs.aft, case.data(tied=False), case.y, ["x", "arm"], robust=outcome == "id" or None)


@pytest.mark.parametrize("distribution", ["weibull", "exponential", "lognormal", "loglogistic"])
def test_aft_distributions(distribution):
    data, aft = cohort(True), partial(rs.aft, distribution=distribution)
    interval = rs.Surv.interval(time - 1, pl.when("event").then(time))
    check(aft, data, interval, [rs.spline("x", knots=[0])], offset="z", cluster="family")
    check(aft, data, Y)


def test_aft_far_from_the_origin():
    data = cohort(False).with_columns(time * 1e9, x + 1e4)
    assert_same(rs.aft(stream(data), Y, ["x"]), rs.aft(data, Y, ["x"]))


@both_ways
def test_fits_pickle_and_compare(tied):
    data = cohort(tied)
    for fit in (rs.cox, rs.aft):
        smaller, larger = (fit(stream(data), Y, terms) for terms in (["x"], ["x", "arm"]))
        expected = fit(data, Y, ["x", "arm"])
        assert_same(pickle.loads(pickle.dumps(larger)), expected, data)
        assert_same(
            rs.compare_fits(smaller, larger), rs.compare_fits(fit(data, Y, ["x"]), expected)
        )
        with pytest.raises(rs.DataError):
            rs.compare_fits(fit(stream(data.with_columns(time + 1)), Y, ["x"]), larger)


@pytest.mark.parametrize("strata", [None, "site"])
def test_a_model_too_large_to_keep_is_built_on_a_grid(strata):
    data, fit = cohort(False), partial(cox, y=surv(entry="entry"), strata=strata)
    actual, expected = fit(stream(data, "100kB")), fit(data)
    assert_same(actual, expected, data)
    scores = (data.select(f.model_at([20, 3]).survival(3)) for f in (actual, expected))
    assert_same(*scores)
    for needs_model in (lambda: actual.model, pickle.loads(pickle.dumps(actual)).baseline_hazard):
        with pytest.raises(rs.DataError, match=r"model_at\(times\)"):
            needs_model()


def test_rows_may_come_in_another_order_each_pass():
    data = cohort(True)
    shuffled = data.lazy().map_batches(lambda rows: rows.sample(fraction=1, shuffle=True))
    assert_same(cox(stream(shuffled, reread=True), robust=True), cox(data, robust=True))


def test_results_do_not_depend_on_the_number_of_threads():
    script = """
import riskset as rs
from support.large import cohort, surv
y = surv(entry="entry", weights="weight")
for tied, rows, memory in [(True, 150_000, "100MB"), (False, 13_000, "2MB")]:
    source = rs.stream(cohort(tied, rows), memory=memory)
    print(rs.cox(source, y, ["x"], cluster="family").covariance.tolist())
"""
    paths = os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])
    one, five = (
        subprocess.check_output(
            [sys.executable, "-c", script],
            env=os.environ | {"POLARS_MAX_THREADS": threads, "PYTHONPATH": paths},
        )
        for threads in "15"
    )
    assert one == five


def test_an_expression_may_look_at_all_rows():
    check(rs.logrank, cohort(True), Y, x > x.mean())


@pytest.mark.parametrize("estimator", [rs.kaplan_meier, cox, rs.aft], ids=["curve", "cox", "aft"])
@pytest.mark.parametrize("y", [Y, surv(id="row")], ids=["rows", "subjects"])
def test_errors_number_rows_as_the_source_does(estimator, y):
    for value, words in [(-4.0, "-4"), (None, "at least 1 missing")]:
        data = cohort(True).with_columns(time=pl.when(row == 9876).then(value).otherwise(time))
        with pytest.raises(rs.DataError) as caught:
            estimator(stream(data), y=y)
        assert_mentions(caught, "'time'", "row 9876", words)


def test_overlapping_rows_in_different_pieces_are_found():
    data = cohort(True).with_columns(pl.when(row == 12_000).then(7).otherwise(row).alias("id"))
    with pytest.raises(rs.DataError) as expected:
        rs.kaplan_meier(data, surv(id="id", entry=pl.lit(0)))
    with pytest.raises(rs.DataError) as caught:
        rs.kaplan_meier(stream(data), surv(id="id", entry=pl.lit(0)))
    assert str(caught.value) == str(expected.value)


REFUSALS = {
    "large curve": (lambda s: rs.kaplan_meier(s, Y), "2 MB. Round the times.*raise memory="),
    "large table": (lambda s: rs.risk_table(s, Y), "use life_table"),
    "large incidence": (lambda s: rs.cumulative_incidence(s, causes(entry="entry")), "pair of"),
    "large robust test": (lambda s: rs.logrank(s, surv(weights="weight"), "arm"), "with cox"),
    "clustered curve": (lambda s: rs.kaplan_meier(s, Y, cluster="family"), "cluster=.*Collect"),
    "clustered test": (lambda s: rs.logrank(s, Y, "arm", cluster="family"), "cluster="),
    "subjects": (lambda s: rs.cumulative_incidence(s, causes(id="row")), "id="),
    "weighted subjects": (
        lambda s: rs.life_table(s, surv(id="row", weights="weight"), [0, 1]),
        "id=",
    ),
    "tolerance": (lambda s: cox(s, y=surv(tolerance=1e-3)), "Round the times"),
    "levels": (lambda s: rs.cox(s, Y, [rs.categorical("row")]), "as strata"),
    "residuals": (lambda s: cox(s).residuals(), "residuals needs all rows.*sample"),
    "pairwise": (lambda s: rs.pairwise_logrank(s, Y, "arm"), "cannot take a stream"),
    "fine_gray": (lambda s: rs.fine_gray(s, causes(), ["x"], cause=1), "cannot take a stream"),
    "absent column": (lambda s: rs.cox(s, Y, ["xx"]), "no column 'xx'"),
    "absent key": (lambda s: rs.kaplan_meier(s, Y, by="arms"), "Did you mean 'arm'"),
    "absent cause": (lambda s: rs.logrank(s, causes().cause(9), "arm"), "no row ends in cause 9"),
    "no events": (lambda s: cox(s, y=rs.Surv("time", row < 0)), "no events"),
    "all dropped": (lambda s: cox(s, y=rs.Surv(time * np.nan, missing="drop")), "no rows are left"),
    "no mass": (lambda s: rs.risk_table(s, surv(counts=row * 0)), "no rows"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_refusals(name):
    call, words = REFUSALS[name]
    with pytest.raises(rs.DataError, match=words):
        call(stream(cohort(False)))


def test_too_many_events_at_one_of_many_times_are_refused():
    data = cohort(False, 20_000).with_columns(time=time.clip(None, 2.0), event=True)
    with pytest.raises(rs.DataError, match=r"share one time.*raise memory="):
        cox(stream(data))


@pytest.mark.parametrize("estimator", [rs.kaplan_meier, cox, rs.aft], ids=["curve", "cox", "aft"])
@pytest.mark.parametrize("y", [Y, surv(id="row")], ids=["rows", "subjects"])
def test_no_rows(estimator, y):
    with pytest.raises(rs.DataError, match="no rows"):
        estimator(stream(cohort(True).clear()), y=y)


def test_the_arguments_of_stream():
    sizes = {"1GB": 10**9, "1.5 kb": 1500, "2MiB": 2**21, 77: 77}
    assert {size: stream(D, size).memory for size in sizes} == sizes
    for size in ("much", "0GB", -1, True, 1.5):
        with pytest.raises(rs.DataError, match="memory must be"):
            stream(D, size)
    with pytest.raises(rs.DataError, match="reread must be"):
        stream(D, reread="yes")
    with pytest.raises(rs.DataError, match="scan_parquet"):
        rs.stream("rows.parquet")


@pytest.mark.parametrize("tied", [True, False])
@pytest.mark.parametrize(
    "run",
    [
        lambda data, y: rs.cox(data, y, "x").coefficients["estimate", "std_error"],
        lambda data, y: rs.aft(data, y, "x").coefficients["estimate", "std_error"],
        lambda data, y: rs.kaplan_meier(data, y).at([0.3, 1])["survival", "std_error"],
    ],
)
@pytest.mark.filterwarnings("ignore:survival falls to 0")
def test_the_rule_on_weights_is_for_the_whole(run, tied):
    rng, n = np.random.default_rng(0), 9000
    time = np.ceil(rng.exponential(size=n) * 20) / 20 if tied else rng.exponential(size=n)
    weight = np.where(np.arange(n) < 5000, 1e-160, 1.0)
    data = pl.DataFrame({"time": time, "x": rng.normal(size=n), "w": weight})
    y, memory = rs.Surv("time", weights="w"), "4MB"
    assert_close(run(rs.stream(data, memory=memory), y).to_numpy(), run(data, y).to_numpy())
    with pytest.raises(rs.DataError, match="largest weight in column 'w' is 1e-160"):
        run(rs.stream(data[:5000], memory=memory), y)


@pytest.mark.parametrize("length", [3, 300, 20_000])
def test_a_chain_of_near_ties_gives_the_in_memory_answer_or_is_refused(length):
    rng, n = np.random.default_rng(1), 20_000
    link = rng.integers(0, length, n)
    time = (1.5 + rng.integers(0, 5, n)) * (1 + 0.6e-12 * link)
    data = pl.DataFrame({"time": time, "event": link % 3 > 0, "x": rng.normal(size=n) + link % 2})
    y = rs.Surv("time", "event")
    for run in (
        lambda rows: rs.cox(rows, y, "x").coefficients["estimate"][0],
        lambda rows: rs.logrank(rows, y, pl.col("x") > 0).statistic,
    ):
        try:
            found = run(rs.stream(data, memory="3MB"))
        except rs.DataError as error:
            found = str(error)
        if isinstance(found, str):
            assert "form a chain" in found
        else:
            assert_close(found, run(data))


def test_a_stream_needs_only_the_stable_part_of_polars(monkeypatch):
    monkeypatch.delattr(pl.LazyFrame, "collect_batches")
    data = pl.DataFrame({"time": np.arange(10_000) % 50})
    assert rs.risk_table(rs.stream(data, memory="1MB"), rs.Surv("time")).equals(
        rs.risk_table(data, rs.Surv("time"))
    )
