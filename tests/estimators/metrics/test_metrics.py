"""The Brier score, time-dependent AUC and calibration."""

import warnings

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import riskset as rs
from support.cohorts import GRIDS, LARGE, cohort, with_value
from support.compare import assert_close, assert_columns, assert_mentions
from support.oracles import Rows, metrics as oracles
from support.predictions import predicted, scored_study
from support.references import each_reference
from support.tiny import frame

Y = rs.Surv("t", "e")
COHORT = rs.Surv("time", "event")

# At time 1 the event leaves first, so G is 3/4 from 1, 3/8 from 3 and 0 from 4.
FIVE = frame(t=[1, 1, 2, 3, 4], e=[1, 0, 1, 0, 0], s=[0.2, 0.9, 0.6, 0.5, 0.8], r=[5, 1, 2, 3, 1])


@each_reference("metrics")
def test_agrees_with_scikit_survival(case):
    at, risk, y = case["at"], case["risk"], rs.Surv("exit", "failed")
    data = scored_study(case["study"], risk, at, tied=case["tied"])
    columns = [f"survival_{time}" for time in at]
    brier = rs.brier_score(data, y, survival=columns, at=at)
    assert_columns(brier.table, {"time": at, "brier": case["brier"]}, rtol=1e-10)
    assert_close(brier.integrated, case["integrated"], rtol=1e-10)
    assert_columns(rs.auc(data, y, risk=risk, at=at).table, {"auc": case["auc"]}, rtol=1e-10)
    by_time = rs.auc(data, y, risk=[-pl.col(name) for name in columns], at=at)
    assert_close(by_time.table["auc"], case["auc_by_time"], rtol=1e-10)
    uno = rs.concordance(data, y, risk=risk, method="uno", tau=at[-1])
    assert_close(uno.estimate, case["uno"], rtol=1e-10)


def assert_equal_to_the_definitions(data, y, at, survival):
    rows, weights = Rows.of(data), data["w"].to_numpy()
    values = [data.select(column).to_series().to_numpy() for column in survival]
    brier = rs.brier_score(data, y, survival=survival, at=at).table["brier"]
    assert_close(brier, oracles.brier(rows, weights, values, at), rtol=1e-11)
    areas = rs.auc(data, y, risk="risk", at=at).table["auc"]
    assert_close(areas, oracles.auc(rows, weights, data["risk"].to_numpy(), at), rtol=1e-11)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("weights", [None, "w"])
def test_equal_the_definitions(grid, weights):
    data = cohort(300, grid=grid).with_columns(
        pl.col("risk").round(1), w=pl.col("offset").exp() if weights else 1.0
    )
    at = [data["time"].quantile(q, "nearest") for q in (0.5, 0.1, 0.7)]
    y = rs.Surv("time", "event", weights=weights)
    assert_equal_to_the_definitions(data, y, at, [predicted(time, at[0]) for time in at])


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    st.lists(
        st.tuples(st.integers(0, 4), st.booleans(), st.integers(0, 2), st.sampled_from([0.1, 3.0])),
        min_size=1,
        max_size=10,
    )
)
def test_any_small_table(rows):
    data = pl.DataFrame(rows, ["time", "event", "risk", "w"], orient="row")
    at, y = [0, 1, 2.5, 4, 7], rs.Surv("time", "event", weights="w")
    with warnings.catch_warnings(action="ignore", category=rs.DataWarning):
        assert_equal_to_the_definitions(data, y, at, [predicted(time, 5) for time in at])


def test_by_hand():
    brier = rs.brier_score(FIVE, Y, survival=["s", "s"], at=[3, 2])
    cases = 0.2**2 + 0.6**2 * 4 / 3
    expected = [(cases + 0.2**2 * 8 / 3) / 5, (cases + (0.5**2 + 0.2**2) * 4 / 3) / 5]
    assert_columns(brier.table, {"time": [3, 2], "brier": expected})
    assert_close(brier.integrated, np.mean(expected))
    assert_close(rs.auc(FIVE, Y, risk="r", at=2).table["auc"], [(2 + 4 / 3) / (2 * 7 / 3)])


@pytest.mark.parametrize("grid", GRIDS)
def test_kaplan_meier_as_the_prediction_scores_its_own_variance(grid):
    data = cohort(LARGE, grid=grid)
    at = [data["time"].quantile(q, "nearest") for q in (0.2, 0.7)]
    curve = rs.kaplan_meier(data, COHORT).at(at)["survival"]
    result = rs.brier_score(data, COHORT, survival=[pl.lit(s) for s in curve], at=at)
    assert_close(result.table["brier"], curve * (1 - curve), rtol=1e-10)


def test_without_censoring_the_auc_is_mann_whitneys():
    data = cohort(LARGE).with_columns(pl.col("risk").round(3))
    cases, controls = (
        data.filter((pl.col("time") <= 300) == case)["risk"] for case in (True, False)
    )
    expected = stats.mannwhitneyu(cases, controls).statistic / len(cases) / len(controls)
    assert_close(rs.auc(data, rs.Surv("time"), risk="risk", at=300).table["auc"], [expected])


def test_the_integral_sorts_the_times_and_needs_two():
    data, at = cohort(300), [20, 5, 40]
    result = rs.brier_score(data, COHORT, survival=[predicted(t, 30) for t in at], at=at)
    b20, b5, b40 = result.table["brier"]
    assert_close(result.integrated, (15 * (b5 + b20) + 20 * (b20 + b40)) / 2 / 35)
    assert rs.brier_score(data, COHORT, survival=predicted(5, 30), at=5).integrated is None


def test_a_time_within_the_tolerance_is_the_same_time():
    data = frame(t=[0.1 + 0.2, 1], s=[0.0, 1.0])
    assert rs.brier_score(data, rs.Surv("t"), survival="s", at=0.3).table["brier"].item() == 0
    assert rs.auc(data, rs.Surv("t"), risk=-pl.col("s"), at=0.3).table["auc"].item() == 1


def test_the_brier_score_is_null_once_censoring_survival_is_zero():
    with pytest.warns(rs.DataWarning, match="null at 4, 9:"):
        result = rs.brier_score(FIVE, Y, survival=["s"] * 3, at=[3.9, 4, 9])
    assert result.table["brier"].is_null().to_list() == [False, True, True]
    assert result.integrated is None


def test_the_brier_score_is_known_once_all_have_had_the_event():
    result = rs.brier_score(FIVE, rs.Surv("t"), survival="s", at=9)
    assert_close(result.table["brier"], [(FIVE["s"] ** 2).mean()])


@pytest.mark.parametrize("y", [Y, rs.Surv("t")])
def test_the_auc_is_null_without_a_case_or_a_control(y):
    with pytest.warns(rs.DataWarning, match=r"null at 0\.5, 4, 9:"):
        table = rs.auc(FIVE, y, risk="r", at=[0.5, 1, 4, 9]).table
    assert table["auc"].is_null().to_list() == [True, False, True, True]


@pytest.mark.parametrize("weights", [None, "w"])
def test_calibration_is_kaplan_meier_in_each_tenth(weights):
    data = cohort(600).with_columns(s=predicted(30, 60), w=pl.col("offset").exp() if weights else 1)
    data = data.with_columns(bin=(pl.col("s").rank("ordinal") - 1) // 60)
    y = rs.Surv("time", "event", weights=weights)
    table = rs.calibration(data, y, survival="s", at=30, level=0.9).table
    curves = rs.kaplan_meier(data, y, by="bin", level=0.9).at(30)
    means = data.group_by("bin").agg(pl.col("s").dot("w") / pl.col("w").sum()).sort("bin")
    expected = {"n": [60] * 10, "predicted": means["s"], "observed": curves["survival"]}
    assert table.columns == [*expected, "lower", "upper"]
    assert_columns(table, expected | curves["lower", "upper"].to_dict())


def test_the_true_survival_is_calibrated():
    rng = np.random.default_rng(0)
    hazard, censoring = rng.uniform(0.2, 2, LARGE), rng.uniform(0, 3, LARGE)
    failure = rng.exponential(1 / hazard)
    data = {"t": np.minimum(failure, censoring), "e": failure < censoring, "s": np.exp(-hazard)}
    table = rs.calibration(data, Y, survival="s", at=1, level=0.999).table
    assert table.select(pl.col("predicted").is_between("lower", "upper").all()).item()
    expected = np.mean(data["s"] * (1 - data["s"]))
    assert_close(rs.brier_score(data, Y, survival="s", at=1).table["brier"], [expected], rtol=0.02)


@pytest.mark.parametrize(
    ("bins", "sizes"), [(1, [7]), (2, [5, 2]), (3, [1, 4, 2]), (10**12, [1, 4, 2])]
)
def test_equal_predictions_share_a_bin(bins, sizes):
    data = frame(t=[1, 2, 3, 4, 5, 6, 7], s=[0.1, 0.5, 0.5, 0.5, 0.5, 0.9, 0.9])
    assert (
        rs.calibration(data, rs.Surv("t"), survival="s", at=2, bins=bins).table["n"].to_list()
        == sizes
    )


def test_a_bin_that_is_not_followed_long_enough_is_null():
    data = frame(t=[1, 2, 1, 5], e=[1, 0, 1, 0], s=[0.1, 0.2, 0.8, 0.9])
    with pytest.warns(rs.DataWarning, match="1 of 2 bins"):
        table = rs.calibration(data, Y, survival="s", at=3, bins=2).table
    assert_columns(table, {"predicted": [0.15, 0.85], "observed": [None, 0.5]})
    assert table["lower", "upper"].row(0) == (None, None)


@pytest.mark.parametrize("metric", [rs.brier_score, rs.calibration])
@pytest.mark.parametrize("value", [-0.25, 1.5])
def test_a_prediction_must_be_a_probability(metric, value):
    data = frame(t=[None, 2, 3], s=[0.5, 0.5, value])
    with pytest.raises(rs.DataError) as caught:
        metric(data, rs.Surv("t", missing="drop"), survival="s", at=2)
    assert_mentions(caught, "'s'", "row 2", str(value))


@pytest.mark.parametrize(
    ("metric", "arguments", "words"),
    [
        (rs.brier_score, {"survival": "s", "at": [1, 2]}, "one column for each time"),
        (rs.brier_score, {"survival": ["s", "s"], "at": [1, 1.0]}, "more than once"),
        (rs.brier_score, {"survival": [], "at": []}, "at is empty"),
        (rs.brier_score, {"survival": pl.Series([1.0] * 5), "at": 1}, "Put the values in the data"),
        (rs.auc, {"risk": ["r", "s"], "at": [1, 2, 3]}, "one for each time"),
        (rs.auc, {"risk": "r", "at": -1}, "at must be at least 0"),
        (rs.calibration, {"survival": "s", "at": [1, 2]}, "at must be a finite number"),
        (rs.calibration, {"survival": "s", "at": 1, "bins": 0}, "bins"),
        (rs.calibration, {"survival": "s", "at": 1, "level": 95}, "level"),
    ],
)
def test_a_bad_argument_is_named(metric, arguments, words):
    with pytest.raises(rs.DataError, match=words):
        metric(FIVE, Y, **arguments)


class TestModels:
    data = cohort(400)
    each_metric = pytest.mark.parametrize("metric", [rs.brier_score, rs.calibration])

    @pytest.fixture
    def model(self):
        return rs.cox(cohort(400, seed=1), COHORT, ["x1", "group"], strata="stratum").model

    def test_a_model_equals_its_columns(self, model):
        at = [30, 10]
        expected = rs.brier_score(
            self.data, COHORT, survival=[model.survival(t) for t in at], at=at
        )
        for data, one in ((self.data, model), (self.data.lazy(), model.compact(at))):
            table = rs.brier_score(data, COHORT, survival=one, at=at).table
            assert_columns(table, expected.table.to_dict())
        expected = rs.calibration(self.data, COHORT, survival=model.survival(10), at=10)
        table = rs.calibration(self.data, COHORT, survival=model, at=10).table
        assert_columns(table, expected.table.to_dict())

    @each_metric
    @pytest.mark.parametrize(
        ("column", "value"), [("x1", np.nan), ("group", None), ("stratum", None)]
    )
    def test_a_missing_input_is_named_or_dropped(self, model, metric, column, value):
        data = with_value(self.data, column, 17, value)
        with pytest.raises(rs.DataError) as caught:
            metric(data, COHORT, survival=model, at=10)
        assert_mentions(caught, f"'{column}'", "row 17", "drop")
        result = metric(data, rs.Surv("time", "event", missing="drop"), survival=model, at=10)
        expected = metric(data.filter(pl.col("id") != 17), COHORT, survival=model, at=10)
        assert result.n_dropped == 1
        assert_columns(result.table, expected.table.to_dict())

    @each_metric
    def test_rows_past_the_models_follow_up_are_never_dropped(self, metric):
        short = self.data.filter((pl.col("stratum") == 0) | (pl.col("time") < 20))
        short = short.with_columns(pl.col("event") & (pl.col("time") < 15))
        model = rs.cox(short, COHORT, ["x1"], strata="stratum").model
        with pytest.raises(rs.DataError, match=r"time 30 .* past the model's follow-up"):
            metric(self.data, rs.Surv("time", "event", missing="drop"), survival=model, at=30)

    @each_metric
    def test_data_that_the_model_cannot_score_is_refused(self, model, metric):
        with pytest.raises(rs.DataError, match="'x1'"):
            metric(self.data.drop("x1"), COHORT, survival=model, at=10)
        with pytest.raises(rs.DataError, match="unseen_level"):
            metric(with_value(self.data, "group", 3, "unseen_level"), COHORT, survival=model, at=10)


def test_weights_for_censoring_bring_no_bias_on_coarse_times():
    """Censoring is seen after each day's events. The truth is the value without any censoring."""
    rng, n = np.random.default_rng(0), 400_000
    risk = rng.choice([0.1, 0.25, 0.5], n)
    day, censoring = rng.geometric(risk), rng.geometric(0.25, n)
    whole = pl.DataFrame({"time": day, "event": True, "risk": risk, "survival": (1 - risk) ** 4})
    seen = whole.with_columns(time=np.minimum(day, censoring), event=day <= censoring)
    y = rs.Surv("time", "event")
    for measure in (
        lambda data: rs.brier_score(data, y, survival="survival", at=4).table["brier"][0],
        lambda data: rs.auc(data, y, risk="risk", at=4).table["auc"][0],
        lambda data: rs.concordance(data, y, risk="risk", method="uno", tau=4).estimate,
    ):
        assert abs(measure(seen) - measure(whole)) < 0.003
