"""Models and arrays as the predictions of every metric."""

from functools import partial

import numpy as np
import pytest
from polars import col

import riskset as rs
from riskset._estimators.metrics import predictions
from support.cohorts import with_value
from support.compare import assert_close, assert_columns, assert_fields
from support.competing import competing_cohort
from support.predictions import predicted

DATA, TRAINING = competing_cohort(300), competing_cohort(400, seed=1)
Y, COMPETING = rs.Surv("time", "event"), rs.Surv.competing("time", "cause")
DROPPING = rs.Surv("time", "event", missing="drop")
AT = [20, 5, 12, 30, 8]
COLUMNS = [predicted(time, 30).alias(str(time)) for time in AT]
MATRIX = DATA.select(COLUMNS).to_numpy()
COVARIATES = ["x1", "group"]
COX = rs.cox(TRAINING, Y, COVARIATES).model
STRATIFIED = rs.cox(TRAINING, Y, COVARIATES, strata="stratum").model
AFT = rs.aft(TRAINING, Y, COVARIATES).model
BY_CAUSE = rs.cause_specific_cox(TRAINING, COMPETING, COVARIATES).model
FINE_GRAY = rs.fine_gray(TRAINING, COMPETING, COVARIATES, cause=2).model
each_metric = pytest.mark.parametrize(
    "metric",
    [
        lambda data, y, given: rs.brier_score(data, y, survival=given, at=AT, level=0.95),
        lambda data, y, given: rs.auc(data, y, risk=given, at=AT, level=0.95),
    ],
    ids=["brier_score", "auc"],
)


@pytest.fixture(params=[False, True], ids=["at once", "two times at once"])
def _batches(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(predictions, "_MOST_VALUES", 1)
        monkeypatch.setattr(predictions, "_FEWEST_TIMES", 2)


def assert_same_c(found, expected):
    assert_fields(found, {name: getattr(expected, name) for name in ("estimate", "std_error")})


# Here survival serves as the risk too.
reversed_risk = pytest.mark.filterwarnings("ignore:(risk|incidence|second) does much worse")


@reversed_risk
@each_metric
@pytest.mark.usefixtures("_batches")
class TestManyTimes:
    def test_an_array_equals_its_columns(self, metric):
        expected = metric(DATA, Y, COLUMNS)
        for data, order in [(DATA, "C"), (DATA.lazy(), "F"), (DATA.to_pandas(), "C")]:
            found = metric(data, Y, np.array(MATRIX, order=order))
            assert found.table.equals(expected.table)
            assert str(found) == str(expected)

    def test_a_gap_at_one_time_is_refused_or_drops_the_row_at_all(self, metric):
        mask = np.zeros(MATRIX.shape, bool)
        mask[17, 3] = True
        expected = metric(DATA.filter(col("id") != 17), Y, COLUMNS).table
        for array in (np.where(mask, np.nan, MATRIX), np.ma.array(MATRIX, mask=mask)):
            with pytest.raises(rs.DataError, match=r"\[:, 3\].*row 17"):
                metric(DATA, Y, array)
            found = metric(DATA, DROPPING, array)
            assert found.n_dropped == 1
            assert_columns(found.table, expected.to_dict())

    def test_a_models_missing_input_drops_the_row(self, metric):
        found = metric(with_value(DATA, "x1", 17, None), DROPPING, COX)
        assert found.n_dropped == 1
        assert_columns(found.table, metric(DATA.filter(col("id") != 17), Y, COX).table.to_dict())


@reversed_risk
def test_a_vector_serves_where_one_column_does():
    for array in (MATRIX[:, 0], MATRIX[:, :1]):
        for metric in (
            lambda given: rs.brier_score(DATA, Y, survival=given, at=20),
            lambda given: rs.calibration(DATA, Y, survival=given, at=20),
            lambda given: rs.calibration(DATA, COMPETING, incidence=given, cause=2, at=20),
            lambda given: rs.auc(DATA, Y, risk=given, at=AT),
            lambda given: rs.auc(DATA, COMPETING, incidence=given, cause=2, at=AT),
            lambda given: rs.concordance(DATA, Y, risk=given),
            lambda given: rs.concordance(DATA, COMPETING, incidence=given, cause=2),
            lambda given: rs.compare_concordance(DATA, Y, "x1", given),
        ):
            assert str(metric(array)) == str(metric(COLUMNS[0]))


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, np.float16, np.float32])
def test_any_type_of_number_will_do(dtype):
    found = rs.concordance(DATA, DROPPING, risk=DATA["x2"].to_numpy().astype(dtype))
    assert_same_c(found, rs.concordance(DATA, Y, risk="x2"))


def test_an_array_of_text_names_columns():
    found = rs.auc(DATA, Y, risk=np.array(["x1", "x2"]), at=[5, 9])
    assert found.table.equals(rs.auc(DATA, Y, risk=["x1", "x2"], at=[5, 9]).table)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (partial(rs.brier_score, survival=MATRIX.T, at=AT), r"\(5, 300\), but needs \(300, 5\)"),
        (partial(rs.brier_score, survival=MATRIX[:, 0], at=AT), "a column for each time"),
        (partial(rs.auc, risk=MATRIX[:, :2], at=AT), r"needs \(300,\) or \(300, 5\)"),
        (partial(rs.concordance, risk=MATRIX), r"needs \(300,\): a row for each row"),
        (partial(rs.concordance, risk=np.ones(1)), r"shape \(1,\)"),
        (partial(rs.concordance, risk=np.array(1.0)), r"shape \(\)"),
        (partial(rs.concordance, risk=np.ones(300, object)), "array of numbers"),
        (partial(rs.concordance, risk=["x1", "x2"]), "one column"),
        (partial(rs.calibration, survival=2 * MATRIX[:, 0], at=5), "between 0 and 1"),
        (partial(rs.concordance, risk=rs.cox(DATA, Y, "x1")), r"risk=fit\.model$"),
        (partial(rs.concordance, risk=STRATIFIED), r"strata=\['stratum'\].* or tau="),
        (partial(rs.concordance, risk=BY_CAUSE), "several causes.*tau="),
        (partial(rs.concordance, risk=FINE_GRAY), "predicts incidence"),
        (partial(rs.auc, risk=COX, at=999), "past the model's follow-up"),
        (partial(rs.auc, risk="x1", cause=1, at=5), "cause= needs .*Surv.competing"),
    ],
)
def test_a_slip_is_named(call, words):
    with pytest.raises(rs.DataError, match=words):
        call(DATA, Y)


@pytest.mark.parametrize("model", [COX, STRATIFIED, AFT, BY_CAUSE])
@pytest.mark.usefixtures("_batches")
def test_the_auc_of_a_model_is_that_of_its_predictions(model):
    expected = rs.auc(DATA, Y, risk=[1 - model.survival(time) for time in AT], at=AT)
    assert_columns(rs.auc(DATA, Y, risk=model, at=AT).table, expected.table.to_dict())


@pytest.mark.parametrize(
    ("model", "score", "options"),
    [
        (COX, COX.linear_predictor(), {}),
        (AFT, -AFT.linear_predictor(), {}),
        (STRATIFIED, STRATIFIED.linear_predictor(), {"strata": ["stratum", "x2"]}),
        (STRATIFIED, 1 - STRATIFIED.survival(20), {"tau": 20}),
        (BY_CAUSE, 1 - BY_CAUSE.survival(20), {"tau": 20}),
    ],
)
def test_the_c_of_a_model_is_that_of_its_order(model, score, options):
    found = rs.concordance(DATA, Y, risk=model, **options)
    assert_same_c(found, rs.concordance(DATA, Y, risk=score, **options))
    assert found.estimate > 0.55
    assert rs.compare_concordance(DATA.lazy(), Y, score, model, **options).difference == 0


@pytest.mark.parametrize("model", [BY_CAUSE, FINE_GRAY])
@pytest.mark.parametrize("name", ["risk", "incidence"])
def test_a_model_of_causes_is_judged_by_its_incidence(model, name):
    for metric in (partial(rs.auc, at=20), partial(rs.concordance, tau=20)):
        found = metric(DATA, COMPETING, cause=2, **{name: model})
        assert str(found) == str(
            metric(DATA, COMPETING, cause=2, risk=model.incidence(20, cause=2))
        )
        assert "for cause 2" in str(found)


@pytest.mark.parametrize("metric", [partial(rs.auc, at=20), rs.concordance])
def test_a_model_of_another_cause_is_refused(metric):
    one = rs.cox(TRAINING, COMPETING.cause(1), "x1").model
    for given, words in [
        ({"risk": FINE_GRAY, "cause": 1}, "no cause 1"),
        ({"risk": one, "cause": 2}, "fitted to cause 1"),
        ({"incidence": one, "cause": 1}, "has no causes"),
        ({"incidence": "x1"}, "needs cause="),
        ({"risk": "x1"}, "needs cause="),
        ({"risk": "x1", "cause": 3}, "no row ends in cause 3"),
    ]:
        with pytest.raises(rs.DataError, match=words):
            metric(DATA, COMPETING, **given)
    with pytest.raises(TypeError, match="needs risk="):
        metric(DATA, COMPETING, risk="x1", incidence="x1", cause=1)
    found, expected = (metric(DATA, COMPETING, risk=r, cause=1) for r in (one, "x1"))
    assert str(found) == str(expected)


def test_an_infinite_input_is_never_dropped():
    with pytest.raises(rs.DataError, match="row 3: an input is infinite"):
        rs.concordance(with_value(DATA, "x1", 3, np.inf), DROPPING, risk=COX)


def test_predict_gives_arrays_of_the_right_shape():
    found = rs.brier_score(DATA, Y, survival=COX.predict(DATA, at=AT), at=AT)
    assert_close(found.integrated, rs.brier_score(DATA, Y, survival=COX, at=AT).integrated)


@pytest.mark.parametrize(
    ("metric", "model", "kind"),
    [
        (lambda p: rs.concordance(DATA, Y, risk=p), COX, "risk"),
        (lambda p: rs.compare_concordance(DATA, Y, "x1", p), COX, "risk"),
        (lambda p: rs.auc(DATA, Y, risk=p, at=8), COX, "risk"),
        (lambda p: rs.brier_score(DATA, Y, survival=p, at=8), COX, "survival"),
        (
            lambda p: rs.brier_score(DATA, COMPETING, incidence=p, cause=2, at=8),
            FINE_GRAY,
            "incidence",
        ),
    ],
)
def test_a_reversed_array_of_chances_is_warned_of(metric, model, kind):
    chances = model.predict(DATA, kind=kind, at=8)
    metric(chances)
    with pytest.warns(rs.DataWarning, match=f'may be reversed.*kind="{kind}"'):
        metric(1 - chances)


def test_a_stated_unit_is_held_against_the_models():
    months, years = (rs.Surv("time", "event", unit=unit) for unit in ("months", "years"))
    model = rs.cox(TRAINING, months, COVARIATES).model
    for y in (months, Y):
        rs.brier_score(DATA, y, survival=model, at=8)
    with pytest.warns(rs.DataWarning, match="counted in years"):
        rs.brier_score(DATA, years, survival=model, at=8)
