"""Cox regression where the likelihood is flat or unbounded, or the arithmetic is at its limits."""

import math

import numpy as np
import polars as pl
import pytest

import riskset as rs
from support import oracles
from support.cohorts import COVARIATES, LARGE, cohort, split
from support.compare import assert_close, assert_columns, to_digits
from support.oracles import Rows
from support.tiny import D_BETA, D_ERROR, D, frame

Y = rs.Surv("t", "e")
WITH_ENTRY = rs.Surv("t", "e", entry="a")
STATISTICS = ["std_error", "z", "p_value", "lower", "upper"]
RATIO_LIMITS = ["hazard_ratio_lower", "hazard_ratio_upper"]


def statuses(fit) -> list[str]:
    return fit.coefficients["status"].to_list()


def assert_fit_of_d(fit, scale=1.0):
    """The first term is x of D, multiplied by `scale`."""
    row = fit.coefficients.row(0, named=True)
    assert fit.converged
    assert row["status"] == "ok"
    assert [row["estimate"] * scale, row["std_error"] * scale] == to_digits([D_BETA, D_ERROR])


def assert_same_estimates(fit, expected):
    errors = expected["covariance"].diagonal() ** 0.5
    assert_columns(fit.coefficients, {"estimate": expected["estimate"], "std_error": errors})


class TestAliased:
    def test_a_complement_and_a_constant(self):
        data = D.with_columns(rest=1 - pl.col("x"), constant=7.0)
        with pytest.warns(rs.DataWarning, match="rest|constant"):
            fit = rs.cox(data, Y, ["x", "rest", "constant"])
        assert_fit_of_d(fit)
        assert statuses(fit) == ["ok", "aliased", "aliased"]
        blank = fit.coefficients[1:].select("estimate", "hazard_ratio", *STATISTICS, *RATIO_LIMITS)
        assert {value for row in blank.rows() for value in row} == {None}
        assert "aliased" in str(fit)

    def test_it_takes_no_degree_of_freedom_and_leaves_the_baseline_alone(self):
        with pytest.warns(rs.DataWarning):
            fit = rs.cox(D.with_columns(constant=0.1), Y, ["constant", "x"])
        expected = oracles.cox(Rows.of(D, "t", "e"), oracles.design_matrix(D, ["x"]))
        assert [test.df for test in (fit.likelihood_ratio, fit.wald, fit.score)] == [1, 1, 1]
        assert_close(fit.aic, 2 - 2 * expected["log_likelihood"])
        assert_close(fit.bic, math.log(6) - 2 * expected["log_likelihood"])
        assert_close(fit.baseline_hazard()["cumulative_hazard"], expected["baseline"]["zero"])

    @pytest.mark.parametrize("n", [300, LARGE])
    @pytest.mark.parametrize(
        "extra",
        [0.1 * pl.col("x1") - pl.col("x3") / 3, 0.3 + pl.col("stratum") / 7],
        ids=["a rounded combination", "constant in each stratum"],
    )
    def test_redundancy_hidden_by_rounding(self, n, extra):
        data = cohort(n).with_columns(extra=extra)
        with pytest.warns(rs.DataWarning, match="extra"):
            fit = rs.cox(data, rs.Surv("time", "event"), [*COVARIATES, "extra"], strata="stratum")
        assert statuses(fit) == ["ok", "ok", "ok", "aliased"]

    def test_a_covariate_that_varies_only_outside_every_risk_set(self):
        early = D.head(1).with_columns(t=0.5, e=pl.lit(0, pl.Int64))
        data = pl.concat([D, early]).with_columns(early=pl.col("t") < 1)
        with pytest.warns(rs.DataWarning, match="early"):
            fit = rs.cox(data, Y, ["x", "early"])
        assert_fit_of_d(fit)
        assert statuses(fit) == ["ok", "aliased"]

    def test_every_term(self):
        with pytest.warns(rs.DataWarning):
            fit = rs.cox(D.with_columns(x=1.0), Y, ["x"])
        assert statuses(fit) == ["aliased"]
        assert_close(fit.log_likelihood, -math.log(8 * 7 * 5 * 4 * 2))
        assert (fit.wald.df, fit.wald.p_value) == (0, None)

    def test_strong_correlation_is_not_redundancy(self):
        data = cohort(300).with_columns(near=pl.col("x1") + 0.01 * pl.col("offset"))
        fit = rs.cox(data, rs.Surv("time", "event"), ["x1", "near"])
        x = oracles.design_matrix(data, ["x1", "near"])
        assert_same_estimates(fit, oracles.cox(Rows.of(data), x))


class TestUnbounded:
    @pytest.mark.parametrize("scale", [1.0, -1.0, 1e-6, 1e6])
    def test_perfect_separation(self, scale):
        data = frame(t=range(1, 7), x=[scale] * 3 + [0.0] * 3)
        with pytest.warns(rs.ConvergenceWarning, match="x"):
            fit = rs.cox(data, rs.Surv("t"), ["x"])
        row = fit.coefficients.row(0, named=True)
        assert row["status"] == "unbounded"
        assert 10 < row["estimate"] * scale < math.inf
        assert row["hazard_ratio"] is None or math.isfinite(row["hazard_ratio"])
        assert {row[name] for name in STATISTICS + RATIO_LIMITS} == {None}
        assert fit.log_likelihood == to_digits(-3.583519, 6)
        assert "unbounded" in str(fit)

    def test_other_terms_keep_their_estimates(self):
        # In the limit the rows of a level without events leave every risk set.
        spared = pl.concat([D, D.head(3).with_columns(e=pl.lit(0, pl.Int64))])
        data = spared.with_columns(spared=pl.int_range(pl.len()) >= D.height)
        with pytest.warns(rs.ConvergenceWarning, match="spared"):
            fit = rs.cox(data, Y, ["x", "spared"])
        assert statuses(fit) == ["ok", "unbounded"]
        assert fit.coefficients.select("estimate", "std_error").row(0) == to_digits(
            (D_BETA, D_ERROR)
        )

    def test_a_covariate_that_orders_every_event(self):
        data = frame(t=range(1, 21), x=range(20, 0, -1))
        with pytest.warns(rs.ConvergenceWarning):
            fit = rs.cox(data, rs.Surv("t"), ["x"])
        assert statuses(fit) == ["unbounded"]

    def test_one_row_out_of_order_makes_the_estimate_finite(self):
        data = frame(time=range(200), event=[1] * 200, x=[1] * 99 + [0, 1] + [0] * 99)
        fit = rs.cox(data, rs.Surv("time", "event"), ["x"])
        assert statuses(fit) == ["ok"]
        assert_same_estimates(fit, oracles.cox(Rows.of(data), oracles.design_matrix(data, ["x"])))


def test_running_out_of_iterations_warns():
    with pytest.warns(rs.ConvergenceWarning):
        fit = rs.cox(cohort(300), rs.Surv("time", "event"), COVARIATES, max_iter=1)
    assert (fit.converged, fit.iterations) == (False, 1)


class TestRange:
    def test_a_covariate_far_from_zero(self):
        fit = rs.cox(D.with_columns(pl.col("x") + 1e6), Y, ["x"])
        assert_fit_of_d(fit)
        # The mean is 1e6 + 0.5, so this is S(4) at x = 1e6 + 1.
        at_mean = fit.baseline_hazard(covariates="mean").filter(time=4)["survival"].item()
        ratio = math.exp(0.5 * fit.coefficients["estimate"].item())
        assert at_mean**ratio == to_digits(0.5099948)

    def test_a_baseline_too_large_for_a_float_is_not_infinite(self):
        table = rs.cox(D.with_columns(pl.col("x") - 1e6), Y, ["x"]).baseline_hazard()
        assert table["cumulative_hazard"].drop_nulls().is_finite().all()

    @pytest.mark.parametrize("scale", [1e-12, 1e12])
    def test_a_covariate_on_an_extreme_scale(self, scale):
        assert_fit_of_d(rs.cox(D.with_columns(pl.col("x") * scale), Y, ["x"]), scale)

    @pytest.mark.parametrize("offset", [-5000.0, 5000.0])
    def test_a_large_constant_offset(self, offset):
        assert_fit_of_d(rs.cox(D.with_columns(o=offset), Y, ["x"], offset="o"))

    def test_an_outlier_that_dies_first(self):
        data = pl.concat([D, frame(t=[0.5], e=[1], x=[5000.0])], how="diagonal")
        assert_fit_of_d(rs.cox(data, Y, ["x"]))

    @pytest.mark.parametrize("x", [100.0, 5000.0])
    def test_an_outlier_that_enters_late_erases_no_one(self, x):
        late = frame(a=[4.2, 4.2], t=[4.4, 4.4], e=[1, 0], x=[x, 0.0])
        data = pl.concat([D.with_columns(a=0.0), late], how="diagonal")
        assert_fit_of_d(rs.cox(data, WITH_ENTRY, ["x"]))

    @pytest.mark.parametrize("shift", [3000.0, 1e8, -1e8])
    def test_a_shift_shared_by_everyone_at_risk(self, shift):
        pieces = split(D.with_columns(a=0.0), 4.5, entry="a", time="t", event="e")
        data = pieces.with_columns(pl.col("x") + shift * (pl.col("a") == 4.5))
        assert_fit_of_d(rs.cox(data, WITH_ENTRY, ["x"]))

    def test_a_shift_in_one_stratum(self):
        data = D.with_columns(pl.col("x") + 1e8 * (pl.col("s") == "a"))
        expected = oracles.cox(Rows.of(D, "t", "e"), oracles.design_matrix(D, ["x"]), strata=D["s"])
        assert_same_estimates(rs.cox(data, Y, ["x"], strata="s"), expected)

    @pytest.mark.parametrize("grid", ["days", "continuous"])
    def test_a_shared_shift_among_many_rows(self, grid):
        data = cohort(40_000, grid=grid)
        expected = oracles.cox(
            Rows.of(data, entry="entry"), oracles.design_matrix(data, COVARIATES)
        )
        pieces = split(data, 200.5).with_columns(pl.col("x2") + 1e8 * (pl.col("entry") >= 200.5))
        fit = rs.cox(pieces, rs.Surv("time", "event", entry="entry"), COVARIATES)
        assert_same_estimates(fit, expected)


@pytest.mark.parametrize(
    ("seed", "estimator"), [(15, "cox"), (26, "cox"), (103, "cox"), (91, "fine_gray")]
)
def test_no_term_is_ok_where_many_separate_all_events(seed, estimator):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(160, 80))
    x = x * np.exp(rng.normal(size=80)) + 5 if seed % 3 == 2 else (x > 0.5) * 1.0 if seed % 3 else x
    time = rng.exponential(size=160) * np.exp(-x[:, :5].sum(axis=1) * (seed % 2))
    data = pl.DataFrame(x).with_columns(t=time, e=(np.arange(160) < 40) * 1)
    y, options = (
        (rs.Surv("t", "e"), {})
        if estimator == "cox"
        else (rs.Surv.competing("t", "e"), {"cause": 1})
    )
    with pytest.warns(rs.ConvergenceWarning, match="^80 of the 80 terms.{,200}cox_path$"):
        fit = getattr(rs, estimator)(data, y, data.columns[:80], **options)
    # A likelihood of 1 is reached only at infinity, along an open cone of directions.
    assert fit.log_likelihood > -1e-7
    assert set(fit.coefficients["status"]) == {"unbounded"}


@pytest.mark.parametrize("estimator", [rs.cox, rs.aft])
def test_a_category_that_is_also_the_cluster_gets_a_warning(estimator):
    data, y = cohort(600), rs.Surv("time", "event")
    with pytest.warns(rs.DataWarning, match="'group' is both a category and the cluster"):
        clustered = estimator(data, y, ["group"], cluster="group")
    plain = estimator(data, y, ["group"])
    errors = [
        fit.coefficients.filter(term="group[b]")["std_error"][0] for fit in (clustered, plain)
    ]
    assert errors[0] < errors[1] / 5
