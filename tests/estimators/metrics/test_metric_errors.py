"""Errors and intervals of the metrics, and the difference between two C statistics."""

import pickle

import numpy as np
import polars as pl
import pytest
from polars import col
from scipy import stats

import riskset as rs
from support.cohorts import GRIDS, repeated, with_value
from support.compare import assert_close, assert_columns, assert_fields
from support.competing import competing_cohort, competing_study
from support.oracles import scores as oracles
from support.references import each_reference
from support.studies import outcome_columns, study
from support.tiny import frame

Y = rs.Surv("time", "event")
ERRORS = ["std_error", "lower", "upper"]
each_outcome = pytest.mark.parametrize("cause", [None, 2])
each_design = pytest.mark.parametrize(
    ("weights", "cluster"), [(None, None), ("weight", None), (None, "family"), ("weight", "family")]
)


def scored(grid="days"):
    data = competing_cohort(120, grid=grid)
    return data.with_columns(guess=(1 / (1 + (-col("risk")).exp())).round(2))


def outcome(cause, **options):
    if cause is None:
        return rs.Surv("time", "event", **options)
    return rs.Surv.competing("time", "cause", **options)


def arrays(data, cause, weights, cluster):
    """Times, causes, masses and clusters, as the oracles take them."""
    causes = data["event"].cast(pl.Int64)
    if cause is not None:
        causes = causes + (data["event"] & (data["cause"] != cause)).cast(pl.Int64)
    mass = data[weights].to_numpy() if weights else np.ones(data.height)
    return data["time"].to_numpy(), causes.to_numpy(), mass, data[cluster or "id"].to_numpy()


def both_metrics(data, y, incidence, cause, **options):
    given = {"incidence": incidence} if cause else {"survival": [1 - one for one in incidence]}
    return {
        "brier": rs.brier_score(data, y, cause=cause, **given, **options).table,
        "auc": rs.auc(data, y, risk=incidence, cause=cause, **options).table,
    }


def assert_agrees_with_score(table, case, name, n):
    """Score divides by n − 1, and takes the influence on G from the Nelson-Aalen estimate."""
    assert_close(table[name], case["tied"][name][name])
    # Its errors of the Brier score change when ties are broken, although the score does not.
    for times in ["untied"] + ["tied"] * (name == "auc"):
        expected = case[times][name]
        assert_close(table[name], expected[name])
        assert_close(table["std_error"] * np.sqrt(n / (n - 1)), expected["std_error"], rtol=1e-3)
        assert_columns(table, {limit: expected[limit] for limit in ERRORS[1:]}, rtol=0, atol=1e-3)


@each_reference("score")
def test_agrees_with_risk_regression(case):
    cause, at, row = case["cause"], case["at"], pl.int_range(pl.len())
    data = (competing_study if cause else study)(case["study"])
    y = rs.Surv.competing("exit", "cause") if cause else rs.Surv("exit", "failed")
    hazard = col(case["risk"]) / col(case["risk"]).mean()
    incidence = [1 - 1 / (1 + hazard * time / at[-1] + row % 7 / 8) for time in at]
    for name, table in both_metrics(data, y, incidence, cause, at=at, level=0.95).items():
        assert_agrees_with_score(table, case, name, data.height)


@each_reference("external_validation")
def test_a_model_of_rotterdam_on_gbsg_agrees_with_r(case):
    terms = {"log_nodes": col("nodes").log(), "log_pgr": col("pgr").log1p()}
    terms |= {"grade_3": col("grade") == 3}
    died = (col("death") == 1) & (col("dtime") == col("rtime"))
    rotterdam = rs.datasets.load("rotterdam").filter(col("nodes") > 0)
    rotterdam = rotterdam.with_columns(**terms, rfstime="rtime", status=(col("recur") == 1) | died)
    gbsg, y = rs.datasets.load("gbsg").with_columns(**terms), rs.Surv("rfstime", "status")
    model = rs.cox(rotterdam, y, ["age", *terms, "hormon"]).model
    expected = {"estimate": case["concordance"], "std_error": case["std_error"]}
    assert_fields(rs.concordance(gbsg, y, risk=model), expected)
    brier = rs.brier_score(gbsg, y, survival=model, at=case["at"], level=0.95)
    assert_agrees_with_score(brier.table, case, "brier", gbsg.height)
    areas = rs.auc(gbsg, y, risk=model, at=case["at"], level=0.95)
    assert_agrees_with_score(areas.table, case, "auc", gbsg.height)


@pytest.mark.parametrize("grid", GRIDS)
@each_outcome
@each_design
def test_errors_are_the_derivatives_by_the_masses(grid, cause, weights, cluster):
    data, y = scored(grid), outcome(cause, weights=weights)
    time, causes, mass, clusters = arrays(data, cause, weights, cluster)
    at = [data["time"].quantile(q, "nearest") for q in (0.7, 0.3)]
    tables = both_metrics(data, y, [col("guess")] * 2, cause, at=at, level=0.9, cluster=cluster)
    for name, table in tables.items():
        for row in table.iter_rows(named=True):

            def metric(mass, name=name, at=row["time"]):
                return getattr(oracles, name)(time, causes, mass, data["guess"].to_numpy(), at)

            estimate, error = metric(mass), oracles.std_error(metric, mass, clusters)
            limits = np.clip(stats.norm.interval(0.9, estimate, error), 0, 1)
            expected = dict(zip([name, *ERRORS], [estimate, error, *limits], strict=True))
            assert_columns(row, expected, rtol=1e-10)


@each_outcome
@pytest.mark.parametrize("cluster", [None, "family"])
def test_counts_equal_repeated_rows(cause, cluster):
    def numbers(data, y):
        tables = both_metrics(data, y, [col("guess")], cause, at=9, level=0.95, cluster=cluster)
        options = {"cause": cause, "cluster": cluster, "method": "uno", "tau": 15}
        found = rs.compare_concordance(data, y, "guess", "x3", **options)
        return [*tables["brier"].row(0), *tables["auc"].row(0), found.difference, found.std_error]

    expected = numbers(repeated(scored()), outcome(cause))
    assert_close(numbers(scored(), outcome(cause, counts="count")), expected, rtol=1e-10)


def test_errors_come_only_with_a_level():
    plain, full = (rs.auc(scored(), Y, risk="risk", at=5, level=level) for level in (None, 0.9))
    assert plain.table.equals(full.table.drop(ERRORS))
    assert ("limits" in str(plain), "90% limits" in str(full)) == (False, True)
    with pytest.raises(rs.DataError, match=r"cluster= acts only .* level="):
        rs.auc(scored(), Y, risk="risk", at=5, cluster="family")
    with pytest.raises(rs.DataError, match="level must lie"):
        rs.brier_score(scored(), Y, survival="guess", at=5, level=95)


@each_outcome
def test_there_is_no_error_without_an_estimate_or_with_one_cluster(cause):
    data, y, guess = scored(), outcome(cause), [col("guess")]
    with pytest.warns(rs.DataWarning, match="null at 99"):
        late = both_metrics(data, y, guess, cause, at=99, level=0.95)
    lone = both_metrics(data, y, guess, cause, at=9, level=0.95, cluster=pl.lit(1))
    for name in late:
        assert late[name].row(0) == (99, None, None, None, None)
        assert [value is None for value in lone[name].row(0)] == [False] * 2 + [True] * 3


def test_after_all_events_the_brier_score_is_a_plain_mean():
    data = frame(t=[1, 2, 3, 4], s=[0.1, 0.2, 0.3, 0.9])
    table = rs.brier_score(data, rs.Surv("t"), survival="s", at=9, level=0.95).table
    assert_close(table["std_error"], [(data["s"] ** 2).std(ddof=0) / 2])
    assert table["lower"].item() == 0


def test_the_interval_of_c_is_normal_and_stays_within_0_and_1():
    found = rs.concordance(scored(), Y, risk="risk", level=0.8)
    limits = stats.norm.interval(0.8, found.estimate, found.std_error)
    assert_close([found.lower, found.upper], limits)
    assert "80% limits" in str(found)
    fit = rs.cox(scored(), Y, "risk").concordance
    assert_close([fit.lower, fit.upper], stats.norm.interval(0.95, fit.estimate, fit.std_error))
    data = frame(t=[1, 2, 3, 4], r=[4, 3, 1, 2])
    assert rs.concordance(data, rs.Surv("t"), risk="r").upper == 1
    assert rs.concordance(data, rs.Surv("t"), risk=-col("r")).lower == 0
    lone = rs.concordance(data, rs.Surv("t"), risk="r", cluster=pl.lit(1))
    assert (lone.lower, lone.upper) == (None, None)


@each_reference("concordance_difference")
def test_a_difference_agrees_with_r(case):
    name, cause = case["study"], case["cause"]
    if cause:
        data, y = competing_study(name), rs.Surv.competing("exit", "cause", missing="drop")
    else:
        data, y = study(name), rs.Surv(**outcome_columns(name), missing="drop")
    options = {key: case[key] for key in ("first", "second", "cause", "method", "tau")}
    found = rs.compare_concordance(data, y, **options)
    assert_close([found.first.estimate, found.second.estimate], case["estimates"])
    assert_close([found.first.std_error, found.second.std_error], case["std_errors"])
    difference, error = np.subtract(*case["estimates"]), case["std_error"]
    lower, upper = stats.norm.interval(0.95, difference, error)
    expected = {"difference": difference, "std_error": error, "lower": lower, "upper": upper}
    assert_fields(found, expected | {"p_value": 2 * stats.norm.sf(abs(difference) / error)})


@pytest.mark.parametrize("grid", ["days", "continuous"])
@pytest.mark.parametrize("method", ["harrell", "uno"])
@pytest.mark.parametrize(("strata", "tau"), [(None, None), ("stratum", 12)])
@each_outcome
@each_design
def test_c_and_its_difference_equal_the_definition(
    grid, method, strata, tau, cause, weights, cluster
):
    data, y = scored(grid), outcome(cause, weights=weights)
    time, causes, mass, clusters = arrays(data, cause, weights, cluster)
    keys = data[strata].to_numpy() if strata else 0 * causes
    pairs = oracles.pair_weights(time, causes, mass, keys, uno=method == "uno", tau=tau or np.inf)

    def c(mass, risk="guess"):
        return oracles.concordance(pairs, mass, data[risk].to_numpy())

    def difference(mass):
        return c(mass) - c(mass, "x2")

    options = {"strata": strata, "method": method, "tau": tau, "cluster": cluster, "cause": cause}
    found = rs.compare_concordance(data, y, "guess", "x2", **options)
    error = oracles.std_error(difference, mass, clusters)
    assert_fields(found, {"difference": difference(mass), "std_error": error}, rtol=1e-10)
    expected = {"estimate": c(mass), "std_error": oracles.std_error(c, mass, clusters)}
    for one in (found.first, rs.concordance(data, y, risk="guess", **options)):
        assert_fields(one, expected, rtol=1e-10)


def test_scores_in_one_order_have_no_test():
    found = rs.compare_concordance(scored(), Y, "risk", col("risk").exp())
    assert (found.difference, found.std_error, found.p_value) == (0, 0, None)
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_a_difference_past_follow_up_does_not_exist():
    with pytest.warns(rs.DataWarning, match="tau=99"):
        found = rs.compare_concordance(scored(), Y, "risk", "x1", tau=99)
    assert {found.difference, found.std_error, found.lower, found.upper, found.p_value} == {None}


def test_a_row_that_lacks_one_score_is_left_out_of_both():
    data = with_value(scored(), "x1", 7, None)
    with pytest.raises(rs.DataError, match=r"'x1'.*row 7"):
        rs.compare_concordance(data, Y, "risk", "x1")
    found = rs.compare_concordance(data, outcome(None, missing="drop"), "risk", "x1")
    assert found.n_dropped == 1
    assert_close(found.first.estimate, rs.concordance(data.drop_nulls(), Y, risk="risk").estimate)
