"""Accelerated failure time fits against R's survreg, and against the definition."""

import numpy as np
import polars as pl
import pytest
from polars import col

import riskset as rs
from support.cohorts import cohort, repeated, shuffled
from support.compare import assert_close, assert_covariance, assert_fields
from support.oracles.aft import jacobian, row_log_likelihoods
from support.references import each_reference
from support.studies import study
from support.visits import regular_visits

each_distribution = pytest.mark.parametrize(
    "distribution", ["weibull", "exponential", "lognormal", "loglogistic"]
)
Y = rs.Surv("time", "event")


def fit_reference(case) -> tuple[pl.DataFrame, rs.AftFit]:
    data, variant = study(case["study"]), case["variant"]
    data = data.with_columns(weight=0.5 + pl.int_range(1, pl.len() + 1) % 4)
    y = rs.Surv(
        "exit", "failed", weights="weight" if variant == "weights" else None, missing="drop"
    )
    if variant == "interval":
        data, y = (
            regular_visits(data, case["gap"]),
            rs.Surv.interval("lower", "upper", missing="drop"),
        )
    fit = rs.aft(
        data,
        y,
        case["covariates"],
        distribution=case["distribution"],
        offset="shift" if variant == "offset" else None,
        cluster=case["cluster"],
        robust=variant in ("robust", "cluster"),
    )
    return data, fit


@each_reference("aft")
def test_agrees_with_survreg(case):
    _, fit = fit_reference(case)
    assert fit.converged
    assert_close(fit.coefficients["estimate"], case["estimate"])
    assert_covariance(fit.covariance, np.array(case["covariance"]))
    names = ("n", "sigma", "log_likelihood", "null_log_likelihood", *["aic"] * (not fit.robust))
    assert_fields(fit, {name: case[name] for name in names})


@each_reference("aft")
def test_predicted_quantiles_agree_with_survreg(case):
    data, fit = fit_reference(case)
    data = data.drop_nulls([*case["covariates"], case["cluster"] or "exit"])
    assert_close(data.head(5).select(fit.model.quantile(0.25)).to_series(), case["first_quartiles"])


def mixed(n: int = 400, seed: int = 0) -> pl.DataFrame:
    """Exact, left-, right- and interval-censored rows, half of them entering late."""
    rng = np.random.default_rng(seed)
    x, kind = rng.normal(size=n), rng.integers(0, 4, n)
    time = np.exp(1 + 0.5 * x) * rng.weibull(1.4, n)
    below, above = time * rng.uniform(0.3, 1, n), time * rng.uniform(1, 2, n)
    return pl.DataFrame(
        {
            "x": x,
            "lower": np.choose(kind, [time, 0, below, below]),
            "upper": np.choose(kind, [time, above, above, np.inf]),
            "entry": below * rng.random(n) * (rng.random(n) < 0.5),
            "weight": rng.uniform(0.2, 3, n),
            "count": rng.integers(0, 4, n),
            "family": rng.integers(0, 60, n),
        }
    )


@each_distribution
@pytest.mark.parametrize("kind", ["right", "interval"])
@pytest.mark.parametrize("cluster", [None, "family"])
def test_delayed_entry_and_weights_follow_the_definition(distribution, kind, cluster):
    data, options = mixed(), {"entry": "entry", "weights": "weight"}
    y = rs.Surv.interval("lower", "upper", **options)
    if kind == "right":
        data = data.filter((col("lower") == col("upper")) | col("upper").is_infinite())
        y = rs.Surv("lower", col("upper").is_finite(), **options)
    fit = rs.aft(data, y, "x", distribution=distribution, cluster=cluster)
    x = np.column_stack([np.ones(data.height), data["x"]])
    bounds, weight = data["lower", "upper", "entry"].to_numpy().T, data["weight"].to_numpy()

    def rows(at):
        return weight * row_log_likelihoods(at, distribution, x, *bounds)

    at = fit.coefficients["estimate"].to_numpy()
    scores = jacobian(rows, at)
    inverse = np.linalg.inv(-jacobian(lambda at: jacobian(rows, at).sum(axis=0), at))
    assert_close(fit.log_likelihood, rows(at).sum(), rtol=1e-12)
    assert np.abs(inverse @ scores.sum(axis=0)).max() < 1e-8
    if cluster:
        scores = (data["family"].to_numpy() == np.arange(60)[:, None]) @ scores
    assert_covariance(fit.covariance, inverse @ scores.T @ scores @ inverse, rtol=1e-7)
    assert (fit.aic, fit.bic, fit.likelihood_ratio) == (None, None, None)
    plain = rs.aft(data, y, "x", distribution=distribution, robust=False)
    assert_covariance(plain.covariance, inverse, rtol=1e-7)


@each_distribution
@pytest.mark.parametrize("options", [{}, {"robust": True}, {"cluster": "family"}])
def test_counts_of_intervals_equal_repeated_rows(distribution, options):
    def fit(data, **counts):
        y = rs.Surv.interval("lower", "upper", entry="entry", **counts)
        return rs.aft(data, y, "x", distribution=distribution, **options)

    found, expected = fit(mixed(), counts="count"), fit(shuffled(repeated(mixed())))
    assert_close(found.coefficients["estimate"], expected.coefficients["estimate"], rtol=1e-10)
    assert_covariance(found.covariance, expected.covariance, rtol=1e-9)
    assert_fields(found, {"n": expected.n, "log_likelihood": expected.log_likelihood})


def test_the_exponential_fit_has_its_closed_form():
    data = cohort(200)
    fit = rs.aft(data, rs.Surv("time", "event", entry="entry"), distribution="exponential")
    events, exposure = data["event"].sum(), (data["time"] - data["entry"]).sum()
    log_likelihood = events * (np.log(events / exposure) - 1)
    assert fit.coefficients["term"].to_list() == ["(intercept)"]
    assert_close(fit.covariance, [[1 / events]])
    expected = {"weibull_scale": exposure / events, "weibull_shape": 1, "sigma": 1}
    assert_fields(fit, expected | {"bic": np.log(200) - 2 * log_likelihood})


def test_the_uncensored_lognormal_fit_is_least_squares():
    data = cohort(200, grid="continuous")
    fit = rs.aft(data, rs.Surv("time"), ["x1", "x3"], distribution="lognormal")
    x = np.column_stack([np.ones(200), data["x1", "x3"].to_numpy()])
    beta, squares, *_ = np.linalg.lstsq(x, np.log(data["time"].to_numpy()), rcond=None)
    assert_close(fit.coefficients["estimate"], [*beta, np.log(squares[0] / 200) / 2], rtol=1e-11)
    assert (fit.weibull_shape, fit.weibull_scale) == (None, None)
    assert "hazard_ratio" not in fit.coefficients.columns


def test_hazard_ratios_and_tests_follow_from_the_covariance():
    fit = rs.aft(cohort(300), Y, ["x1", "x2"], level=0.9)
    at, table = fit.coefficients["estimate"].to_numpy(), fit.coefficients

    def log_ratios(at):
        return -at[1:3] / np.exp(at[3])

    slopes = jacobian(log_ratios, at)
    margin = 1.6448536269514722 * np.sqrt(np.diag(slopes @ fit.covariance @ slopes.T))
    for name, side in (("hazard_ratio", 0), ("hazard_ratio_lower", -1), ("hazard_ratio_upper", 1)):
        assert_close(table[name], [None, *np.exp(log_ratios(at) + side * margin), None])
    wald = at[1:3] @ np.linalg.solve(fit.covariance[1:3, 1:3], at[1:3])
    assert_fields(fit.wald, {"statistic": wald, "df": 2})
    ratio = 2 * (fit.log_likelihood - rs.aft(cohort(300), Y).log_likelihood)
    assert_fields(fit.likelihood_ratio, {"statistic": ratio, "df": 2})


@pytest.mark.filterwarnings("ignore::riskset.DataWarning")
@pytest.mark.parametrize("twist", ["none", "rare level", "outlier", "aliased"])
def test_a_start_from_some_of_many_rows_ends_at_the_same_maximum(twist):
    few = cohort(1000, seed=3).with_columns(count=150, extra=col("offset"))
    odd = few.head(2).with_columns(count=1, event=True)
    if twist == "rare level":
        few, odd = few.with_columns(extra=0.0), odd.with_columns(extra=1.0)
    elif twist == "outlier":
        odd = odd.with_columns(x1=5000.0)
    elif twist == "aliased":
        few, odd = (part.with_columns(extra=col("x1") - col("x2")) for part in (few, odd))
    many = shuffled(repeated(few))
    # These rows lie outside the blocks from which the start is taken.
    many = pl.concat([many[:700], odd, many[700:]])
    terms = ["x1", "x2", "extra"]
    found = rs.aft(many, Y, terms)
    expected = rs.aft(pl.concat([few, odd]), rs.Surv("time", "event", counts="count"), terms)
    assert found.converged
    for name in ("estimate", "std_error"):
        assert_close(found.coefficients[name], expected.coefficients[name])
    assert_close(found.null_log_likelihood, expected.null_log_likelihood, rtol=1e-12)
