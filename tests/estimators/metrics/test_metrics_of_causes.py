"""Judging one cause's predicted incidence, and refusing a model of another outcome."""

from functools import partial

import numpy as np
import polars as pl
import pytest
from polars import col

import riskset as rs
from support.compare import assert_close, assert_columns
from support.competing import competing_cohort

DATA = competing_cohort(400).with_columns(
    col("time").rank("dense").cast(pl.Int64) // 2, guess=1 / (1 + (-col("x1")).exp())
)
Y = rs.Surv.competing("time", "cause")
BY_CAUSE = rs.cause_specific_cox(DATA, Y, "x1").model
FINE_GRAY = rs.fine_gray(DATA, Y, "x1", cause=2).model
each_metric = pytest.mark.parametrize(
    "metric", [partial(m, at=6) for m in (rs.brier_score, rs.calibration)]
)


@pytest.mark.parametrize("weights", [None, "weight"])
def test_the_brier_score_is_its_definition(weights):
    time, cause, guess = (DATA[name].to_numpy() for name in ("time", "cause", "guess"))
    mass = DATA[weights].to_numpy() if weights else np.ones(len(time))

    def uncensored(through):
        factors = (
            mass[time > t].sum() / mass[(time > t) | (time == t) & (cause == 0)].sum()
            for t in np.unique(time[time <= through])
        )
        return np.prod(list(factors))

    weight = [
        1 / uncensored(6) if t > 6 else (c > 0) / uncensored(t - 1)
        for t, c in zip(time, cause, strict=True)
    ]
    errors = (((time <= 6) & (cause == 2)) - guess) ** 2
    y = rs.Surv.competing("time", "cause", weights=weights)
    found = rs.brier_score(DATA, y, incidence="guess", cause=2, at=6)
    assert_close(found.table["brier"], [np.average(weight * errors, weights=mass)])


def test_the_true_incidence_is_calibrated_and_has_the_known_score():
    rng, n = np.random.default_rng(0), 200_000
    rate = rng.choice([0.5, 2.0], n)
    own, other, censoring = rng.exponential(1 / rate), rng.exponential(1, n), rng.uniform(0, 2, n)
    time, truth = (
        np.minimum.reduce([own, other, censoring]),
        rate / (rate + 1) * -np.expm1(-rate - 1),
    )
    data = {"time": time, "cause": (time == own) + 2 * (time == other), "truth": truth}
    brier = rs.brier_score(data, Y, incidence="truth", cause=1, at=1).table["brier"]
    assert_close(brier, [np.mean(truth * (1 - truth))], rtol=0.01)
    table = rs.calibration(data, Y, incidence="truth", cause=1, at=1).table
    assert_close(table["observed"], table["predicted"], rtol=0.015)


def test_calibration_is_the_incidence_of_each_bin():
    data = DATA.with_columns(guess=(col("x1") > 0) / 2)
    curves = rs.cumulative_incidence(data, Y, by="guess").at(6).filter(cause=2)
    found = rs.calibration(data, Y, incidence="guess", cause=2, at=6, bins=50)
    assert_columns(found.table, curves.select("lower", "upper", observed="incidence").to_dict())
    assert "incidence of cause 2" in repr(found)


@each_metric
@pytest.mark.parametrize("model", [BY_CAUSE, FINE_GRAY])
def test_a_model_gives_its_incidence(metric, model):
    expected = metric(DATA, Y, incidence=model.incidence(6, cause=2), cause=2)
    assert metric(DATA, Y, incidence=model, cause=2).table.equals(expected.table)


@each_metric
def test_a_model_of_another_outcome_is_refused(metric):
    one = rs.model_from_json(rs.cox(DATA, Y.cause(1), "x1").model.to_json())
    for y, model in [(Y.cause(1), BY_CAUSE), (Y, BY_CAUSE), (Y.cause(2), FINE_GRAY)]:
        with pytest.raises(rs.DataError, match=r"Surv.competing, with incidence= and cause="):
            metric(DATA, y, survival=model)
    with pytest.raises(rs.DataError, match="fitted to cause 1, but the outcome is cause 2"):
        metric(DATA, Y.cause(2), survival=one)
    metric(DATA, Y.cause(1), survival=one)
    metric(DATA, rs.Surv("time", "event"), survival=BY_CAUSE)


@each_metric
def test_a_model_in_another_unit_warns(metric):
    data = DATA.with_columns(time=pl.duration(weeks="time"))
    model = rs.cox(data, rs.Surv("time", "event"), "x1").model
    with pytest.warns(rs.DataWarning, match="counted in weeks.*unit='days'"):
        metric(data, rs.Surv("time", "event", unit="weeks"), survival=model)


def test_every_kind_of_pair_for_one_cause():
    # Row 1 beats the earlier other cause, and loses to the later. Row 4 beats both.
    data = {"time": [1, 2, 2, 3, 4], "cause": [2, 1, 0, 2, 1], "risk": [1, 2, 2, 3, 4]}
    found = rs.concordance(data, Y, risk="risk", cause=1)
    assert (found.concordant, found.discordant, found.tied_risk) == (3, 2, 1)
    assert rs.auc(data, Y, risk="risk", cause=1, at=2).table["auc"].item() == pytest.approx(1 / 4)


def test_c_of_one_cause_refuses_entry():
    y = rs.Surv.competing("time", "cause", entry=col("time") / 2)
    with pytest.raises(rs.DataError, match="cause= does not support entry="):
        rs.concordance(DATA.filter(col("time") > 0), y, risk="guess", cause=1)


def test_weights_for_censoring_recover_the_uncensored_auc_and_c():
    rng, n = np.random.default_rng(0), 200_000
    risk = rng.choice([0.1, 0.25, 0.5], n)
    own, other, censoring = rng.geometric(risk), rng.geometric(risk / 2), rng.geometric(0.25, n)
    day, cause = np.minimum(own, other), np.where(own < other, 1, 2)
    whole = {"time": day, "cause": cause, "risk": risk}
    seen = whole | {"time": np.minimum(day, censoring), "cause": cause * (day <= censoring)}
    for measure in (
        lambda data: rs.auc(data, Y, risk="risk", cause=1, at=4).table["auc"][0],
        lambda data: rs.concordance(data, Y, risk="risk", cause=1, method="uno", tau=4).estimate,
    ):
        assert abs(measure(seen) - measure(whole)) < 0.003
