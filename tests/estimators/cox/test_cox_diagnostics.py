"""Sandwich variances, residuals and the test of proportional hazards, on well-behaved data."""

import pickle

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import riskset as rs
from support.cohorts import COVARIATES, LARGE, cohort, repeated, shuffled, split, with_value
from support.compare import assert_close, assert_covariance, assert_fields, to_digits
from support.cox import (
    BY_EVENT,
    BY_ROW,
    KINDS,
    TRANSFORMS,
    assert_definition,
    assert_matrix,
    each_ties,
    fit_with,
    problem_of,
    statistics,
    values,
    with_design,
)
from support.references import each_reference
from support.studies import study
from support.tiny import D_BETA, D, T

Y = rs.Surv("t", "e")
EVERYTHING = ("entry", "weights", "strata", "offset", "cluster")
each_layout = pytest.mark.parametrize("grid", ["days", "continuous"])


def designed(n: int, **options) -> pl.DataFrame:
    return with_design(cohort(n, **options))


def assert_same_inference(fit, other):
    assert_close(fit.coefficients["estimate"], other.coefficients["estimate"])
    assert_covariance(fit.covariance, other.covariance)
    assert_close(fit.score.statistic, other.score.statistic)
    for transform in TRANSFORMS:
        for robust in (False, True):
            a, b = (f.test_proportional_hazards(transform, robust=robust) for f in (fit, other))
            assert_close(statistics(a), statistics(b), name=transform)
            assert_close(a.table["rho"], b.table["rho"], name=transform)


@each_reference("cox_diagnostics")
class TestAgainstR:
    @pytest.fixture
    def fit(self, case):
        data = with_design(study(case["study"]))
        data = data.with_columns(time="exit", event="failed", offset="shift")
        data = data.with_columns(stratum=case["strata"])
        uses = case["uses"] + ["entry"] * ("entry" in data.columns)
        return fit_with(data, case["covariates"], *uses, ties=case["ties"], robust=True)

    def test_the_sandwich(self, case, fit):
        assert_close(fit.coefficients["estimate"], case["estimate"])
        assert_covariance(fit.covariance, case["sandwich"])
        assert_close(fit.log_likelihood, case["log_likelihood"])
        assert_close([fit.wald.statistic, fit.score.statistic], [case["wald"], case["score"]])

    def test_residuals(self, case, fit):
        expected = case["residuals"]
        for kind in BY_ROW:
            assert_matrix(values(fit, kind)[expected["rows"]], expected[kind], 1e-8, kind)
        rows = fit.residuals("schoenfeld")["row"]
        places = [rows.index_of(row) for row in expected["events"]]
        for kind in BY_EVENT:
            assert_matrix(values(fit, kind)[places], expected[kind], 1e-8, kind)

    def test_proportional_hazards(self, case, fit):
        for transform, expected in case["trends"].items():
            each = fit.test_proportional_hazards(transform, robust=False)
            assert_close(statistics(each), expected["each"], name=transform)
            assert_close(each.table["rho"], expected["rho"], name=transform)
            pooled = fit.test_proportional_hazards(transform, by_covariate=True, robust=False)
            assert pooled.table["term"].to_list() == case["covariates"]
            assert_close(statistics(pooled), expected["pooled"], name=transform)
            assert [*pooled.table["df"], pooled.overall.df] == expected["df"]
            assert_close([*pooled.table["p_value"], pooled.overall.p_value], expected["p_value"])


class TestAgainstTheDefinition:
    @each_ties
    @each_layout
    @pytest.mark.parametrize("uses", [(), ("weights",), ("entry", "id"), EVERYTHING], ids="-".join)
    def test_small_cohorts(self, ties, grid, uses):
        data = designed(70, grid=grid)
        assert_definition(data, [*COVARIATES, "group"], *uses, ties=ties, transforms=TRANSFORMS)

    @pytest.mark.parametrize("p", [1, 4, 5, 9, 17])
    def test_widths_around_those_of_vectors(self, p):
        noise = pl.from_numpy(np.random.default_rng(p).normal(size=(103, p)), orient="row")
        assert_definition(designed(103).hstack(noise), noise.columns, "entry", "weights")

    def test_many_small_strata_some_without_events(self):
        data = designed(150).with_columns(stratum=pl.col("id") // 3)
        assert_definition(data, COVARIATES, *EVERYTHING)

    def test_many_rows_on_few_times(self):
        data = designed(LARGE).with_columns(
            pl.col("time") // 200 + 1,
            pl.col("entry") // 200,
            pl.col("event") & (pl.col("id") % 3000 == 0),
        )
        assert_definition(data, COVARIATES, *EVERYTHING)

    def test_many_rows_on_as_many_times(self):
        data = designed(LARGE, grid="continuous")
        fit = fit_with(data, COVARIATES, "entry", "weights", "cluster")
        problem = problem_of(data, COVARIATES, "entry", "weights", "cluster")
        rows, w, x = problem.rows, problem.weights, problem.x - problem.x.mean(axis=0)
        risk, times = np.exp(x @ fit.coefficients["estimate"].to_numpy()), rows.event_times()
        sums = rows.sum_at_risk((w * risk)[:, None] * np.column_stack([w**0, x]), times)
        moments = sums / sums[:, :1]
        hazards = moments * (rows.sum_of_events(w, times) / sums[:, 0])[:, None]
        totals = np.vstack([np.zeros(4), np.cumsum(hazards, axis=0)])
        first, end = (np.searchsorted(times, t, "right") for t in (rows.entry, rows.time))
        exposure = risk[:, None] * (totals[end] - totals[first])
        schoenfeld = rows.event[:, None] * (x - moments[end - 1, 1:])
        scores = schoenfeld - exposure[:, :1] * x + exposure[:, 1:]

        assert_matrix(values(fit, "martingale")[:, 0], rows.event - exposure[:, 0], 1e-9)
        assert_matrix(values(fit, "score"), scores, 1e-9)
        events = fit.residuals("schoenfeld")["row"].to_numpy()
        assert_matrix(values(fit, "schoenfeld"), schoenfeld[events], 1e-9)
        inverse = fit_with(data, COVARIATES, "entry", "weights", robust=False).covariance
        assert_covariance(fit.covariance, inverse @ problem.meat(scores) @ inverse)


class TestKnownAnswers:
    def test_a_robust_error_under_ties(self):
        fit = rs.cox(T, Y, ["x"], robust=True)
        assert fit.coefficients["std_error"].item() == to_digits(0.7720671)

    @pytest.mark.parametrize(("robust", "error"), [(None, 0.8053121), (False, 0.5377372)])
    def test_equal_weights(self, robust, error):
        fit = rs.cox(D.with_columns(w=3), rs.Surv("t", "e", weights="w"), ["x"], robust=robust)
        assert fit.coefficients["estimate", "std_error"].row(0) == to_digits((D_BETA, error))


@each_ties
@each_layout
class TestIdentities:
    @pytest.mark.parametrize("max_iter", [0, 1])
    def test_score_residuals_sum_to_the_score_away_from_the_maximum(self, ties, grid, max_iter):
        data = designed(100, grid=grid)
        with pytest.warns(rs.ConvergenceWarning):
            fit = fit_with(data, COVARIATES, *EVERYTHING, ties=ties, max_iter=max_iter)
        problem = problem_of(data, COVARIATES, *EVERYTHING, ties=ties)
        parts = problem.parts(fit.coefficients["estimate"].to_numpy())
        assert_close(problem.weights @ values(fit, "score"), problem.weights @ parts.schoenfeld)

    def test_residuals_sum_to_zero_at_the_maximum(self, ties, grid):
        data = designed(LARGE // 2, grid=grid)
        fit = fit_with(data, COVARIATES, *EVERYTHING, "counts", ties=ties)
        mass = (data["weight"] * data["count"]).to_numpy()
        for stratum in (0, 1):
            within = mass * (data["stratum"] == stratum).to_numpy()
            assert_close(within @ values(fit, "martingale") / mass.sum(), [0], atol=1e-12)
        assert_close(mass @ values(fit, "score") / mass.sum(), [0] * 3, atol=1e-10)
        mass = mass[fit.residuals("schoenfeld")["row"]]
        mean = mass @ values(fit, "scaled_schoenfeld") / mass.sum()
        assert_close(mean, fit.coefficients["estimate"])

    def test_dfbeta_tracks_leaving_a_row_out(self, ties, grid):
        data, uses = designed(600, grid=grid), ("entry", "weights", "strata")
        fit = fit_with(data, COVARIATES, *uses, ties=ties)
        refits = [fit_with(data.remove(id=i), COVARIATES, *uses, ties=ties) for i in range(15)]
        moves = [fit.coefficients["estimate"] - f.coefficients["estimate"] for f in refits]
        assert_matrix(values(fit, "dfbeta")[:15], np.array(moves), 0.1)

    @pytest.mark.parametrize("uses", [(), ("entry", "weights", "strata"), EVERYTHING], ids=len)
    def test_counts_equal_repeated_rows(self, ties, grid, uses):
        data = designed(200, grid=grid)
        counted = fit_with(data, COVARIATES, *uses, "counts", ties=ties, robust=True)
        copies = fit_with(repeated(data), COVARIATES, *uses, ties=ties, robust=True)
        assert_same_inference(counted, copies)
        for kind in KINDS:
            rows = counted.residuals(kind)["row"] if kind in BY_EVENT else slice(None)
            each = np.repeat(values(counted, kind), data["count"][rows], axis=0)
            assert_matrix(each, values(copies, kind), 1e-9, kind)

    @pytest.mark.parametrize("uses", [("entry",), (*EVERYTHING[:-1], "counts")], ids=len)
    def test_splitting_a_subject_changes_nothing(self, ties, grid, uses):
        data = designed(200, grid=grid)
        pieces = shuffled(split(split(data, data.filter("event")["time"][0]), 7.5))
        whole = fit_with(data, COVARIATES, *uses, ties=ties, robust=True)
        parted = fit_with(pieces, COVARIATES, *uses, "id", ties=ties, robust=True)
        assert_same_inference(parted, whole)
        for kind in ("martingale", "score", "dfbeta"):
            sums = parted.residuals(kind).group_by(pieces["id"]).sum().sort("id").drop("id")
            assert_matrix(sums.to_numpy(), values(whole, kind), 1e-9, kind)


def test_dfbeta_is_the_derivative_by_the_log_of_a_weight():
    data, h = designed(100), 1e-4
    dfbeta = values(fit_with(data, COVARIATES, *EVERYTHING, ties="breslow"), "dfbeta")
    for row in range(5):
        nudged = (with_value(data, "weight", row, data["weight"][row] * (1 + s)) for s in (h, -h))
        up, down = (fit_with(d, COVARIATES, *EVERYTHING, ties="breslow") for d in nudged)
        slope = (up.coefficients["estimate"] - down.coefficients["estimate"]) / (2 * h)
        assert_close(slope, dfbeta[row], rtol=1e-6, atol=1e-9)


class TestSandwich:
    @pytest.mark.parametrize("use", ["weights", "cluster"])
    def test_it_withholds_what_needs_a_true_likelihood(self, use):
        fit = fit_with(designed(100), COVARIATES, use)
        assert (fit.robust, fit.likelihood_ratio, fit.aic, fit.bic) == (True, None, None, None)

    def test_id_alone_does_not_bring_it(self):
        assert not fit_with(designed(100), COVARIATES, "id").robust

    def test_clusters_without_it_are_refused(self):
        with pytest.raises(rs.DataError, match="robust=False"):
            rs.cox(D, Y, ["x"], cluster="g", robust=False)

    def test_one_cluster_is_refused(self):
        with pytest.raises(rs.DataError, match="two clusters"):
            rs.cox(D.with_columns(one=1), Y, ["x"], cluster="one")

    def test_too_few_clusters_give_no_joint_test(self):
        fit = fit_with(designed(200).with_columns(family="group"), COVARIATES, "cluster")
        overall = fit.test_proportional_hazards().overall
        assert (fit.wald.statistic, fit.score.statistic, overall.statistic) == (None, None, None)


class TestResidualTables:
    def test_columns(self):
        fit = rs.cox(D, Y, ["z", "g"])
        names = ["z", "g[v]", "g[w]"]
        assert fit.residuals().columns == ["martingale"]
        assert fit.residuals("deviance").columns == ["deviance"]
        assert fit.residuals("score").columns == fit.residuals("dfbeta").columns == names
        assert {tuple(fit.residuals(k).columns) for k in BY_EVENT} == {("row", "time", *names)}

    def test_events_come_in_order_of_time_across_strata(self):
        table = rs.cox(D.reverse(), Y, ["z"], strata="s").residuals("schoenfeld")
        assert table["row", "time"].rows() == [(7, 1), (6, 2), (4, 4), (3, 5), (1, 7), (0, 8)]

    @pytest.mark.parametrize(
        ("column", "value"), [("x1", None), ("time", np.nan), ("count", 0), ("weight", 0.0)]
    )
    def test_rows_that_are_left_out_give_nulls_in_place(self, column, value):
        gone, uses = [0, 17, 99], (*EVERYTHING, "counts")
        data = with_value(designed(100), column, gone, value)
        fit = fit_with(data, COVARIATES, *uses, missing="drop")
        rest = data.remove(pl.col("id").is_in(gone))
        other = fit_with(rest, COVARIATES, *uses)
        for kind in BY_ROW:
            table = fit.residuals(kind)
            assert all(column.is_null().arg_true().to_list() == gone for column in table)
            assert_frame_equal(table.drop_nulls(), other.residuals(kind))
        for kind in BY_EVENT:
            table = other.residuals(kind)
            expected = table.with_columns(row=rest["id"].gather(table["row"]))
            assert_frame_equal(fit.residuals(kind), expected, check_dtypes=False)

    @pytest.mark.parametrize("name", ["row", "time"])
    def test_a_term_named_as_a_column_is_refused(self, name):
        with pytest.raises(rs.DataError, match=f"'{name}' clashes"):
            rs.cox(D.rename({"x": name}), Y, [name]).residuals("schoenfeld")

    def test_an_unknown_kind_is_refused(self):
        with pytest.raises(rs.DataError, match="martingale"):
            rs.cox(D, Y, ["x"]).residuals("pearson")


class TestProportionalHazards:
    def test_it_is_robust_if_the_fit_is(self):
        for uses, robust in [((), False), (("cluster",), True), (("weights",), True)]:
            fit = fit_with(designed(100), COVARIATES, *uses)
            chosen = fit.test_proportional_hazards(robust=robust)
            assert_frame_equal(fit.test_proportional_hazards().table, chosen.table)

    def test_the_robust_test_holds_its_size_where_rows_are_copies(self):
        rng, n, runs = np.random.default_rng(0), 200, 400
        rejected = np.zeros(2)
        for _ in range(runs):
            x = rng.normal(size=n)
            time = rng.exponential(size=n) * np.exp(-0.5 * x)
            subjects = {"time": time, "event": rng.random(n) < 0.8, "x": x, "family": np.arange(n)}
            fit = fit_with({k: np.repeat(v, 3) for k, v in subjects.items()}, "x", "cluster")
            tests = (fit.test_proportional_hazards(robust=robust) for robust in (None, False))
            rejected += [test.overall.p_value < 0.05 for test in tests]
        assert abs(rejected[0] / runs - 0.05) < 3 * (0.05 * 0.95 / runs) ** 0.5
        assert rejected[1] / runs > 0.15

    def test_a_fading_effect_is_found_with_its_sign(self):
        data = study("veteran").with_columns(frailty=-pl.col("karno"))
        test = rs.cox(data, rs.Surv("time", "status"), "frailty").test_proportional_hazards()
        assert test.table.columns == ["term", "rho", "statistic", "df", "p_value"]
        assert test.table["rho"].item() < 0
        assert test.overall.p_value < 0.01

    def test_a_pooled_term_has_no_rho(self):
        table = rs.cox(D, Y, ["z", "g"]).test_proportional_hazards(by_covariate=True).table
        assert table.select("df", pl.col("rho").is_null()).rows() == [(1, False), (2, True)]

    @pytest.mark.parametrize(
        "change", [pl.col("t") + 1.7e9, pl.col("t") * 1e-200, pl.col("t") * 1e200]
    )
    def test_the_origin_and_unit_of_time_do_not_matter(self, change):
        a, b = (
            rs.cox(d, Y, "x").test_proportional_hazards("identity")
            for d in (D, D.with_columns(change))
        )
        assert_frame_equal(a.table, b.table, rel_tol=1e-9)

    @pytest.mark.parametrize("transform", TRANSFORMS)
    @pytest.mark.parametrize("robust", [False, True])
    def test_one_event_time_holds_no_information(self, transform, robust):
        fit = rs.cox(T.with_columns(e=pl.col("e") * (pl.col("t") == 2)), Y, "x", robust=robust)
        test = fit.test_proportional_hazards(transform)
        assert test.table.row(0) == ("x", None, None, 0, None)
        assert_fields(test.overall, {"statistic": None, "df": 0})

    def test_the_logarithm_of_time_zero_is_refused(self):
        with pytest.raises(rs.DataError, match="time 0"):
            rs.cox(D.with_columns(pl.col("t") - 1), Y, "x").test_proportional_hazards("log")

    @pytest.mark.parametrize("option", ["transform", "by_covariate", "robust"])
    def test_a_bad_option_is_refused(self, option):
        with pytest.raises(rs.DataError, match=option):
            rs.cox(D, Y, "x").test_proportional_hazards(**{option: "yes"})


class TestPickled:
    DATA = with_value(designed(100), "x1", 5, None)
    TERMS = ("x1", "group", rs.spline("x3", 2), rs.interaction("x1", "x2"))

    @pytest.fixture
    def fits(self):
        fit = fit_with(self.DATA, self.TERMS, *EVERYTHING, "id", "counts", missing="drop")
        return fit, pickle.loads(pickle.dumps(fit))

    def test_the_rows_given_again_give_the_same_answers(self, fits):
        fit, copy = fits
        for kind in KINDS:
            assert copy.residuals(kind, data=self.DATA.lazy()).equals(fit.residuals(kind))
        test = copy.test_proportional_hazards(data=self.DATA)
        assert test.table.equals(fit.test_proportional_hazards().table)

    @pytest.mark.parametrize("method", ["residuals", "test_proportional_hazards"])
    def test_without_rows_it_asks_for_them(self, fits, method):
        with pytest.raises(rs.DataError, match="data="):
            getattr(fits[1], method)()

    @pytest.mark.parametrize(
        "column", ["time", "x1", "x2", "weight", "count", "offset", "stratum", "family"]
    )
    def test_other_rows_are_refused(self, fits, column):
        other = with_value(self.DATA, column, 40, self.DATA[column][40] + 1)
        with pytest.raises(rs.DataError, match="rows that were fitted"):
            fits[1].residuals(data=other)
