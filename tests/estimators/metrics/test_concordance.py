"""Harrell's and Uno's C."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from scipy import stats

import riskset as rs
from support import oracles
from support.cohorts import GRIDS, LARGE, cohort, repeated, split
from support.compare import assert_close, assert_fields
from support.oracles import Rows
from support.oracles.metrics import weighted_concordance
from support.references import each_reference
from support.studies import outcome_columns, study
from support.tiny import D, frame

Y = rs.Surv("t", "e")
PAIRS = ["concordant", "discordant", "tied_risk", "tied_time"]
REPORTED = ["estimate", "std_error", *PAIRS]


@each_reference("concordance")
def test_agrees_with_r(case):
    y = rs.Surv(**outcome_columns(case["study"]), id=case["id"], missing="drop")
    result = rs.concordance(study(case["study"]), y, risk=case["risk"], strata=case["strata"])
    assert_fields(result, {name: case[name] for name in REPORTED})


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("entry", [None, "entry"])
@pytest.mark.parametrize("strata", [None, "stratum"])
@pytest.mark.parametrize("risk", ["risk", "x2"])
def test_equals_the_definition(grid, entry, strata, risk):
    data = cohort(400, grid=grid)
    result = rs.concordance(data, rs.Surv("time", "event", entry=entry), risk=risk, strata=strata)
    rows = Rows.of(data, entry=entry)
    assert_fields(result, oracles.concordance(rows, data[risk], strata=strata and data[strata]))


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(("entry", "strata"), [(None, None), ("entry", "stratum")])
def test_equals_the_definition_on_many_rows(grid, entry, strata):
    # Few events, because the oracle's work is rows times events.
    data = cohort(LARGE, grid=grid, event_share=0.015).with_columns(pl.col("risk").round(4))
    result = rs.concordance(data, rs.Surv("time", "event", entry=entry), risk="risk", strata=strata)
    rows = Rows.of(data, entry=entry)
    expected = oracles.concordance(rows, data["risk"], strata=strata and data[strata])
    assert_fields(result, expected, rtol=1e-11)


def test_without_censoring_or_ties_it_is_kendalls_tau():
    n = 120_000
    data = cohort(n, grid="continuous").with_columns(pl.col("time").rank("ordinal"))
    result = rs.concordance(data, rs.Surv("time"), risk="risk")
    assert result.concordant + result.discordant == n * (n - 1) // 2 > 2**32
    assert_close(result.estimate, (1 - stats.kendalltau(data["time"], data["risk"]).statistic) / 2)


def test_a_risk_that_changes_over_a_subjects_rows():
    data = split(cohort(400), 20.0).with_columns(pl.col("risk") * (1 + pl.col("entry")))
    result = rs.concordance(data, rs.Surv("time", "event", entry="entry", id="id"), risk="risk")
    rows = Rows.of(data, entry="entry")
    assert_fields(result, oracles.concordance(rows, data["risk"], subjects=data["id"]))


def test_every_kind_of_pair():
    result = rs.concordance(frame(t=[2, 2, 2, 5], e=[1, 1, 0, 0], r=[3, 1, 2, 1]), Y, risk="r")
    assert result.estimate == 0.625
    assert [getattr(result, name) for name in PAIRS] == [2, 1, 1, 1]


@pytest.mark.parametrize(("strata", "expected"), [("s", 1), (None, 1 / 3)])
def test_pairs_stay_within_strata(strata, expected):
    data = frame(t=[1, 2, 3, 4], r=[2, 1, 4, 3], s=[1, 1, 2, 2])
    assert_close(rs.concordance(data, rs.Surv("t"), risk="r", strata=strata).estimate, expected)


@pytest.mark.parametrize(("risk", "expected"), [(-pl.col("t"), 1), (pl.col("t"), 0)])
def test_a_higher_risk_means_an_earlier_event(risk, expected):
    assert_fields(rs.concordance(D, Y, risk=risk), {"estimate": expected, "std_error": 0})


def test_zeros_of_either_sign_are_tied():
    result = rs.concordance(frame(t=[1, 2, 3], r=[0.0, -0.0, 0.0]), rs.Surv("t"), risk="r")
    assert_fields(result, {"estimate": 0.5, "tied_risk": 3})


def test_risks_that_differ_in_the_last_bit_are_not_tied():
    result = rs.concordance(frame(t=[1, 2], r=[0.1 + 0.2, 0.3]), rs.Surv("t"), risk="r")
    assert_fields(result, {"concordant": 1, "tied_risk": 0})


@pytest.mark.parametrize("events", [[0, 0], [1, 1]], ids=["no events", "dying together"])
@pytest.mark.filterwarnings("ignore:there are no events")
def test_no_comparable_pairs(events):
    result = rs.concordance(frame(t=[1, 1], e=events, r=[1, 2]), Y, risk="r")
    assert (result.estimate, result.std_error) == (None, None)
    assert "nan" not in str(result).lower()


@each_reference("concordance_options")
def test_options_agree_with_r(case):
    weights = 1 / 2 + pl.col("age").abs() / 70 if case["weighted"] else None
    y = rs.Surv(**outcome_columns(case["study"]), id=case["id"], weights=weights, missing="drop")
    options = {name: case[name] for name in ("risk", "strata", "cluster", "method", "tau")}
    result = rs.concordance(study(case["study"]), y, **options)
    # On start/stop rows, R goes on counting tied times after its ymax.
    differs = "tied_time" if case["tau"] and "entry" in study(case["study"]) else None
    assert_fields(result, {name: case[name] for name in REPORTED if name != differs})


def by_every_pair(data, *, entry=None, strata=None, cluster="id", method="harrell", tau=None):
    return weighted_concordance(
        Rows.of(data, entry=entry),
        data["w"].to_numpy(),
        data["risk"].to_numpy(),
        strata=data[strata].to_numpy() if strata else np.zeros(data.height),
        clusters=data[cluster].to_numpy(),
        uno=method == "uno",
        tau=np.inf if tau is None else tau,
    )


each_method = pytest.mark.parametrize(
    ("method", "entry"), [("harrell", None), ("harrell", "entry"), ("uno", None)]
)


@each_method
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("plain", [True, False], ids=["plain", "strata-cluster-tau"])
def test_options_equal_the_definition(method, entry, grid, weights, plain):
    data = cohort(250, grid=grid).with_columns(
        pl.col("risk").round(2), w=pl.col("offset").exp() if weights else 1.0, c=pl.col("id") % 23
    )
    tau = data.filter("event")["time"].quantile(0.7, "nearest")
    options = {"method": method} | (
        {} if plain else {"strata": "stratum", "cluster": "c", "tau": tau}
    )
    y = rs.Surv("time", "event", entry=entry, weights=weights)
    result = rs.concordance(data, y, risk="risk", **options)
    assert_fields(result, by_every_pair(data, entry=entry, **options), rtol=1e-11)


@each_method
@pytest.mark.parametrize("cluster", [None, "group"])
def test_weighted_counts_equal_repeated_rows(method, entry, cluster):
    data, outcome = cohort(300), {"entry": entry, "weights": pl.col("offset").exp()}
    options = {"risk": "risk", "method": method, "cluster": cluster, "tau": 30}
    expected = rs.concordance(repeated(data), rs.Surv("time", "event", **outcome), **options)
    result = rs.concordance(data, rs.Surv("time", "event", counts="count", **outcome), **options)
    assert_fields(result, {name: getattr(expected, name) for name in REPORTED}, rtol=1e-11)


@pytest.mark.parametrize("size", [2, 100, 30_000])
@pytest.mark.parametrize("weights", [None, "w"])
def test_many_rows_in_strata_equal_the_sum_over_parts(size, weights):
    data = cohort(LARGE).with_columns(stratum=pl.col("id") // size, w=pl.col("offset").exp())
    y, options = rs.Surv("time", "event", weights=weights), {"risk": "risk", "strata": "stratum"}
    parts = [rs.concordance(part, y, **options) for part in data.iter_slices(30_000)]
    expected = {name: sum(getattr(part, name) for part in parts) for name in PAIRS}
    assert_fields(rs.concordance(data, y, **options), expected, rtol=1e-11)


@pytest.mark.parametrize("entry", [None, "entry"])
def test_weights_of_very_different_sizes_lose_nothing(entry):
    data = cohort(200).with_columns(w=10.0 ** (pl.col("offset") * 60))
    result = rs.concordance(data, rs.Surv("time", "event", entry=entry, weights="w"), risk="risk")
    expected = by_every_pair(data, entry=entry)
    assert_fields(result, {name: expected[name] for name in PAIRS}, rtol=1e-12, atol=0)


def test_weighted_rows_that_never_meet_make_no_pair():
    data = cohort(300).with_columns(entry="id", time=pl.col("id") + 1, w=pl.col("offset").exp())
    result = rs.concordance(data, rs.Surv("time", entry="entry", weights="w"), risk="risk")
    assert [getattr(result, name) for name in REPORTED] == [None, None, 0, 0, 0, 0]


def test_without_censoring_unos_c_is_harrells():
    data, y = cohort(300), rs.Surv("time")
    expected = rs.concordance(data, y, risk="risk")
    result = rs.concordance(data, y, risk="risk", method="uno")
    assert_fields(result, {name: getattr(expected, name) for name in REPORTED})


def test_unos_weights_by_hand():
    # G is 1 before time 1, where the event leaves first, and 3/4 from then on.
    data = frame(t=[1, 1, 2, 3, 4], e=[1, 0, 1, 0, 0], r=[5, 1, 2, 3, 1])
    result = rs.concordance(data, Y, risk="r", method="uno")
    assert_fields(result, {"concordant": 4 + 16 / 9, "discordant": 16 / 9, "estimate": 13 / 17})
    assert "Uno" in str(result)


def test_tau_includes_its_own_time_within_the_tolerance():
    data = frame(t=[0.1 + 0.2, 0.5, 1], r=[3, 1, 2])
    assert rs.concordance(data, rs.Surv("t"), risk="r", tau=0.3).concordant == 2
    assert rs.concordance(data, rs.Surv("t"), risk="r", tau=0.29).estimate is None


@pytest.mark.parametrize("method", ["harrell", "uno"])
def test_tau_past_follow_up_gives_no_estimate_unless_all_have_had_the_event(method):
    data = frame(t=[1, 2, 3], e=[1, 1, 0], r=[3, 2, 1])
    assert rs.concordance(data, Y, risk="r", method=method, tau=3).estimate == 1
    assert rs.concordance(data, rs.Surv("t"), risk="r", method=method, tau=9).estimate == 1
    with pytest.warns(rs.DataWarning, match="tau=3.5"):
        result = rs.concordance(data, Y, risk="r", method=method, tau=3.5)
    assert (result.estimate, result.std_error) == (None, None)


def test_unos_c_needs_every_stratum_followed_until_tau():
    data = frame(t=[1, 2, 1, 9], e=[1, 0, 1, 0], r=[2, 1, 2, 1], s=[1, 1, 2, 2])
    assert rs.concordance(data, Y, risk="r", strata="s", tau=5).estimate == 1
    with pytest.warns(rs.DataWarning, match="in a stratum"):
        assert rs.concordance(data, Y, risk="r", strata="s", tau=5, method="uno").estimate is None


def test_one_cluster_gives_no_error():
    result = rs.concordance(D, Y, risk="z", cluster=pl.lit(1))
    assert (result.estimate, result.std_error) == (rs.concordance(D, Y, risk="z").estimate, None)


def test_unos_c_refuses_an_entry_date():
    days = [dt.date(2020, 1, day) for day in (1, 2, 9)]
    data = pl.DataFrame({"a": days[:1], "b": days[1:2], "c": days[2:], "r": [1]})
    with pytest.raises(rs.DataError, match=r"uno.*entry="):
        rs.concordance(data, rs.Surv.from_dates("a", "c", entry="b"), risk="r", method="uno")


@pytest.mark.parametrize(
    ("argument", "value"), [("method", "gonen"), ("tau", -1), ("tau", float("nan")), ("tau", "1")]
)
def test_a_bad_option_is_named(argument, value):
    with pytest.raises(rs.DataError, match=argument):
        rs.concordance(D, Y, risk="z", **{argument: value})
