"""Cox fits and their diagnostics on shifted, outlying, separated and degenerate data."""

import math

import numpy as np
import polars as pl
import pytest

import riskset as rs
from support.cohorts import COVARIATES, cohort, split, with_value
from support.compare import assert_close, assert_covariance
from support.cox import (
    KINDS,
    assert_definition,
    assert_matrix,
    each_ties,
    fit_with,
    problem_of,
    statistics,
    values,
    with_design,
)
from support.tiny import D, frame

SMALL = with_design(D.rename({"t": "time", "e": "event", "s": "stratum"}).with_columns(entry=0.0))
# So many rows on so few times that they are tallied, not sorted.
TIED = with_design(cohort(200)).with_columns(
    pl.col("time") // 6 + 1, pl.col("entry") // 6, pl.col("event").cast(int), x="x2", z="x1"
)
each_base = pytest.mark.parametrize("base", [SMALL, TIED], ids=["sorted", "tallied"])
each_weighting = pytest.mark.parametrize("uses", [(), ("weights",)], ids=["plain", "weighted"])


def with_rows(data: pl.DataFrame, **columns) -> pl.DataFrame:
    extra = frame(**columns)
    return pl.concat([data, data.head(extra.height).with_columns(extra)], how="vertical_relaxed")


def statuses(fit) -> list[str]:
    return fit.coefficients["status"].to_list()


def assert_same_diagnostics(fit, other, terms):
    """In `terms`, and in the rows that `other` has."""
    for name in ("estimate", "std_error"):
        found = fit.coefficients.filter(pl.col("term").is_in(terms))[name]
        assert_close(found, other.coefficients[name], rtol=1e-7)
    for kind in KINDS:
        expected = other.residuals(kind)
        found = fit.residuals(kind).select(expected.columns).head(expected.height)
        assert_matrix(found.to_numpy(), expected.to_numpy(), 1e-7, kind)
    test, expected = fit.test_proportional_hazards("log"), other.test_proportional_hazards("log")
    table = test.table.filter(pl.col("term").is_in(terms))
    assert_close([*table["statistic"], test.overall.statistic], statistics(expected), rtol=1e-6)
    assert_close(table["rho"], expected.table["rho"], rtol=1e-6)
    assert test.overall.df == expected.overall.df


@each_base
@each_weighting
class TestRange:
    @pytest.mark.parametrize("shift", [1e6, 1e15])
    def test_a_covariate_far_from_zero(self, base, uses, shift):
        assert_definition(base.with_columns(pl.col("x") + shift), ["x", "z"], *uses)

    @pytest.mark.parametrize("scale", [1e-15, 1e15])
    def test_a_covariate_on_an_extreme_scale(self, base, uses, scale):
        assert_definition(base.with_columns(pl.col("x") * scale), ["x", "z"], *uses)

    @pytest.mark.parametrize("x", [5000.0, 1e9, 1e15])
    def test_an_outlier_that_dies_first(self, base, uses, x):
        data = with_rows(base, entry=[0], time=[0.5], event=[1], x=[x * sign_of(base)])
        assert_definition(data, ["x"], *uses, tolerance=1e-7)

    @pytest.mark.parametrize("x", [5000.0, 1e15])
    def test_an_outlier_that_is_never_likely_to_die(self, base, uses, x):
        data = with_rows(base, entry=[0], time=[9], event=[0], x=[-x * sign_of(base)])
        assert_definition(data, ["x"], *uses, tolerance=1e-7)

    @pytest.mark.parametrize("x", [100.0, 5000.0, 1e15])
    def test_an_outlier_that_enters_late(self, base, uses, x):
        late = {"entry": [4.2] * 2, "time": [4.4] * 2, "event": [1, 0], "x": [x * sign_of(base), 0]}
        assert_definition(with_rows(base, **late), ["x"], "entry", *uses, tolerance=1e-7)

    @pytest.mark.parametrize("shift", [30.0, 3000.0, 1e8, -1e8, 1e15])
    def test_a_shift_shared_by_everyone_at_risk(self, base, uses, shift):
        data = split(base, 4.5).with_columns(pl.col("x") + shift * (pl.col("entry") >= 4.5))
        assert_definition(data, ["x", "z"], "entry", "cluster", *uses, tolerance=1e-7)

    @pytest.mark.parametrize("shift", [1e8, 1e15])
    def test_a_shift_in_one_stratum(self, base, uses, shift):
        moved = pl.col("stratum") == base["stratum"][0]
        data = base.with_columns(pl.col("x") + shift * moved)
        assert_definition(data, ["x"], "strata", *uses, tolerance=1e-7)

    def test_an_event_that_was_all_but_impossible(self, base, uses):
        data = with_value(base.with_columns(offset=5000.0), "offset", base["event"].arg_max(), 0.0)
        assert_definition(data, ["z"], "offset", *uses)


@pytest.mark.parametrize("x", [1e4, 1e11, 1e14])
def test_an_outlier_that_pins_the_estimate_near_zero(x):
    data = with_rows(SMALL, time=[9], event=[0], x=[x])
    fit = fit_with(data, "x")
    expected = problem_of(data, ["x"]).diagnostics(fit.coefficients["estimate"].to_numpy())
    assert statuses(fit) == ["ok"]
    assert abs(expected["step"].item() * x) < 1e-6
    assert_covariance(fit.covariance, expected["covariance"], rtol=1e-6)


@each_ties
@pytest.mark.parametrize("shift", [1e8, 1e15])
def test_shifts_under_every_option(ties, shift):
    data = split(TIED, 4.5).with_columns(pl.col("x") + shift * (pl.col("entry") >= 4.5))
    uses = ("entry", "weights", "strata", "offset", "cluster")
    assert_definition(data, ["x", "z"], *uses, ties=ties)


@pytest.mark.parametrize("change", [{"x": -1e15}, {"o": -1e15}, {"o": -1e20}], ids=str)
@pytest.mark.parametrize("competing", [False, True])
def test_a_row_without_risk_spoils_no_prediction_wherever_it_leaves(change, competing):
    rng = np.random.default_rng(4)
    x = rng.normal(size=24)
    data = frame(x=x, time=rng.exponential(size=24) * np.exp(-2 * x), cause=rng.integers(0, 3, 24))
    data, y = data.with_columns(o=0.0), rs.Surv.competing("time", "cause")

    def answers(row, change):
        rows = with_value(with_value(data, "cause", row, 2), *change, row, *change.values())
        if competing:
            fit = rs.fine_gray(rows, y, "x", cause=1, offset="o")
        else:
            fit = rs.cox(rows, y.cause(1), "x", offset="o", robust=True)
        at_zero = fit.model.incidence(0.3) if competing else fit.model.survival(0.3)
        return [
            fit.coefficients["std_error"].item(),
            frame(x=[0.0], o=[0.0]).select(at_zero).item(),
        ]

    for row in range(24):
        assert_close(answers(row, change), answers(row, {"o": -60.0}), rtol=1e-7)


def test_a_far_stratum_spoils_no_other_s_baseline():
    base, is_far = pl.concat([TIED] * 20), pl.int_range(pl.len()) < 3000
    near, far = (
        fit_with(base.with_columns(stratum=is_far, offset=shift * is_far), "x", "strata", "offset")
        for shift in (0.0, -1e15)
    )
    found, expected = (fit.baseline_hazard().remove("stratum") for fit in (far, near))
    assert expected.height
    assert_close(found["cumulative_hazard"], expected["cumulative_hazard"])


def sign_of(data: pl.DataFrame) -> float:
    """The direction of x in which the risk rises."""
    return math.copysign(1, fit_with(data, "x").coefficients["estimate"].item())


class TestWeightsAndCounts:
    @each_base
    @pytest.mark.parametrize("scale", [1e-90, 1e-15, 1e15, 1e90])
    def test_the_unit_of_weights_does_not_matter(self, base, scale):
        plain = fit_with(base, ["x", "z"], "weights")
        scaled = fit_with(base.with_columns(pl.col("weight") * scale), ["x", "z"], "weights")
        assert_same_diagnostics(scaled, plain, ["x", "z"])
        assert_close(scaled.score.statistic, plain.score.statistic)

    @pytest.mark.parametrize("scale", [1e-200, 1e200])
    def test_weights_whose_squares_no_float_holds(self, scale):
        with pytest.raises(rs.DataError, match="weight"):
            fit_with(SMALL.with_columns(pl.col("weight") * scale), "x", "weights")

    @each_base
    @each_ties
    @pytest.mark.parametrize("weight", [1e-12, 1e6])
    def test_one_weight_far_from_the_rest(self, base, ties, weight):
        data = with_value(base, "weight", 3, weight)
        assert_definition(data, ["z"], "entry", "weights", ties=ties, tolerance=1e-7)

    @pytest.mark.parametrize("count", [10**9, 10**14])
    def test_huge_counts_scale_breslows_fit(self, count):
        options = {"ties": "breslow", "robust": True}
        plain = fit_with(SMALL, ["x", "z"], **options)
        many = fit_with(SMALL.with_columns(count=count), ["x", "z"], "counts", **options)
        assert many.n == 8 * count
        assert_covariance(many.covariance * count, plain.covariance)
        assert_matrix(values(many, "scaled_schoenfeld"), values(plain, "scaled_schoenfeld"), 1e-9)

    def test_huge_counts_approach_a_limit_under_efron(self):
        a, b = (fit_with(SMALL.with_columns(count=k), "x", "counts") for k in (10**10, 10**14))
        assert_close(a.coefficients["estimate"], b.coefficients["estimate"])
        assert_matrix(values(a, "score"), values(b, "score"), 1e-8)

    def test_a_short_stay_among_very_many_keeps_its_deviance(self):
        data = with_rows(SMALL, entry=[4.2, 4.2], time=[4.4, 4.4], event=[1, 0], weight=[1, 1e13])
        assert_definition(data, ["z"], "entry", "weights", tolerance=1e-7)


class TestWithoutAnEstimate:
    @each_base
    @pytest.mark.parametrize("robust", [False, True])
    def test_aliased_terms_disturb_no_other(self, base, robust):
        data = base.with_columns(constant=0.1, rest=1 - pl.col("x") / 3)
        with pytest.warns(rs.DataWarning):
            fit = fit_with(data, ["constant", "x", "rest", "z"], robust=robust)
        assert_same_diagnostics(fit, fit_with(data, ["x", "z"], robust=robust), ["x", "z"])
        for kind in ("dfbeta", "scaled_schoenfeld"):
            assert set(fit.residuals(kind)["constant", "rest"].rows()) == {(None, None)}
        assert fit.test_proportional_hazards().table.row(2) == ("rest", None, None, 0, None)

    @each_base
    @pytest.mark.parametrize("robust", [False, True])
    def test_an_unbounded_term_disturbs_no_other(self, base, robust):
        data = with_rows(base.with_columns(spared=False), event=[0] * 5, spared=[True] * 5)
        with pytest.warns(rs.ConvergenceWarning):
            fit = fit_with(data, ["x", "spared", "z"], robust=robust)
        assert_same_diagnostics(fit, fit_with(base, ["x", "z"], robust=robust), ["x", "z"])
        assert set(fit.residuals("dfbeta")["spared"]) == {None}
        assert fit.test_proportional_hazards().table.row(1) == ("spared", None, None, 0, None)

    @pytest.mark.parametrize("n", [200, 20_000])
    @pytest.mark.parametrize("grid", ["days", "continuous"])
    def test_rare_levels_that_separate_in_both_directions(self, n, grid):
        base = cohort(n, grid=grid)
        rare = {"time": [1e-9, 5, 9], "event": [True, False, False], "group": ["x", "y", "z"]}
        with pytest.warns(rs.ConvergenceWarning):
            fit = fit_with(with_rows(base, **rare), [*COVARIATES, "group"])
        assert fit.converged
        assert statuses(fit) == ["ok"] * 5 + ["unbounded"] * 3
        assert fit.coefficients["estimate"][5:].sign().to_list() == [1, -1, -1]
        expected = fit_with(base, [*COVARIATES, "group"]).coefficients
        for name in ("estimate", "std_error"):
            assert_close(fit.coefficients[name][:5], expected[name], rtol=1e-6)

    def test_a_reference_level_without_events(self):
        data = cohort(300).with_columns(pl.col("event") & (pl.col("group") != "a"))
        with pytest.warns(rs.ConvergenceWarning):
            fit = fit_with(data, ["x1", "group"])
        assert statuses(fit) == ["ok", "unbounded", "unbounded"]
        expected = fit_with(data.remove(group="a"), ["x1", "group"]).coefficients
        assert_close(
            *(t["estimate", "std_error"].row(0) for t in (fit.coefficients, expected)), rtol=1e-6
        )

    @pytest.mark.parametrize("n", [30, 300])
    def test_separation_by_a_sum_of_two_covariates(self, n):
        data = cohort(n, grid="continuous").with_columns(
            rest=-pl.col("time").rank() / n - pl.col("x1")
        )
        with pytest.warns(rs.ConvergenceWarning):
            fit = fit_with(data, ["x1", "rest"])
        assert statuses(fit) == ["unbounded"] * 2
        assert_close(fit.log_likelihood, 0, atol=1e-6)

    def test_separation_along_a_combination_marks_each_term(self):
        # The two events at time 4 keep the information across that combination from vanishing.
        x, z = [0.1, 0.8, 0, 0.3, -0.4], [0.9, 1.8, -0.8, -2.1, 0.4]
        data = frame(time=[7, 1, 4, 4, 4], event=[1, 0, 0, 1, 1], x=x, z=z)
        with pytest.warns(rs.ConvergenceWarning):
            fit = fit_with(data, ["x", "z"])
        assert (fit.converged, statuses(fit)) == (True, ["unbounded"] * 2)

    def test_everyone_dying_at_once_gives_zero(self):
        fit = fit_with(cohort(500).with_columns(time=1, event=True), COVARIATES)
        assert_close(fit.coefficients["estimate"], [0] * 3, atol=1e-12)

    @pytest.mark.parametrize("gap", [1e-3, 1e-4, 1e-6, 1e-7, 1e-9])
    def test_near_collinearity_is_fitted_well_or_called_aliased(self, gap, recwarn):
        data = cohort(500).with_columns(near=pl.col("x1") + gap * pl.col("x2"))
        fit = fit_with(data, ["x1", "near"], robust=True)
        if statuses(fit) == ["ok", "aliased"]:
            assert gap < 1e-4
            assert recwarn.pop(rs.DataWarning)
            return
        apart = fit_with(data, ["x1", "x2"], robust=True)
        found, expected = (f.coefficients["estimate", "std_error"].row(1) for f in (fit, apart))
        assert_close(np.array(found) * gap, expected, rtol=1e-4)
        tests = [f.test_proportional_hazards().overall for f in (fit, apart)]
        for test, same in (tests, (fit.wald, apart.wald), (fit.score, apart.score)):
            assert_close([test.statistic, test.df], [same.statistic, same.df], rtol=1e-3)


class TestDegenerate:
    def test_one_event(self):
        data = frame(time=[1, 2, 3], event=[1, 0, 0], x=[0, 2, -1])
        fit = fit_with(data, "x")
        assert_close(fit.coefficients["estimate"], [-math.log(2) / 3])
        expected = problem_of(data, ["x"]).diagnostics(fit.coefficients["estimate"].to_numpy())
        for kind in KINDS:
            assert_close(values(fit, kind), expected[kind], name=kind)
        assert fit.test_proportional_hazards().overall.statistic is None

    def test_many_terms_and_a_long_run_of_rows_without_events(self):
        rng = np.random.default_rng(0)
        x = pl.DataFrame(rng.normal(size=(1000, 21)))
        data = x.with_columns(time=rng.exponential(size=1000), event=np.arange(1000) < 500)
        found, expected = (
            statistics(fit_with(rows, x.columns).test_proportional_hazards())
            for rows in (data, data.sort("time"))
        )
        assert_close(found, expected, rtol=1e-8)

    def test_one_row(self):
        with pytest.warns(rs.DataWarning):
            fit = fit_with(frame(time=[1], event=[1], x=[3]), "x")
        assert (statuses(fit), fit.log_likelihood, fit.residuals().item()) == (["aliased"], 0, 0)

    @each_base
    @pytest.mark.parametrize("uses", [(), ("cluster",), ("weights",)], ids=str)
    def test_no_covariates(self, base, uses):
        y = rs.Surv("time", "event", weights="weight" if "weights" in uses else None)
        fit, curve = fit_with(base, [], *uses, ties="breslow"), rs.nelson_aalen(base, y)
        hazard = base.join(
            curve.table.cast({"time": base["time"].dtype}), on="time", maintain_order="left"
        )
        assert_close(fit.residuals()["martingale"], hazard["event"] - hazard["cumulative_hazard"])
        assert fit.coefficients.height == fit.residuals("dfbeta").width == 0
        assert fit.residuals("schoenfeld").shape == (base["event"].sum(), 2)
        test = fit.test_proportional_hazards()
        assert (test.table.height, test.overall.df, test.overall.statistic) == (0, 0, None)

    @each_ties
    def test_two_times_only(self, ties):
        data = with_design(cohort(300)).with_columns(time=1 + (pl.col("time") > 20))
        assert_definition(data, COVARIATES, "weights", "cluster", ties=ties)
