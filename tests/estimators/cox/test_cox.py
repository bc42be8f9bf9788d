"""Cox regression on well-behaved data: estimates, tests, baseline hazards and covariates."""

import math

import numpy as np
import polars as pl
import polars.selectors as cs
import pytest
from scipy import stats

import riskset as rs
from support import oracles
from support.cohorts import COVARIATES, GRIDS, LARGE, cohort, repeated
from support.compare import (
    assert_close,
    assert_columns,
    assert_covariance,
    assert_fields,
    assert_mentions,
    to_digits,
)
from support.oracles import Rows
from support.references import each_reference
from support.studies import outcome_columns, study
from support.tiny import D_BETA, D_ERROR, D, T, frame

Y = rs.Surv("t", "e")
each_ties = pytest.mark.parametrize("ties", ["efron", "breslow"])


def assert_fit(fit, expected, rows=slice(None)):
    """`expected` is an R case or the oracle's answer; `rows` are its rows of the baseline."""
    assert fit.converged
    assert_close(fit.coefficients["estimate"], expected["estimate"], atol=1e-10)
    assert_covariance(fit.covariance, expected["covariance"])
    assert_fields(fit, {name: expected[name] for name in ("log_likelihood", "null_log_likelihood")})
    for name in ("likelihood_ratio", "wald", "score"):
        test = {"statistic": expected[name], "df": len(expected["estimate"])}
        assert_fields(getattr(fit, name), test)
    baseline = expected["baseline"].get("table", expected["baseline"])
    for at in ("zero", "mean"):
        columns = {"time": baseline["time"], "cumulative_hazard": baseline[at]}
        assert_columns(fit.baseline_hazard(covariates=at)[rows], columns, atol=0)


def assert_equals_oracle(data, covariates, *, entry=None, strata=None, offset=None, ties="efron"):
    y = rs.Surv("time", "event", entry=entry)
    expected = oracles.cox(
        Rows.of(data, entry=entry),
        oracles.design_matrix(data, covariates),
        strata=strata and data[strata],
        offset=offset and data[offset],
        ties=ties,
    )
    assert_fit(rs.cox(data, y, covariates, strata=strata, offset=offset, ties=ties), expected)


def terms(fit) -> list[str]:
    return fit.coefficients["term"].to_list()


@each_reference("cox")
def test_agrees_with_r(case):
    y = rs.Surv(**outcome_columns(case["study"]), missing="drop")
    options = {name: case[name] for name in ("ties", "strata", "offset")}
    fit = rs.cox(study(case["study"]), y, case["covariates"], **options)

    assert terms(fit) == case["terms"]
    assert_fit(fit, case, case["baseline"]["rows"])
    assert_fields(fit, {name: case[name] for name in ("n", "n_events", "n_dropped", "aic", "bic")})
    concordance = {"estimate": case["concordance"], "std_error": case["concordance_std_error"]}
    assert_fields(fit.concordance, concordance)

    baseline = fit.baseline_hazard()
    assert baseline.height == case["baseline"]["n_rows"]
    if case["strata"]:
        keys = baseline[case["strata"]][case["baseline"]["rows"]]
        assert keys.to_list() == case["baseline"]["table"]["stratum"]


class TestAgainstTheDefinition:
    @each_ties
    @pytest.mark.parametrize("grid", GRIDS)
    @pytest.mark.parametrize("entry", [None, "entry"])
    @pytest.mark.parametrize("options", [{}, {"strata": "stratum", "offset": "offset"}], ids=len)
    def test_small_cohorts(self, ties, grid, entry, options):
        data = cohort(300, grid=grid)
        assert_equals_oracle(data, [*COVARIATES, "group"], entry=entry, ties=ties, **options)

    @pytest.mark.parametrize("grid", GRIDS)
    @pytest.mark.parametrize(
        "options",
        [{}, {"entry": "entry", "strata": "stratum", "offset": "offset"}],
        ids=["plain", "entry-strata-offset"],
    )
    def test_large_cohorts(self, grid, options):
        assert_equals_oracle(cohort(LARGE, grid=grid), COVARIATES, **options)

    @pytest.mark.parametrize("p", [1, 2, 4, 5, 7, 8, 9, 16, 17, 35])
    @pytest.mark.parametrize("grid", ["days", "continuous"])
    def test_widths_around_those_of_vectors(self, p, grid):
        noise = pl.from_numpy(np.random.default_rng(p).normal(size=(503, p)), orient="row")
        assert_equals_oracle(cohort(503, grid=grid).hstack(noise), noise.columns)

    def test_many_small_strata_some_without_events(self):
        data = cohort(900).with_columns(stratum=pl.col("id") // 3)
        assert_equals_oracle(data, COVARIATES, strata="stratum")

    @each_ties
    def test_thousands_of_events_at_each_time(self, ties):
        data = cohort(20_000).with_columns(pl.col("time") // 400)
        assert_equals_oracle(data, COVARIATES, ties=ties)


class TestKnownAnswers:
    def test_four_subjects(self):
        fit = rs.cox(frame(t=[2, 3, 1, 4], e=[1, 0, 1, 1], x=[0, 1, 2, 1]), Y, ["x"])
        assert fit.coefficients["estimate"].item() == to_digits(0.4812118)
        assert [fit.null_log_likelihood, fit.log_likelihood] == to_digits([-2.4849066, -2.4060591])

    def test_veteran(self):
        data, y = rs.datasets.load("veteran"), rs.Surv("time", "status")
        fit = rs.cox(data, y, ["trt", "karno", "celltype"])
        assert fit.coefficients["estimate"][:2].to_list() == to_digits([0.2617441, -0.0312713])
        assert fit.log_likelihood == to_digits(-474.9145, 4)
        assert fit.concordance.estimate == to_digits(0.7370513)
        assert fit.concordance.std_error == to_digits(0.0215584)

    def test_heart(self):
        y = rs.Surv("stop", "event", entry="start", id="id")
        fit = rs.cox(rs.datasets.load("heart"), y, ["transplant"])
        assert fit.coefficients["hazard_ratio"].item() == to_digits(1.135577, 6)
        assert (fit.n, fit.n_events) == (103, 75)

    def test_no_ties(self):
        row = rs.cox(D, Y, ["x"]).coefficients.row(0, named=True)
        assert [row["estimate"], row["std_error"]] == to_digits([D_BETA, D_ERROR])

    @pytest.mark.parametrize(
        ("options", "beta"), [({}, 0.4456807), ({"ties": "breslow"}, 0.3465736)]
    )
    def test_ties(self, options, beta):
        assert rs.cox(T, Y, ["x"], **options).coefficients["estimate"].item() == to_digits(beta)

    def test_counts_enter_efrons_correction(self):
        fit = rs.cox(D.with_columns(k=3), rs.Surv("t", "e", counts="k"), ["x"])
        row = fit.coefficients.row(0, named=True)
        assert [row["estimate"], row["std_error"]] == to_digits([0.8919019, 0.5366503])
        assert (fit.n, fit.n_events) == (24, 18)

    def test_counts_in_the_thousands(self):
        data = T.with_columns(count=pl.Series([3000, 1, 40, 2500, 700, 9]))
        fit = rs.cox(data, rs.Surv("t", "e", counts="count"), ["x"])
        rows = repeated(data)
        assert_fit(fit, oracles.cox(Rows.of(rows, "t", "e"), oracles.design_matrix(rows, ["x"])))


class TestResult:
    @pytest.mark.parametrize("level", [0.95, 0.8])
    def test_the_coefficient_table(self, level):
        expected = oracles.cox(Rows.of(D, "t", "e"), oracles.design_matrix(D, ["x", "z"]))
        beta, error = expected["estimate"], np.sqrt(np.diag(expected["covariance"]))
        lower, upper = stats.norm.interval(level, beta, error)
        columns = {
            "estimate": beta,
            "std_error": error,
            "z": beta / error,
            "p_value": 2 * stats.norm.sf(abs(beta / error)),
            "lower": lower,
            "upper": upper,
            "hazard_ratio": np.exp(beta),
            "hazard_ratio_lower": np.exp(lower),
            "hazard_ratio_upper": np.exp(upper),
        }
        table = rs.cox(D, Y, ["x", "z"], level=level).coefficients
        assert set(table.columns) == {"term", "status", *columns}
        assert table.select("term", "status").rows() == [("x", "ok"), ("z", "ok")]
        assert_columns(table, columns)

    def test_tiny_p_values_keep_their_digits(self):
        fit = rs.cox(cohort(4_000), rs.Surv("time", "event"), COVARIATES)
        for test in (fit.likelihood_ratio, fit.wald, fit.score):
            assert isinstance(test, rs.ChiSquareTest)
            assert 0 < test.p_value < 1e-100
            assert_close(test.p_value, stats.chi2.sf(test.statistic, 3), atol=0)
        z = fit.coefficients["z"].abs()
        assert_close(fit.coefficients["p_value"], 2 * stats.norm.sf(z), atol=0)

    def test_counts_are_integers(self):
        fit = rs.cox(D, Y, ["x"])
        assert {type(n) for n in (fit.n, fit.n_events, fit.iterations, fit.wald.df)} == {int}


class TestBaseline:
    def test_columns(self):
        table = rs.cox(D, Y, ["z"], strata="s").baseline_hazard()
        assert table.columns == ["s", "time", "cumulative_hazard", "survival"]
        assert table.select("s", "time").rows() == sorted(D.filter(e=1).select("s", "t").rows())
        assert_close(table["survival"], (-table["cumulative_hazard"]).exp())

    def test_honours_entry(self):
        data = D.with_columns(a=pl.Series([0, 0, 0, 0, 2.5, 2.5, 4.5, 4.5], dtype=pl.Float64))
        fit = rs.cox(data, rs.Surv("t", "e", entry="a"), ["x"])
        assert fit.coefficients["estimate"].item() == to_digits(0.4727628)
        survival = fit.baseline_hazard()["survival"][:3].to_list()
        assert survival == to_digits([0.8419620, 0.6639055, 0.5030566])

    def test_breslows_baseline_under_efrons_estimate(self):
        fit = rs.cox(T, Y, ["x"], baseline="breslow")
        beta = fit.coefficients["estimate"].item()
        assert beta == to_digits(0.4456807)
        r = math.exp(beta)
        steps = [2 / (3 * r + 3), 2 / (r + 2), 1]
        assert_close(fit.baseline_hazard()["cumulative_hazard"], np.cumsum(steps))


class TestCovariates:
    @pytest.mark.parametrize("dtype", [pl.Boolean, pl.UInt8, pl.Int64, pl.Float32], ids=str)
    def test_any_number_type_or_boolean(self, dtype):
        fit = rs.cox(D.cast({"x": dtype}), Y, ["x"])
        assert fit.coefficients.select("term", "estimate").rows() == [("x", to_digits(D_BETA))]

    @pytest.mark.parametrize(
        ("dtype", "term", "levels"),
        [
            (pl.String, "g", "vw"),
            (pl.Categorical, "g", "vw"),
            (pl.Enum(["unused", "w", "v", "also unused", "u"]), "g", "vu"),
            (pl.String, rs.categorical("g", reference="v"), "uw"),
        ],
        ids=["String", "Categorical", "Enum", "reference"],
    )
    def test_levels_become_indicators(self, dtype, term, levels):
        data = D.sort("g", descending=True)
        fit = rs.cox(data.cast({"g": dtype}), Y, [term])
        assert terms(fit) == [f"g[{level}]" for level in levels]
        x = np.column_stack([(data["g"] == level).cast(pl.Float64) for level in levels])
        assert_fit(fit, oracles.cox(Rows.of(data, "t", "e"), x))

    def test_a_known_level_effect(self):
        assert rs.cox(D, Y, ["g"]).coefficients["estimate"][1] == to_digits(0.4014645)

    def test_numbers_can_be_levels(self):
        data = D.with_columns(dose=pl.col("g").replace_strict({"u": 2, "v": 9, "w": 10}))
        assert terms(rs.cox(data, Y, [rs.categorical("dose")])) == ["dose[9]", "dose[10]"]

    def test_a_level_seen_only_in_dropped_rows_gets_no_term(self):
        data = pl.concat([D, frame(t=[None], e=[1], g=["a"])], how="diagonal_relaxed")
        assert terms(rs.cox(data, rs.Surv("t", "e", missing="drop"), ["g"])) == ["g[v]", "g[w]"]

    def test_an_unknown_reference_is_refused(self):
        with pytest.raises(rs.DataError) as caught:
            rs.cox(D, Y, [rs.categorical("g", reference="placebo")])
        assert_mentions(caught, "'g'", "placebo")

    @pytest.mark.parametrize("values", [["1,5", "2,5"], ["3", "NA"], [" 12", "7"]], ids=str)
    def test_text_that_is_really_numbers_is_refused_unless_declared(self, values):
        data = D.with_columns(dose=pl.col("x").replace_strict([0, 1], values))
        with pytest.raises(rs.DataError) as caught:
            rs.cox(data, Y, ["dose"])
        assert_mentions(caught, "'dose'", "categorical")
        for fit in (
            rs.cox(data, Y, [rs.categorical("dose")]),
            rs.cox(data.cast({"dose": pl.Categorical}), Y, ["dose"]),
        ):
            assert abs(fit.coefficients["estimate"].item()) == to_digits(D_BETA)

    def test_text_with_over_500_levels_is_refused(self):
        data = cohort(501).with_columns(name=pl.format("patient {}", "id"))
        with pytest.raises(rs.DataError) as caught:
            rs.cox(data, rs.Surv("time", "event"), ["name"])
        assert_mentions(caught, "'name'", "501")

    def test_a_selector_skips_columns_with_another_role(self):
        data = cohort(300).drop("risk")
        y = rs.Surv("time", pl.col("event"), entry="entry", id="id", counts="count")
        fit = rs.cox(data, y, cs.all(), strata="stratum", offset="offset")
        assert terms(fit) == [*COVARIATES, "group[b]", "group[c]"]

    def test_names_and_selectors_mix(self):
        fit = rs.cox(cohort(300), rs.Surv("time", "event"), ["offset", cs.starts_with("x")])
        assert terms(fit) == ["offset", *COVARIATES]

    def test_a_computed_expression_is_refused(self):
        with pytest.raises(rs.DataError, match="with_columns"):
            rs.cox(D, Y, [pl.col("z").log()])

    def test_two_terms_with_one_name_are_refused(self):
        with pytest.raises(rs.DataError, match=r"g\[v\]"):
            rs.cox(D.rename({"x": "g[v]"}), Y, ["g", "g[v]"])


def test_no_events_are_refused():
    with pytest.raises(rs.DataError, match="event"):
        rs.cox(D.with_columns(e=0), Y, ["x"])


@pytest.mark.parametrize(
    ("option", "value"), [("ties", "exact"), ("baseline", "kp"), ("level", 95), ("max_iter", -1)]
)
def test_a_bad_option_is_refused(option, value):
    with pytest.raises(rs.DataError, match=option):
        rs.cox(D, Y, ["x"], **{option: value})


def test_a_bad_baseline_position_is_refused():
    with pytest.raises(rs.DataError, match="covariates"):
        rs.cox(D, Y, ["x"]).baseline_hazard(covariates="median")
