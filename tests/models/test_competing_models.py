"""Cause-specific Cox fits, and what the competing-risks models predict."""

import json
import pickle
from functools import cache

import duckdb
import numpy as np
import polars as pl
import pytest
from polars import col
from polars.testing import assert_frame_equal

import riskset as rs
from support.cohorts import COVARIATES, with_value
from support.compare import assert_close
from support.competing import competing_cohort, competing_study, outcome_of_study
from support.references import each_reference

DATA = competing_cohort(400)
NEW = competing_cohort(12, seed=9)
Y = rs.Surv.competing("time", "cause")
CAUSES = (1, 2, 5)
each_kind = pytest.mark.parametrize("kind", ["fine_gray", "cause_specific_cox"])


@cache
def fitted(kind: str):
    options = {"cause": 2} if kind == "fine_gray" else {}
    covariates = ["x1", "x3", "group"]
    return getattr(rs, kind)(DATA, Y, covariates, strata="stratum", offset="offset", **options)


def scores(expression: pl.Expr, data: pl.DataFrame = NEW) -> pl.Series:
    return data.select(expression).to_series()


def on_grid(model, case, **options) -> np.ndarray:
    """A row for each of the case's times, and a column for each of its study's first rows."""
    rows = competing_study(case["study"]).drop_nulls(case["covariates"])[:3]
    return model.curves(rows, case["time"], **options)[:, 2].to_numpy().reshape(3, -1).T


@each_reference("fine_gray")
def test_fine_gray_predicts_as_crr(case):
    data, y = competing_study(case["study"]), outcome_of_study(case["study"])
    model = rs.fine_gray(
        data, y, case["covariates"], cause=case["cause"], censoring_ties="together"
    ).model
    assert_close(on_grid(model, case), case["incidence"], rtol=1e-7)


@each_reference("cause_specific")
def test_absolute_risk_agrees_with_a_multi_state_coxph(case):
    data, y = competing_study(case["study"]), outcome_of_study(case["study"])
    fit = rs.cause_specific_cox(data, y, case["covariates"], ties=case["ties"])
    assert_close(fit.coefficients["estimate"], case["estimate"], rtol=1e-7)
    for name, cause in {"survival": None, "first": 1, "second": 2}.items():
        assert_close(on_grid(fit.model, case, cause=cause), case[name], rtol=1e-7)


def test_each_fit_is_cox_on_its_cause():
    y = rs.Surv.competing("time", "cause", entry="entry", weights="weight")
    options = {"strata": "group", "cluster": "family"}
    fit = rs.cause_specific_cox(DATA.lazy(), y, pl.selectors.starts_with("x"), **options)
    assert tuple(fit.fits) == fit.model.causes == CAUSES
    assert fit.n_events == DATA["event"].sum()
    for cause, own in fit.fits.items():
        expected = rs.cox(DATA, y.cause(cause), COVARIATES, **options).coefficients
        assert isinstance(own, rs.CoxFit)
        assert_frame_equal(fit.coefficients.filter(cause=cause).drop("cause"), expected)
    assert "cause 5" in str(fit)


def test_text_causes_name_the_fits_and_survive_saving():
    names = {0: "none", 1: "relapse", 2: "death", 5: "other"}
    data = DATA.with_columns(col("cause").replace_strict(names).cast(pl.Enum(list(names.values()))))
    fit = rs.cause_specific_cox(data, rs.Surv.competing("time", "cause", censored="none"), ["x1"])
    assert list(fit.fits) == ["relapse", "death", "other"]
    model = rs.model_from_json(fit.model.to_json())
    expected = rs.cause_specific_cox(DATA, Y, ["x1"]).model.incidence(20, cause=2)
    assert_close(scores(model.incidence(20, cause="death")), scores(expected))
    with pytest.raises(rs.DataError, match="Did you mean 'death'"):
        model.incidence(20, cause="Death")


def test_a_cause_of_nan_is_missing_and_no_events_are_refused():
    y = rs.Surv.competing("time", "cause", missing="drop")
    fit = rs.cause_specific_cox(with_value(DATA, "cause", 3, float("nan")), y, ["x1"])
    assert [one.n_dropped for one in (fit, *fit.fits.values())] == [1] * 4
    with pytest.raises(rs.DataError, match="no events"):
        rs.cause_specific_cox(DATA.with_columns(cause=0), Y, ["x1"])


@pytest.mark.parametrize("given", [None, 7])
@pytest.mark.parametrize("stretch", [1, 10, 5000])
def test_incidences_and_survival_sum_to_one(given, stretch):
    model, rows = fitted("cause_specific_cox").model, NEW.with_columns(col("x1") * stretch)
    parts = [model.incidence(30, cause=cause, given=given) for cause in CAUSES]
    total = pl.sum_horizontal(*parts, model.survival(30, given=given), ignore_nulls=False)
    assert_close(scores(total, rows), np.ones(rows.height), rtol=1e-12)


def test_given_conditions_on_being_free_of_every_cause():
    model = fitted("cause_specific_cox").model
    gained = model.incidence(30, cause=2) - model.incidence(7, cause=2)
    assert_close(scores(model.incidence(30, cause=2, given=7)), scores(gained / model.survival(7)))
    assert_close(scores(model.incidence(5, cause=2, given=7)), np.zeros(NEW.height))


@pytest.mark.parametrize("given", [None, 7])
def test_the_median_and_restricted_mean_follow_from_survival(given):
    model = fitted("cause_specific_cox").model
    daily = model.curves(NEW, range(81), given=given)["survival"].to_numpy().reshape(-1, 81)
    assert_close(scores(model.rmst(40, given=given)), daily[:, :40].sum(axis=1))
    median = np.where(daily.min(axis=1) <= 0.5, (daily <= 0.5).argmax(axis=1), np.nan)
    assert_close(scores(model.median(given=given)), median)


def test_with_one_cause_both_models_are_the_cox_model():
    y = rs.Surv.competing("time", "event", censored=False)
    cox = rs.cox(DATA, rs.Surv("time", "event"), COVARIATES, ties="breslow").model
    for fit in (
        rs.fine_gray(DATA, y, COVARIATES, cause=True),
        rs.cause_specific_cox(DATA, y, COVARIATES, ties="breslow"),
    ):
        assert_close(scores(fit.model.incidence("time")), scores(1 - cox.survival("time")))


@pytest.mark.parametrize("change", ["shift", "outlier"])
@each_kind
def test_extreme_covariates_change_no_prediction(kind, change):
    def risk(data, rows):
        fit = getattr(rs, kind)(data, Y, ["x1"], **({"cause": 1} if kind == "fine_gray" else {}))
        return scores(fit.model.incidence(20, cause=1), rows)

    if change == "shift":
        found = risk(*(rows.with_columns(col("x1") + 1e6) for rows in (DATA, NEW)))
    else:
        first = DATA[:1].with_columns(x1=5000.0, time=0.5, cause=1)
        found = risk(pl.concat([DATA, first], how="vertical_relaxed"), NEW)
    assert_close(found, risk(DATA, NEW))


@each_kind
def test_incidence_starts_at_zero_and_ends_with_follow_up(kind):
    model = fitted(kind).model
    assert (scores(model.incidence(0.5, cause=2)) == 0).all()
    assert scores(model.incidence(81, cause=2)).is_null().all()
    last = scores(model.incidence(81, cause=2, beyond="last"))
    assert_close(last, scores(model.incidence(80, cause=2)), rtol=0)


@each_kind
def test_every_way_of_scoring_agrees(kind, tmp_path):
    fit, rows = fitted(kind), with_value(NEW, "x1", 4, None)
    expected = scores(fit.model.incidence(20, cause=2), rows)
    assert expected.null_count() == 1
    fit.model.save(tmp_path / "model.json")
    loaded = rs.load_model(tmp_path / "model.json")
    assert type(loaded) is type(fit.model)
    for model in (loaded, pickle.loads(pickle.dumps(fit)).model, fit.model_at([10, 20])):
        assert_close(scores(model.incidence(20, cause=2), rows), expected, rtol=1e-13)
        by_row = [model.score_row(row, at=20, cause=2) for row in rows.to_dicts()]
        assert_close(by_row, expected, rtol=1e-13)
    with pytest.raises(rs.DataError, match="only at"):
        fit.model_at([10, 20]).score_row(rows.row(0, named=True), at=15, cause=2)


@pytest.mark.parametrize("at", [0.5, 20, 81])
@pytest.mark.parametrize("stretch", [1, 30, 5000])
@each_kind
def test_sql_gives_what_score_row_does(kind, at, stretch):
    model = fitted(kind).model
    rows = with_value(NEW, "x1", 4, None).with_columns(col("x1") * stretch).select(model.columns)
    options = {"at": at, "given": None if kind == "fine_gray" else 3}
    with duckdb.connect() as database:
        database.execute(
            "CREATE TABLE subjects "
            '(x1 DOUBLE, x3 DOUBLE, "group" VARCHAR, "offset" DOUBLE, stratum INTEGER)'
        )
        database.executemany("INSERT INTO subjects VALUES (?, ?, ?, ?, ?)", rows.rows())
        query = f"SELECT {model.to_sql(dialect='duckdb', **options)} FROM subjects"
        found = [value for (value,) in database.execute(query).fetchall()]
    expected = [model.score_row(row, **options) for row in rows.to_dicts()]
    assert_close(found, expected, rtol=1e-10, atol=1e-300)


def test_fine_gray_refuses_what_depends_on_the_other_causes():
    model, row = fitted("fine_gray").model, NEW.row(0, named=True)
    for ask in (
        lambda: model.incidence(20, given=5),
        lambda: model.score_row(row, at=20, given=5),
        lambda: model.to_sql(at=20, given=5, dialect="duckdb"),
        lambda: model.survival(20),
        lambda: model.median(),
    ):
        with pytest.raises(rs.DataError, match="cause_specific_cox"):
            ask()
    with pytest.raises(rs.DataError, match="no cause 1"):
        model.incidence(20, cause=1)


@pytest.mark.parametrize(
    "damage",
    [
        lambda causes: causes.clear(),
        lambda causes: causes.pop(),
        lambda causes: causes[1]["baselines"].pop(),
        lambda causes: causes[1]["coefficients"].pop(),
        lambda causes: causes[2]["baselines"][0]["time"].reverse(),
    ],
)
def test_an_inconsistent_file_is_refused(damage):
    file = json.loads(fitted("cause_specific_cox").model.to_json())
    damage(file["model"]["kind"]["cause_specific_cox"]["causes"])
    with pytest.raises(rs.ModelFileError, match="inconsistent"):
        rs.model_from_json(json.dumps(file))


@pytest.mark.parametrize("entry", [None, "entry"])
@pytest.mark.parametrize("at", [0, 20, 500])
def test_the_expression_equals_the_function(entry, at):
    y = rs.Surv.competing("time", "cause", entry=entry, weights="weight")
    found = DATA.group_by("group").agg(y.incidence(2, at)).sort("group")
    expected = rs.cumulative_incidence(DATA, y, by="group").at(at).filter(cause=2)
    assert_close(found["incidence"], expected["incidence"], rtol=1e-13)
