"""A Cox model's predictions, against R, brute force and known answers."""

import datetime as dt
import math

import numpy as np
import polars as pl
import pytest

import riskset as rs
from support.cohorts import COVARIATES, cohort, repeated
from support.compare import assert_close, assert_columns, to_digits
from support.oracles import prediction
from support.references import each_reference
from support.studies import outcome_columns, study
from support.tiny import D, frame

Y = rs.Surv("t", "e")
LATE = rs.Surv("time", "event", entry="entry")
DATA = cohort(400).with_columns(weight=0.5 + pl.col("id") % 5 / 3)
NEW = DATA[:6].with_columns(pl.col("x1") * 3, since=pl.Series([0.0, 1, 4.5, 10, 30, 70]))


def values(data, expression) -> pl.Series:
    return data.select(expression).to_series()


def curves(fit, data=DATA, *, weights=None, ties="efron", by=None) -> list[prediction.Steps]:
    """The brute-force curve of each row of NEW."""

    def curve(row):
        own = data.filter(pl.col(by) == row[by]) if by else data
        return prediction.steps(
            *(own[name].to_numpy() for name in ("entry", "time", "event")),
            own.select(COVARIATES).to_numpy(),
            fit.coefficients["estimate"].to_numpy(),
            np.array([row[name] for name in COVARIATES]),
            weights=own[weights].to_numpy() if weights else None,
            ties=ties,
        )

    return [curve(row) for row in NEW.iter_rows(named=True)]


@each_reference("prediction")
def test_equals_r(case):
    y = rs.Surv(**outcome_columns(case["study"]), missing="drop")
    options = {name: case[name] for name in ("strata", "offset", "ties")}
    model = rs.cox(study(case["study"]), y, case["covariates"], **options).model
    rows, expected = frame(**case["rows"]), case["expected"]
    band = values(rows, model.survival_interval("time", level=0.9)).struct.unnest()
    assert_columns(band.hstack(rows.select(model.cumulative_hazard("time"))), expected, atol=0)
    fixed = [values(rows[i], model.survival(at))[0] for i, at in enumerate(rows["time"])]
    assert_close(fixed, expected["survival"], atol=0)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("weights", [None, "weight"])
def test_intervals_equal_their_definition(ties, weights):
    y = rs.Surv("time", "event", entry="entry", weights=weights)
    fit = rs.cox(DATA, y, COVARIATES, strata="stratum", ties=ties)
    own = curves(fit, weights=weights, ties=ties, by="stratum")
    survival = np.array([curve.survival(20) for curve in own])
    error = np.array([curve.std_error(20, fit.covariance) for curve in own])
    factor = np.exp(1.959963984540054 * error / survival)
    expected = {"survival": survival, "std_error": error, "lower": survival / factor}
    band = values(NEW, fit.model.survival_interval(20)).struct.unnest()
    assert_columns(band, expected | {"upper": np.minimum(survival * factor, 1)}, rtol=1e-10, atol=0)


def test_intervals_do_not_depend_on_the_scale_of_weights():
    def band(scale):
        y = rs.Surv("time", "event", weights=pl.col("weight") * scale)
        return values(NEW, rs.cox(DATA, y, COVARIATES).model.survival_interval(20)).struct.unnest()

    assert_columns(band(1000), band(1).to_dict())


def test_counts_predict_as_repeated_rows():
    def band(data, y):
        return values(NEW, rs.cox(data, y, COVARIATES).model.survival_interval(20)).struct.unnest()

    expected = band(repeated(DATA), rs.Surv("time", "event")).to_dict()
    assert_columns(band(DATA, rs.Surv("time", "event", counts="count")), expected)


@pytest.mark.parametrize("given", [None, 0, 7, 7.5, "since"])
@pytest.mark.parametrize("grid", ["days", "continuous"])
def test_every_question_equals_brute_force(grid, given):
    data = cohort(400, grid=grid)
    fit = rs.cox(data, LATE, COVARIATES, strata="stratum")
    model, since = fit.model, NEW["since"] if given == "since" else [given] * NEW.height
    own = list(zip(curves(fit, data, by="stratum"), since, NEW["time"], strict=True))
    asked = {
        "fixed": (model.survival(25, given=given), [c.survival(25, g) for c, g, _ in own]),
        "by row": (model.survival("time", given=given), [c.survival(t, g) for c, g, t in own]),
        "hazard": (
            model.cumulative_hazard(25, given=given),
            [c.hazard[c.between(g, 25)].sum() for c, g, _ in own],
        ),
        "median": (model.median(given=given), [c.quantile(0.5, g) for c, g, _ in own]),
        "quantile": (model.quantile(0.1, given=given), [c.quantile(0.1, g) for c, g, _ in own]),
        "rmst": (model.rmst(60.5, given=given), [c.rmst(60.5, g) for c, g, _ in own]),
        "rmst by row": (model.rmst("time", given=given), [c.rmst(t, g) for c, g, t in own]),
    }
    for name, (expression, expected) in asked.items():
        assert_close(values(NEW, expression), expected, rtol=1e-11, atol=0, name=name)


def test_a_step_function_that_is_1_before_the_first_event():
    model = rs.cox(D, Y, "x").model
    expected = to_digits([1, 0.6854618, 0.6854618])
    assert values(frame(x=[1] * 3, at=[0.5, 2, 3.5]), model.survival("at")).to_list() == expected
    assert [values(frame(x=[1]), model.survival(at))[0] for at in (0.5, 2, 3.5)] == expected


def test_the_baseline_honours_entry():
    data = D.with_columns(a=pl.Series([0, 0, 0, 0, 2.5, 2.5, 4.5, 4.5], dtype=pl.Float64))
    fit = rs.cox(data, rs.Surv("t", "e", entry="a"), "x")
    assert fit.coefficients["estimate"][0] == to_digits(0.4727628)
    survival = fit.model.curves({"x": [0]}, [1, 2, 4])["survival"]
    assert survival.to_list() == to_digits([0.8419620, 0.6639055, 0.5030566])


def test_strata_keep_the_order_of_the_input():
    model = rs.cox(D, Y, "z", strata="s").model
    assert values(D[:2], model.survival(4)).to_list() == to_digits([0.7817887, 0.4953001])


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical, pl.Enum(["w", "other"])], ids=str)
def test_a_batch_with_one_level(dtype):
    batch = pl.DataFrame({"g": pl.Series(["w"], dtype=dtype)})
    assert values(batch, rs.cox(D, Y, "g").model.linear_predictor())[0] == to_digits(0.4014645)


def test_columns_match_by_name():
    predictor = rs.cox(D, Y, ["x", "z"]).model.linear_predictor()
    for row in (frame(x=[1], z=[4]), frame(z=[4], x=[1])):
        assert values(row, predictor)[0] == to_digits(2.191464, 6)


@pytest.mark.parametrize("shift", [1e6, -1e6])
def test_shifting_a_covariate_changes_no_prediction(shift):
    def scores(data):
        model = rs.cox(data, Y, "x").model
        asked = [model.survival(4), model.survival("t", given=2).alias("given"), model.median()]
        band = model.survival_interval(4).struct.field("std_error", "lower")
        return data.select(*asked, model.rmst(7, given=1), band)

    shifted = scores(D.with_columns(pl.col("x") + shift))
    assert shifted["survival"][0] == to_digits(0.5099948)
    assert_columns(shifted, scores(D).to_dict())


def test_extreme_risks_reach_the_ends():
    model = rs.cox(D, Y, "x").model
    rows = frame(x=[-1.7e308, -5000, 5000, 1.7e308], early=[0.5] * 4, late=[4] * 4)
    for early, late in ((0.5, 4), ("early", "late")):
        assert values(rows, model.survival(early)).to_list() == [1] * 4
        assert values(rows, model.survival(late)).to_list() == [1, 1, 0, 0]
        assert values(rows, model.cumulative_hazard(late)).to_list() == [0, 0, None, None]
    assert values(rows, model.median()).to_list() == [None, None, 1, 1]
    assert values(rows, model.rmst(6, given=2)).to_list() == [6, 6, 4, 4]
    band = values(rows[1:3], model.survival_interval(4)).struct.unnest()
    assert band.rows() == [(1, 0, 1, 1), (0, 0, None, None)]


def test_a_huge_early_hazard_does_not_drown_a_later_one():
    data = D.with_columns(a=2.0 * (pl.col("t") > 2), o=-80.0 * (pl.col("t") <= 2))
    y = rs.Surv("t", "e", entry="a")
    model = rs.cox(data, y, [], offset="o").model
    # After time 2 there are 5 and then 4 rows at risk.
    expected = pytest.approx(1 / 5 + 1 / 4, rel=1e-13)
    assert values(frame(o=[0]), model.cumulative_hazard(5, given=2))[0] == expected


def test_past_follow_up_of_the_stratum_is_null_unless_carried():
    model = rs.cox(D, Y, "z", strata="s").model
    rows, last = D[:2].with_columns(at=7.5), values(D[:2], model.survival(7))
    for at in (7.5, "at"):
        assert_close(values(rows, model.survival(at)), [None, last[1]])
        assert_close(values(rows, model.survival(at, beyond="last")), last)
    assert values(rows, model.rmst(7.5)).is_null().to_list() == [True, False]
    carried = values(rows, model.rmst(7)) + last / 2
    assert_close(values(rows, model.rmst(7.5, beyond="last")), carried)
    assert values(rows, model.survival_interval(7.5)).struct.unnest().row(0) == (None,) * 4
    assert values(rows, model.quantile(1)).to_list() == [None, None]


def test_times_follow_the_tolerance_and_unit_of_the_outcome():
    data = D.with_columns(t=pl.col("t") * 0.1 + 0.2)
    model = rs.cox(data, rs.Surv("t", "e", unit="weeks"), "x").model
    rows = frame(x=[1], number=[0.3], span=[dt.timedelta(weeks=0.3)])
    expected = values(D[:1], rs.cox(D, Y, "x").model.survival(1))
    for at in (0.3, "number", "span"):
        assert_close(values(rows, model.survival(at)), expected)


def test_an_aliased_term_counts_as_0_and_an_unbounded_one_has_no_interval():
    with pytest.warns(rs.DataWarning):
        aliased = rs.cox(D.with_columns(w=1 - pl.col("x")), Y, ["x", "w"]).model
    expected = values(D, rs.cox(D, Y, "x").model.survival_interval(4)).struct.unnest().to_dict()
    assert_columns(
        values(D.with_columns(w=9), aliased.survival_interval(4)).struct.unnest(), expected
    )
    with pytest.warns(rs.ConvergenceWarning):
        unbounded = rs.cox(D.with_columns(x=pl.col("t") < 3), Y, "x").model
    band = values(D, unbounded.survival_interval(4)).struct.unnest()
    assert band.null_count().row(0) == (0, 8, 8, 8)


def test_splines_and_interactions_predict_as_their_columns():
    data = DATA.with_columns(product=pl.col("x1") * pl.col("x2"))

    def band(terms):
        model = rs.cox(data, LATE, terms).model
        return values(data, model.survival_interval(20)).struct.unnest()

    # Truncated cubes, differenced to be straight past the last knot, span the same splines.
    x, knots = pl.col("x3"), [data["x3"].min(), 60, data["x3"].max()]
    cubes = [(x - knot).clip(0) ** 3 / (knots[2] - knot) for knot in knots[:2]]
    data = data.with_columns(bend=cubes[0] - cubes[1])
    made = band([rs.spline("x3", knots=[60]), rs.interaction("x1", "x2")])
    assert_columns(made, band(["x3", "bend", "product"]).to_dict())


@pytest.mark.parametrize("intervals", [False, True])
def test_a_compact_model_agrees_at_its_times_and_refuses_others(intervals):
    times = [0, 0.5, 7, 20.5, 80, 500]
    fits = [rs.cox(DATA, LATE, COVARIATES, strata="stratum") for _ in range(2)]
    model = fits[0].model
    small = model.compact(times[::-1], intervals=intervals)
    assert fits[1].model_at(times, intervals=intervals).to_json() == small.to_json()
    assert len(small.to_json()) < len(model.to_json()) / 5
    assert ("relative_variance" in small.to_json()) == intervals
    for options in ({}, {"beyond": "last"}, {"given": 7}):
        assert_columns(
            small.curves(NEW, times, **options),
            model.curves(NEW, times, **options).to_dict(),
            rtol=1e-12,
        )
    refused = [lambda: small.survival(8), lambda: small.survival(80, given=8), small.median]
    refused += [lambda: small.rmst(7), lambda: small.compact([8]), lambda: small.curves(NEW, [8])]
    if intervals:
        bands = [values(NEW, m.survival_interval(20.5)).struct.unnest() for m in (small, model)]
        assert_columns(bands[0], bands[1].to_dict(), rtol=1e-12)
    else:
        refused.append(lambda: small.survival_interval(7))
    for call in refused:
        with pytest.raises(rs.DataError, match="compact"):
            call()


def test_curves_have_a_row_for_each_row_and_time():
    fit, times = rs.cox(DATA, LATE, COVARIATES), [30, 2, 2, 11.5]
    own = zip(curves(fit), NEW["since"], strict=True)
    expected = {
        "row": np.repeat(range(NEW.height), len(times)),
        "time": times * NEW.height,
        "survival": [curve.survival(at, given) for curve, given in own for at in times],
    }
    found = fit.model.curves(NEW.lazy(), times, given="since")
    assert found.columns == list(expected)
    assert_columns(found, expected, rtol=1e-11)
    assert fit.model.curves(NEW[:0], times).schema == found.schema
    assert fit.model.curves(NEW, []).height == 0


def test_along_a_path_multiplies_the_survival_of_its_pieces():
    fit = rs.cox(DATA, LATE, COVARIATES, strata="stratum")
    edges = [2, 5, 5.5, 12, 20, 31, 40.5]
    path = NEW.with_columns(
        entry=pl.Series(edges[:-1], dtype=pl.Float64), time=pl.Series(edges[1:], dtype=pl.Float64)
    )
    pieces = list(zip(curves(fit, by="stratum"), edges, edges[1:], strict=False))
    times = [t for curve, a, b in pieces for t in curve.time[curve.between(a, b)]] + [40.5]
    survival = [math.prod(curve.survival(min(t, b), a) for curve, a, b in pieces) for t in times]
    expected = {"time": times, "survival": survival}
    assert_columns(fit.model.along(path.reverse().drop("event"), LATE), expected, rtol=1e-11)
    with pytest.raises(rs.DataError, match="gaps or overlaps"):
        fit.model.along(path[::2], LATE)


def test_along_counts_durations_in_the_unit_of_the_model():
    model = rs.cox(D, rs.Surv("t", "e", unit="weeks"), "x").model
    found = model.along(frame(x=[1], t=[dt.timedelta(weeks=2)]), Y)
    assert found.row(-1) == to_digits((2, 0.6854618))


def test_along_is_null_after_an_unseen_level_even_if_its_row_has_no_step():
    model = rs.cox(D, Y, "g").model
    path = frame(a=[0, 2.2, 2.4], t=[2.2, 2.4, 4], g=["u", "new", "u"])
    found = model.along(path, rs.Surv("t", entry="a"), unknown="null")
    assert found["survival"].is_null().to_list() == [False, False, True]


@pytest.mark.parametrize("method", ["hazard", "density", "incidence"])
def test_questions_for_other_models_are_refused(method):
    with pytest.raises(rs.DataError, match=method):
        getattr(rs.cox(D, Y, "x").model, method)(3)
