"""Adjusted curves against R, against the model's own predictions, and against refitting."""

import pickle

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import riskset as rs
from support.cohorts import LARGE, cohort, repeated, shuffled, split, with_value
from support.compare import assert_close, assert_columns
from support.references import each_reference
from support.studies import study

Y = rs.Surv("time", "event")
VETERAN, VETERAN_Y = rs.datasets.load("veteran"), rs.Surv("time", "status")


def assert_same(actual, expected, rtol=1e-9):
    assert_frame_equal(actual.table, expected.table, rel_tol=rtol, abs_tol=1e-13)
    assert_frame_equal(actual.differences, expected.differences, rel_tol=100 * rtol, abs_tol=1e-13)


def mean_prediction(fit, data, by, levels, times, weights=None, **options):
    def mean(level, time):
        rows = data.with_columns(pl.lit(level).alias(by))
        found = rows.select(fit.model.survival(time, **options)).to_series()
        return np.average(found.to_numpy(), weights=weights)

    return np.array([mean(level, time) for level in levels for time in times])


@each_reference("adjusted")
def test_equals_ate(case):
    data = study(case["study"])
    if case["study"] == "lung":
        data = data.with_columns(meal_known=pl.col("meal_cal").is_not_null())
    data = data.drop_nulls([name for term in case["terms"] for name in term.split(":")])
    if case["untied"]:
        data = data.with_columns(exit=pl.col("exit") + pl.int_range(1, pl.len() + 1) / 4096)
    terms = [rs.interaction(*t.split(":")) if ":" in t else t for t in case["terms"]]
    fit = rs.cox(data, rs.Surv("exit", "failed"), terms, strata=case["strata"], ties=case["ties"])
    found = fit.adjusted_curves(case["by"], case["times"])
    for name in ("table", "differences"):
        assert_columns(getattr(found, name), case[name], rtol=1e-6)


FITS = {
    "efron": (rs.cox, {}, {}),
    "breslow": (rs.cox, {}, {"ties": "breslow"}),
    "other-baseline": (rs.cox, {}, {"baseline": "breslow"}),
    "entry-strata-offset": (rs.cox, {"entry": "entry"}, {"strata": "stratum", "offset": "offset"}),
    "counts-clusters": (rs.cox, {"counts": "copies"}, {"cluster": "family"}),
    "weibull": (rs.aft, {"entry": "entry"}, {"offset": "offset"}),
    "exponential": (rs.aft, {}, {"distribution": "exponential"}),
    "lognormal": (rs.aft, {"counts": "copies"}, {"distribution": "lognormal", "cluster": "family"}),
    "loglogistic": (rs.aft, {}, {"distribution": "loglogistic"}),
}


@pytest.mark.parametrize("is_own", [True, False], ids=["fitted", "other"])
@pytest.mark.parametrize("name", FITS)
def test_errors_are_those_of_nudging_each_weight_and_fitting_again(name, is_own):
    estimator, outcome, options = FITS[name]

    def rows(n, seed):
        weights = np.random.default_rng(seed).uniform(0.5, 2, n)
        return cohort(n, seed=seed).with_columns(
            w=weights, copies=pl.col("count") + 1, family=pl.col("id") % 13
        )

    data, other = rows(40, 3), rows(8, 4).drop("time", "event", "entry")
    y, times = rs.Surv("time", "event", weights="w", **outcome), [1, 4]
    terms = ["x1", "x2", rs.interaction("x1", "x2")]

    def masses(table):
        return (table["w"] * table["copies"] if "counts" in outcome else table["w"]).to_numpy()

    def means(fitted, population):
        fit = estimator(fitted, y, terms, **options)
        found = mean_prediction(fit, population, "x2", [0, 1], times, masses(population))
        return np.append(found, found[:2] - found[2:])

    def variance(table, of_table):
        units = table["family" if "cluster" in options else "id"]

        def slope(unit):
            up, down = (
                of_table(table.with_columns(w=table["w"] * (1 + step * (units == unit))))
                for step in (1e-3, -1e-3)
            )
            return (up - down) / 2e-3

        return sum(slope(unit) ** 2 for unit in units.unique())

    if is_own:
        expected, total = means(data, data), variance(data, lambda table: means(table, table))
    else:
        expected = means(data, other)
        total = variance(data, lambda table: means(table, other))
        total += variance(other, lambda table: means(data, table))
    fit = estimator(data, y, terms, **options)
    found = fit.adjusted_curves("x2", times, data=None if is_own else other)
    assert_close([*found.table["survival"], *found.differences["difference"]], expected, rtol=1e-10)
    errors = [*found.table["std_error"], *found.differences["std_error"]]
    assert_close(errors, np.sqrt(total), rtol=1e-6)


@pytest.mark.parametrize("estimator", [rs.cox, rs.aft])
@pytest.mark.parametrize(
    ("by", "levels"), [("group", None), ("group", ["c", "a"]), ("x3", [45, 70.5]), ("x2", None)]
)
def test_is_the_mean_of_the_predictions_on_many_rows_and_times(estimator, by, levels):
    data, times = cohort(LARGE, grid="continuous"), np.linspace(0, 900, 30)
    terms = [
        "x1",
        "x2",
        rs.spline("x3", df=3),
        rs.log("x3"),
        "group",
        rs.interaction("group", "x1"),
    ]
    fit = estimator(data, Y, terms)
    found = fit.adjusted_curves(by, times, levels=levels)
    levels = levels or data[by].unique().sort().to_list()
    assert found.table[by].to_list() == [level for level in levels for _ in times]
    assert_close(found.table["survival"], mean_prediction(fit, data, by, levels, times), rtol=1e-10)
    alone = fit.adjusted_curves(by, times[17], levels=levels).table
    assert_frame_equal(alone, found.table.filter(pl.col("time") == times[17]), rel_tol=1e-10)
    assert found.table.row(0)[1:] == (0, 1, 0, 1, 1)


def test_removes_confounding():
    rng, n = np.random.default_rng(0), 40_000
    ill = rng.random(n) < 0.5
    treated = rng.random(n) < np.where(ill, 0.8, 0.2)
    death, censoring = rng.exponential(size=n) / (1 + 3 * ill) * (1 + treated), rng.uniform(0, 3, n)
    data = {"time": np.minimum(death, censoring), "event": death < censoring}
    fit = rs.cox(data | {"ill": ill, "treated": treated}, Y, ["treated", "ill"])
    table = fit.adjusted_curves("treated", 0.5).table
    truth = [(np.exp(-0.5 / slower) + np.exp(-2 / slower)) / 2 for slower in (1, 2)]
    assert table["treated"].to_list() == [False, True]
    assert ((table["survival"] - pl.Series(truth)).abs() < 3 * table["std_error"]).all()
    assert table["std_error"].max() < 0.004


@pytest.mark.parametrize("estimator", [rs.cox, rs.aft])
def test_rewriting_the_rows_changes_nothing(estimator):
    data = cohort(300)

    def curves(rows, robust=None, **outcome):
        y = rs.Surv("time", "event", entry="entry", **outcome)
        options = {"ties": "breslow"} if estimator is rs.cox else {}
        fit = estimator(rows, y, ["x1", "group"], robust=robust, **options)
        return fit.adjusted_curves("group", [5, 20])

    plain, copies = curves(data), curves(repeated(data))
    assert_same(curves(shuffled(data)), plain)
    assert_same(curves(split(split(data, 4), 11), id="id"), plain)
    assert_same(curves(data.with_columns(pl.col("x1") + 1e4)), plain, rtol=1e-8)
    assert_same(curves(data, counts="count"), copies)
    assert_same(curves(data, robust=False, weights="count"), copies)


def test_the_fitted_rows_are_known_again():
    fit = rs.cox(VETERAN, VETERAN_Y, ["trt", "karno"])
    own, restored = fit.adjusted_curves("trt", 90), pickle.loads(pickle.dumps(fit))
    assert_same(fit.adjusted_curves("trt", 90, data=VETERAN.lazy()), own, rtol=0)
    assert_same(restored.adjusted_curves("trt", 90, data=VETERAN), own, rtol=0)
    assert_same(pickle.loads(pickle.dumps(own)), own, rtol=0)
    with pytest.raises(rs.DataError, match="a pickled fit lacks"):
        restored.adjusted_curves("trt", 90)


def test_one_subject_has_the_prediction_of_the_model():
    fit = rs.cox(VETERAN, VETERAN_Y, ["trt", "karno", "celltype"], strata="prior")
    one = {"karno": [70], "celltype": ["large"], "prior": [10]}
    found = fit.adjusted_curves("trt", [30, 90], data=one)
    assert_close(
        found.table["survival"], mean_prediction(fit, pl.DataFrame(one), "trt", [1, 2], [30, 90])
    )
    assert found.n == 1


def test_dropped_rows_are_left_out_of_the_population():
    holed = with_value(with_value(VETERAN, "karno", [3, 9], None), "celltype", 3, "other")
    terms, y = ["trt", "karno", "celltype"], rs.Surv("time", "status", missing="drop")
    fit = rs.cox(holed, y, terms)
    found = fit.adjusted_curves("celltype", 90)
    assert_same(found, rs.cox(holed.drop_nulls(), y, terms).adjusted_curves("celltype", 90))
    assert (found.n, found.n_dropped) == (135, 2)
    assert_same(
        fit.adjusted_curves("trt", 90, data=holed[:40]),
        fit.adjusted_curves("trt", 90, data=holed[:40].drop_nulls()),
    )


def test_is_unknown_after_a_stratum_ends():
    fit = rs.cox(VETERAN, VETERAN_Y, ["trt", "karno"], strata="celltype")
    assert (
        fit.adjusted_curves("trt", [100, 300]).table["survival"].is_null().to_list()
        == [False, True] * 2
    )
    by_stratum = fit.adjusted_curves("celltype", 300)
    assert by_stratum.table["std_error"].is_null().to_list() == [True, False, False, False]
    assert by_stratum.differences["p_value"].is_null().to_list() == [True] * 3 + [False] * 3
    carried = mean_prediction(fit, VETERAN, "trt", [1, 2], [300], beyond="last")
    assert_columns(fit.adjusted_curves("trt", 300, beyond="last").table, {"survival": carried})


def test_an_unbounded_fit_has_no_errors():
    data = VETERAN.with_columns(spared=pl.col("status") == 0)
    with pytest.warns(rs.ConvergenceWarning):
        fit = rs.cox(data, VETERAN_Y, ["trt", "spared"])
    table = fit.adjusted_curves("trt", 90).table
    assert (table["survival"].null_count(), table["std_error"].null_count()) == (0, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "celtype"}, "celltype"),
        ({"by": ["trt"]}, "by must name one covariate"),
        ({"by": "prior"}, "by must name one covariate"),
        ({"by": "age"}, "Choose some with levels="),
        ({"by": "age", "levels": ["old"]}, "levels"),
        ({"levels": [1, 1]}, "repeats a value"),
        ({"by": "celltype", "levels": ["larg"]}, "no level of column 'celltype'"),
        ({"at": []}, "at least one time"),
        ({"at": -1}, "at"),
        ({"beyond": "zero"}, "beyond"),
        ({"data": VETERAN.drop("age").with_columns(w=1)}, "no column 'age'"),
        ({"data": VETERAN}, "from which the fit takes its weights"),
        (
            {"data": VETERAN.with_columns(w=1, celltype=pl.lit("new"))},
            "celltype=new, which the fit",
        ),
        ({"data": with_value(VETERAN, "age", 5, None).with_columns(w=1)}, "'age' has 1 missing"),
        ({"data": VETERAN.with_columns(w=1).clear()}, "no rows"),
    ],
)
def test_refusals(arguments, message):
    y = rs.Surv("time", "status", weights="w")
    fit = rs.cox(VETERAN.with_columns(w=2), y, ["trt", "age", "celltype"])
    with pytest.raises(rs.DataError, match=message):
        fit.adjusted_curves(**{"by": "trt", "at": 90} | arguments)


def test_refuses_an_effect_that_the_fit_does_not_know():
    data = VETERAN.with_columns(twin=pl.col("trt"))
    with pytest.warns(rs.DataWarning, match="aliased"):
        fit = rs.cox(data, VETERAN_Y, ["trt", "twin", "age"])
    for by in ("twin", "trt"):
        with pytest.raises(rs.DataError, match="'twin' is aliased"):
            fit.adjusted_curves(by, 90)


def test_subjects_with_changing_covariates_need_a_population():
    heart, terms = rs.datasets.load("heart"), ["surgery", "transplant"]
    fit = rs.cox(heart, rs.Surv("stop", "event", entry="start", id="id"), terms)
    with pytest.raises(rs.DataError, match="'transplant' changes between the rows"):
        fit.adjusted_curves("surgery", 100)
    with pytest.raises(rs.DataError, match="repeats an id"):
        fit.adjusted_curves("surgery", 100, data=heart[:30])
    assert fit.adjusted_curves("surgery", 100, data=heart.filter(start=0)).n == 103
    with pytest.warns(rs.DataWarning, match="give id="):
        rs.cox(heart, rs.Surv("stop", "event", entry="start"), terms).adjusted_curves("surgery", 9)


def test_an_effect_for_each_period_gets_a_warning_after_the_first():
    periods = rs.split_at(VETERAN, VETERAN_Y, 90).with_columns(
        early=pl.col("karno") * (pl.col("start") < 90),
        late=pl.col("karno") * (pl.col("start") >= 90),
    )
    y, first = rs.Surv("stop", "event", entry="start", id="id"), periods.filter(start=0)
    fit = rs.cox(shuffled(periods), y, ["trt", "early", "late"])
    found = fit.adjusted_curves("trt", 90, data=first)
    assert_close(found.table["survival"], mean_prediction(fit, first, "trt", [1, 2], [90]))
    with pytest.warns(rs.DataWarning, match="'early' changes at time 90"):
        fit.adjusted_curves("trt", [30, 180], data=first)
    assert rs.cox(periods, y, ["trt", "karno"]).adjusted_curves("trt", 180, data=first).n == 137


def test_refuses_rows_in_pieces():
    for estimator in (rs.cox, rs.aft):
        fit = estimator(rs.stream(VETERAN), VETERAN_Y, ["trt"])
        with pytest.raises(rs.DataError, match="needs all rows in memory"):
            fit.adjusted_curves("trt", 90)


def test_refuses_one_cause_of_several():
    data = cohort(200).with_columns(cause=pl.col("event") * (1 + pl.col("stratum")))
    y = rs.Surv.competing("time", "cause")
    for fit in (rs.fine_gray(data, y, "x2", cause=1), rs.cox(data, y.cause(1), "x2")):
        with pytest.raises(rs.DataError, match="one of several causes"):
            fit.adjusted_curves("x2", 5)
    with pytest.raises(AttributeError, match="every cause is an event"):
        rs.cause_specific_cox(data, y, "x2").adjusted_curves("x2", 5)


def test_the_plot_shows_the_table():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    fit = rs.cox(VETERAN, VETERAN_Y, ["trt", "karno"])
    for times in ([90, 30], range(0, 400, 10)):
        curves = fit.adjusted_curves("trt", times)
        ax = curves.plot(ax=figure.subplots(), labels={2: "Test"})
        expected = curves.table.filter(trt=2).sort("time").select("time", "survival")
        assert ax.lines[1].get_label() == "Test"
        np.testing.assert_array_equal(ax.lines[1].get_xydata(), expected.to_numpy())
