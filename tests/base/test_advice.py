"""Common slips get the message that mends them."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

import riskset as rs

TRIAL = rs.datasets.load("veteran")
Y = rs.Surv("time", "status")
DATES = TRIAL.select(start=pl.date(2020, 1, 1), end=pl.date(2020, 2, 1))


@pytest.mark.parametrize(
    ("slip", "advice"),
    [
        (lambda fit: rs.cox(TRIAL, Y, "trt + karno"), "rs.formula"),
        (lambda fit: rs.cox(TRIAL, Y, "log(karno)"), r'rs.log\("karno"\)'),
        (lambda fit: fit.model.survival(TRIAL), "with_columns"),
        (lambda fit: fit.model.risk(TRIAL), r"model\.predict\(data"),
        (lambda fit: fit.model.survival(np.array([30, 90])), r"model\.predict\(data"),
        (lambda fit: fit.model.survival(TRIAL["time"]), "a Series.*by its name"),
        (lambda fit: Y.concordance(fit.model), r"Give model\.risk\(\)$"),
        (lambda fit: Y.concordance(rs.aft(TRIAL, Y)), r"Give fit\.model\.risk\(\)$"),
        (lambda fit: rs.kaplan_meier(TRIAL.to_pandas().iloc[0], Y), "got a Series$"),
        (lambda fit: rs.kaplan_meier(TRIAL, Y).at(np.timedelta64(1, "Y")), "outcome's unit"),
        (lambda fit: Y.survival([30, 90]), "one expression for each"),
        (lambda fit: rs.kaplan_meier(Y, TRIAL), "got a DataFrame$"),
        (lambda fit: rs.concordance(TRIAL, Y, risk=fit), "risk=fit.model"),
        (lambda fit: rs.brier_score(TRIAL, Y, survival=fit, at=90), "fit.model"),
        (
            lambda fit: rs.risk_table(
                DATES, rs.Surv.from_dates("start", "end", until="2024-01-01")
            ),
            "datetime.date",
        ),
        (
            lambda fit: rs.kaplan_meier(TRIAL, rs.Surv.competing("time", "prior").cause(7)),
            "no row ends in cause 7",
        ),
    ],
)
def test_a_slip_names_its_fix(slip, advice):
    with pytest.raises(rs.DataError, match=advice):
        slip(rs.cox(TRIAL, Y, "karno"))


@pytest.mark.parametrize("names", [np.array, pd.Index])
def test_names_may_come_in_an_array(names):
    fit = rs.cox(TRIAL, Y, names(["age", "karno"]), strata=names(["trt"]))
    assert fit.coefficients.equals(rs.cox(TRIAL, Y, ["age", "karno"], strata="trt").coefficients)


LATE = {"entry": "diagtime"}
EMPTY = {"id": [1, 1, 2], "a": [0, 4, 3], "t": [4, 4, 3], "e": [0, 0, 1]}
CSV = "time,status\n5,1\n8,0\n"


def from_csv(text: str, encoding: str = "utf-8"):
    return rs.kaplan_meier(pl.read_csv(text.encode(encoding), encoding="utf8-lossy"), Y)


@pytest.mark.parametrize(
    ("slip", "advice"),
    [
        (
            lambda: rs.fine_gray(
                TRIAL, rs.Surv.competing("time", "status", **LATE), "age", cause=1
            ),
            "entry=. cause_specific_cox",
        ),
        (lambda: rs.turnbull(TRIAL, rs.Surv("time", "status", **LATE)), "entry=. aft does"),
        (
            lambda: rs.gray_test(
                TRIAL, rs.Surv.competing("time", "status", weights="age"), "trt", cause=1
            ),
            "weights=.*fine_gray",
        ),
        (lambda: rs.risk_table(EMPTY, rs.Surv("t", "e", entry="a")), "row 2 .*has an event"),
        (lambda: rs.risk_table(EMPTY, rs.Surv("t", "e", entry="a", id="id")), "Move the event"),
        (lambda: from_csv(CSV.replace(",", ";")), "separator=';'"),
        (lambda: from_csv(CSV.replace(",", "\t")), r"separator='\\t'"),
        (lambda: from_csv(CSV.strip(), "utf-16"), "utf-16"),
        (lambda: from_csv("Trial 7,\n,\n" + CSV), "skip_rows=2"),
        (lambda: from_csv(CSV.replace("\n", "\ndays,flag\n", 1)), "skip_rows_after_header"),
        (lambda: from_csv(CSV + ",\n"), "row 2. That row is blank"),
        (lambda: rs.kaplan_meier(TRIAL, rs.Surv("status", "time")), r'Surv\("time", "status"\)'),
        (
            lambda: rs.kaplan_meier(TRIAL, rs.Surv(pl.col("status") == 1, "time")),
            "time comes first",
        ),
        (lambda: rs.kaplan_meier(TRIAL, rs.Surv("diagtime", "time")), "entry="),
        (
            lambda: Y.concordance(rs.aft(TRIAL, Y, "age").model),
            "Give model.risk",
        ),
        (
            lambda: rs.risk_table({"a": [44000], "b": [44100]}, rs.Surv.from_dates("a", "b")),
            r"pl.date\(1899, 12, 30\)",
        ),
        (lambda: rs.kaplan_meier(TRIAL.to_pandas().to_dict(), Y), r'to_dict\("list"\)'),
        (lambda: rs.kaplan_meier({"time": {3, 1}, "status": [1, 0]}, Y), "a set"),
        (lambda: Y.survival(10**400), "finite number"),
        (
            lambda: rs.cox(rs.stream(TRIAL.with_columns(x=pl.col("prior") * 1e307)), Y, "x"),
            "overflows; rescale",
        ),
        (
            lambda: rs.aft(rs.stream(TRIAL.with_columns(x=pl.col("prior") * 1e307)), Y, "x"),
            "overflows; rescale",
        ),
    ],
)
def test_a_message_names_the_cause_and_keeps_the_estimate(slip, advice):
    with pytest.raises(rs.DataError, match=advice) as caught:
        slip()
    assert len(str(caught.value)) < 300
    assert not re.search(
        "leave it out|filter", str(caught.value).replace("filter(~", ""), re.IGNORECASE
    )


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
def test_text_in_an_expression_points_to_the_function(dtype):
    with pytest.raises(pl.exceptions.ComputeError, match=r"Categories can be covariates of rs.cox"):
        TRIAL.cast({"celltype": dtype}).select(Y.cox(["celltype"]))


@pytest.mark.parametrize(
    "judge",
    [
        lambda data, model: rs.brier_score(data, Y, survival=model, at=90),
        lambda data, model: rs.calibration(data, Y, survival=model.survival(90), at=90),
        lambda data, model: rs.concordance(data, Y, risk=model.linear_predictor()),
        lambda data, model: rs.auc(data, Y, risk=model.linear_predictor(), at=90),
    ],
)
def test_an_unseen_level_is_named_at_once(judge):
    model = rs.cox(TRIAL, Y, [rs.spline("age"), "celltype"]).model
    with pytest.raises(rs.DataError, match=r"not seen in the fit.*new") as caught:
        judge(TRIAL.with_columns(celltype=pl.lit("new")), model)
    assert len(str(caught.value)) < 450


@pytest.mark.parametrize(
    ("slip", "error", "advice"),
    [
        (lambda fit: rs.cox(TRIAL, Y, "age", missing="drop"), TypeError, r"Surv\(..., missing="),
        (lambda fit: rs.kaplan_meier(TRIAL, Y, weights="age"), TypeError, r"Surv\(..., weights="),
        (lambda fit: rs.cox(TRIAL, duration_col="time"), TypeError, r'Surv\("time", "event"\)'),
        (lambda fit: rs.kaplan_meier(TRIAL, Y, strata="trt"), TypeError, "by"),
        (lambda fit: rs.cox(TRIAL, ["age"]), TypeError, "comes the outcome"),
        (lambda fit: rs.Surv("start", "stop", "event"), TypeError, "entry=start"),
        (lambda fit: rs.Surv.competing("t", "c", cluster="id"), TypeError, "to the estimator"),
        (lambda fit: fit.summary(), AttributeError, "Print it.*coefficients"),
        (lambda fit: fit.predict(TRIAL), AttributeError, "fit.model.survival"),
        (lambda fit: fit.save("model.json"), AttributeError, "fit.model.save"),
        (lambda fit: fit.coeficients, AttributeError, "no attribute 'coeficients'$"),
    ],
)
def test_a_wrong_call_keeps_its_type_and_says_where_to_look(slip, error, advice):
    with pytest.raises(error, match=advice):
        slip(rs.cox(TRIAL, Y, "karno"))


def test_what_can_mean_only_one_thing_is_accepted():
    by_text = rs.cox(TRIAL, Y, rs.categorical("trt", reference="2"), max_iter=10**30)
    assert by_text.coefficients["term"].to_list() == ["trt[1]"]
    for until in ("2020-01-11", "2020-01-11T00:00:00.000000000"):
        y = rs.Surv.from_dates("start", "end", until=np.datetime64(until))
        assert rs.risk_table(DATES[:1], y)["time"].to_list() == [10]
