"""Fine-Gray regression: against cmprsk and its definition, and on hard data."""

import pickle

import numpy as np
import polars as pl
import pytest
from polars import col

import riskset as rs
from support.cohorts import COVARIATES, GRIDS, LARGE, chunked, repeated, shuffled, with_value
from support.compare import assert_close, assert_columns, assert_covariance, assert_fields
from support.competing import competing_cohort, competing_study, outcome_of_study
from support.oracles import competing as oracle
from support.references import each_reference
from support.tiny import D_BETA, D

Y = rs.Surv.competing("time", "cause")
# D, with its events at 4 and 5 turned into competing ones.
C = D.select("x", "z", "s", time="t", cause=pl.Series([1, 1, 0, 2, 2, 0, 1, 1]))


def fit_of(data, covariates=COVARIATES, y=Y, **options):
    return rs.fine_gray(data, y, covariates, cause=1, **options)


def assert_same_fit(found, expected, rtol=1e-9):
    assert_columns(
        found.coefficients, expected.coefficients["estimate", "std_error"].to_dict(), rtol=rtol
    )


def assert_is_the_maximum(fit, data, covariates, *, weights=None, **roles):
    """The oracle's score is 0 at the estimates, and its sandwich is the fit's."""
    beta, parts = fit.coefficients["estimate"].to_numpy(), []
    layers = data.partition_by(roles["strata"]) if "strata" in roles else [data]
    for rows in layers:
        weight = rows[weights].to_numpy() if weights else np.ones(rows.height)
        offset = rows[roles["offset"]].to_numpy() if "offset" in roles else 0
        columns = (rows["time"].to_numpy(), rows["cause"].to_numpy(), rows[covariates].to_numpy())
        part = oracle.fine_gray(
            *columns, beta, weight=weight, offset=offset, together="censoring_ties" in roles
        )
        parts.append(part | {"influence": part["influence"] * weight[:, None]})
    inverse = np.linalg.inv(sum(part["information"] for part in parts))
    influence = np.concatenate([part["influence"] for part in parts])
    if "cluster" in roles:
        cluster = pl.concat(layers)[roles["cluster"]].to_numpy()
        influence = np.array([influence[cluster == c].sum(axis=0) for c in np.unique(cluster)])
    covariance = inverse @ influence.T @ influence @ inverse
    step = inverse @ sum(part["score"] for part in parts)
    assert np.abs(step / np.sqrt(np.diag(covariance))).max() < 1e-9
    assert_covariance(fit.covariance, covariance)
    assert_close(fit.log_likelihood, sum(part["log_likelihood"] for part in parts))
    assert_close(fit.wald.statistic, beta @ np.linalg.solve(covariance, beta), rtol=1e-7)


@each_reference("fine_gray")
def test_agrees_with_crr(case):
    data, y = competing_study(case["study"]), outcome_of_study(case["study"])
    fit = rs.fine_gray(data, y, case["covariates"], cause=case["cause"], censoring_ties="together")
    assert_close(fit.coefficients["estimate"], case["estimate"], rtol=1e-7)
    assert_covariance(fit.covariance, np.array(case["covariance"]), rtol=1e-7)
    assert_fields(fit, {name: case[name] for name in ("log_likelihood", "null_log_likelihood")})


@each_reference("finegray")
def test_agrees_with_finegray(case):
    data, y = competing_study(case["study"]), outcome_of_study(case["study"])
    fit = rs.fine_gray(data, y, ["age", "sex"], cause=case["cause"])
    assert_close(fit.coefficients["estimate"], case["estimate"], rtol=1e-7)


def test_the_variance_is_that_of_the_derivatives_by_each_weight():
    data = competing_cohort(60).with_columns(col("time") // 200, one=1.0)
    y, step = rs.Surv.competing("time", "cause", weights="one"), 1e-5

    def estimates(row, change):
        moved = data.with_columns(one=1 + change * (pl.int_range(60) == row))
        return fit_of(moved, y=y).coefficients["estimate"].to_numpy()

    slopes = np.array([estimates(row, step) - estimates(row, -step) for row in range(60)]) / (
        2 * step
    )
    assert data["time"].n_unique() < 20
    assert_covariance(fit_of(data).covariance, slopes.T @ slopes, rtol=1e-6)


def test_censoring_seen_after_a_day_s_events_brings_no_bias():
    rng, n = np.random.default_rng(0), 200_000
    x, own = rng.integers(0, 2, n), rng.random(n) < 0.4
    day, censoring = np.where(own, rng.integers(1, 7, n), 6 - 5 * x), rng.geometric(0.25, n)
    cause = np.where(day <= censoring, 2 - own, 0)
    data = pl.DataFrame({"x": x, "time": np.minimum(day, censoring), "cause": cause})
    assert abs(fit_of(data, "x").coefficients["z"][0]) < 3
    assert fit_of(data, "x", censoring_ties="together").coefficients["z"][0] < -8


@pytest.mark.parametrize("times", ["few", "days", "continuous"])
@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize(
    "roles",
    [
        {},
        {"censoring_ties": "together"},
        {"cluster": "family"},
        {"strata": "group", "offset": "offset", "cluster": "id"},
    ],
)
def test_agrees_with_the_definition(times, weights, roles):
    data = competing_cohort(200, grid="continuous" if times == "continuous" else "days")
    if times == "few":
        data = competing_cohort(5000).with_columns(col("time") // 400)
    fit = fit_of(data, y=rs.Surv.competing("time", "cause", weights=weights), **roles)
    assert_is_the_maximum(fit, data, COVARIATES, weights=weights, **roles)


@pytest.mark.parametrize("grid", ["days", "continuous"])
@pytest.mark.parametrize("ties", [{}, {"censoring_ties": "together"}])
def test_competing_events_and_censorings_before_the_cause_s_first_event(grid, ties):
    data = competing_cohort(400, grid=grid)
    is_early = (col("cause") == 1) & (col("time") < col("time").median())
    data = data.with_columns(cause=pl.when(is_early).then(2).otherwise("cause"))
    fit = fit_of(data, strata="group", **ties)
    assert_is_the_maximum(fit, data, COVARIATES, strata="group", **ties)


def test_strata_that_end_anywhere_among_thousands_of_event_times():
    data = competing_cohort(5000, grid="continuous").with_columns(
        site=pl.int_range(5000).sqrt() // 4
    )
    assert_is_the_maximum(fit_of(data, strata="site"), data, COVARIATES, strata="site")


def test_a_category_with_many_levels_equals_its_indicators():
    data = competing_cohort(5000).with_columns(col("time") // 400, level=pl.int_range(5000) % 20)
    indicators = data.select("level").to_dummies()[:, 1:]
    names = sorted(indicators.columns, key=lambda name: int(name[6:]))
    expected = fit_of(data.hstack(indicators), ["x1", *names])
    assert_same_fit(fit_of(data, ["x1", rs.categorical("level")]), expected)


@pytest.mark.parametrize("width", [1, 4, 5, 17])
@pytest.mark.parametrize("unit", [1, 20])
def test_any_number_of_covariates(width, unit):
    x = pl.DataFrame(np.random.default_rng(0).normal(size=(300, width)))
    data = competing_cohort(300).with_columns(col("time") // unit, *x)
    assert_is_the_maximum(fit_of(data, x.columns), data, x.columns)


@pytest.mark.parametrize("grid", ["days", "continuous"])
def test_without_competing_events_it_is_cox_regression(grid):
    data = competing_cohort(LARGE, grid=grid).with_columns(cause=col("event").cast(pl.Int8))
    fit, cox = fit_of(data), rs.cox(data, rs.Surv("time", "event"), COVARIATES, ties="breslow")
    assert_close(fit.coefficients["estimate"], cox.coefficients["estimate"])
    assert_close(fit.log_likelihood, cox.log_likelihood, rtol=1e-12)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("cluster", [None, "family"])
def test_rewriting_the_rows_changes_nothing(grid, cluster):
    data = competing_cohort(500, grid=grid)
    expected = fit_of(repeated(data), cluster=cluster)
    y = rs.Surv.competing("time", "cause", counts="count", id="id")
    for rows in (data, shuffled(data), chunked(data)):
        fit = fit_of(rows, y=y, cluster=cluster)
        assert_same_fit(fit, expected)
        assert_fields(fit, {n: getattr(expected, n) for n in ("n", "n_events", "n_competing")})


def test_a_shift_changes_nothing():
    expected = fit_of(C, ["x"])
    assert_same_fit(fit_of(C.with_columns(col("x") + 1e6), ["x"]), expected)
    assert_same_fit(fit_of(C.with_columns(o=1e8), ["x"], offset="o"), expected)


def test_a_shift_in_one_stratum_changes_nothing():
    data = competing_cohort(300)
    shifted = data.with_columns(col("x2") + 1e8 * col("stratum"))
    assert_same_fit(fit_of(shifted, strata="stratum"), fit_of(data, strata="stratum"))


@pytest.mark.parametrize("x", [5000.0, 1e8])
def test_an_outlier_that_is_the_first_event_changes_nothing(x):
    outlier = pl.DataFrame({"x": [x], "time": [0.5], "cause": [1]})
    plain = pl.concat([D.select("x", time="t", cause="e"), outlier])
    assert_close(fit_of(plain, ["x"]).coefficients["estimate"], [D_BETA], rtol=1e-7)
    assert_same_fit(fit_of(pl.concat([C[outlier.columns], outlier]), ["x"]), fit_of(C, ["x"]))


@pytest.mark.parametrize("x", [-5000.0, 5000.0])
@pytest.mark.parametrize("cause", [0, 1, 2])
@pytest.mark.parametrize("time", [0.0, 1.0, 99.0])
@pytest.mark.parametrize("unit", [1, 10])
def test_an_outlier_anywhere_gives_the_maximum(x, cause, time, unit):
    data = competing_cohort(100).with_columns((col("time") / unit).ceil())
    for column, value in {"x1": x, "cause": cause, "time": time}.items():
        data = with_value(data, column, 0, value)
    assert_is_the_maximum(fit_of(data), data, COVARIATES)


def test_redundant_terms_are_aliased():
    data = C.with_columns(mirror=1 - col("x"), constant=0.1)
    with pytest.warns(rs.DataWarning, match="aliased"):
        fit = fit_of(data, ["x", "mirror", "constant"])
    assert fit.coefficients["status"].to_list() == ["ok", "aliased", "aliased"]
    assert_close(fit.coefficients["std_error"][:1], fit_of(C, ["x"]).coefficients["std_error"])
    assert fit.wald.df == 1


@pytest.mark.parametrize("grid", ["days", "continuous"])
def test_a_level_without_the_cause_is_unbounded(grid):
    data = competing_cohort(2000, grid=grid).with_columns(spared=0.3 * (col("cause") == 2))
    with pytest.warns(rs.ConvergenceWarning, match="'spared' is unbounded"):
        fit = fit_of(data.with_columns(col("time").clip(0, 100)), ["x1", "spared"])
    assert fit.coefficients["status"].to_list() == ["ok", "unbounded"]
    assert fit.wald.statistic is None


def test_no_covariates_and_a_stratum_without_the_cause():
    data = C.with_columns(s=col("cause") == 2)
    fit = fit_of(data, [], strata="s")
    assert_close(fit.log_likelihood, -np.log(6 * 5 * 2 * 1))
    assert fit.coefficients.is_empty()


def test_the_result_pickles_prints_and_counts():
    y = rs.Surv.competing("time", "cause", missing="drop")
    fit = pickle.loads(pickle.dumps(fit_of(with_value(C, "x", 2, None), ["x"], y)))
    assert (fit.n, fit.n_events, fit.n_competing, fit.n_dropped) == (7, 4, 2, 1)
    assert fit.aic is fit.bic is None
    assert "Fine-Gray regression for cause 1" in str(fit)


def test_entry_and_a_lone_cluster_are_refused():
    with pytest.raises(rs.DataError, match="fine_gray does not support entry="):
        fit_of(C, ["x"], rs.Surv.competing("time", "cause", entry="x"))
    with pytest.raises(rs.DataError, match="'site' makes one cluster"):
        fit_of(C.with_columns(site=1), ["x"], cluster="site")
