"""Slips that leave the data valid get a warning that names the values, in every estimator."""

import datetime as dt
import unicodedata
import warnings

import numpy as np
import polars as pl
import pytest
from polars import col

import riskset as rs
from support.compare import assert_close
from support.studies import study

TRIAL = rs.datasets.load("veteran").with_row_index("row")
TRIAL = TRIAL.with_columns(
    arm=col("trt").replace_strict({1: "standard", 2: "test"}),
    ending=(col("status") * (1 + col("row") % 2)).replace_strict(
        {0: "censored", 1: "cancer", 2: "other"}
    ),
)
Y = rs.Surv("time", "status")

# Each runs on (data, outcome), and reads the column `arm`.
IN_PIECES = {
    "kaplan_meier": lambda data, y, **options: rs.kaplan_meier(data, y, by="arm", **options),
    "nelson_aalen": lambda data, y, **options: rs.nelson_aalen(data, y, by="arm", **options),
    "life_table": lambda data, y, **options: rs.life_table(data, y, [0, 90], by="arm", **options),
    "logrank": lambda data, y, **options: rs.logrank(data, y, "arm", **options),
    "cox": lambda data, y, **options: rs.cox(data, y, "arm", **options),
    "cox by strata": lambda data, y, **options: rs.cox(data, y, "age", strata="arm", **options),
    "aft": lambda data, y, **options: rs.aft(data, y, "arm", **options),
}
WITH_ERRORS = {
    **IN_PIECES,
    **{
        f"{name}, streamed": lambda data, y, run=run: run(rs.stream(data, memory="4MB"), y)
        for name, run in IN_PIECES.items()
    },
    "pairwise_logrank": lambda data, y, **options: rs.pairwise_logrank(data, y, "arm", **options),
}
PLAIN = {
    **WITH_ERRORS,
    "risk_table": lambda data, y: rs.risk_table(data, y, by="arm"),
    "turnbull": lambda data, y: rs.turnbull(data, y, by="arm"),
    "concordance": lambda data, y: rs.concordance(data, y, risk="age", strata="arm"),
}
COMPETING = {
    "cumulative_incidence": lambda data, y: rs.cumulative_incidence(data, y, by="arm"),
    "streamed": lambda data, y: rs.cumulative_incidence(rs.stream(data), y, by="arm"),
    "gray_test": lambda data, y: rs.gray_test(data, y, "arm", cause="cancer"),
    "fine_gray": lambda data, y: rs.fine_gray(data, y, "arm", cause="cancer"),
    "cause_specific_cox": lambda data, y: rs.cause_specific_cox(data, y, "arm"),
    "one cause": lambda data, y: rs.cox(data, y.cause("cancer"), "arm"),
    "one cause, streamed": lambda data, y: rs.kaplan_meier(
        rs.stream(data), y.cause("cancer"), by="arm"
    ),
}


def each(table):
    return pytest.mark.parametrize("run", table.values(), ids=table)


def the_warning(call) -> str:
    """The text of the one `DataWarning` that a call gives, which must point at the caller."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    [only] = [one for one in caught if one.category is rs.DataWarning]
    assert only.filename == __file__
    return str(only.message)


def respelt(column: str, old: str, new: str) -> pl.DataFrame:
    is_changed = (col(column) == old) & (col("row") % 3 == 0)
    return TRIAL.with_columns(pl.when(is_changed).then(pl.lit(new)).otherwise(column).alias(column))


class TestLevels:
    @each(PLAIN)
    def test_in_every_estimator(self, run):
        message = the_warning(lambda: run(respelt("arm", "standard", "Standard"), Y))
        assert "'arm'" in message
        assert "'Standard', 'standard'" in message

    @each(COMPETING)
    def test_among_causes(self, run):
        y = rs.Surv.competing("time", "ending", censored="censored")
        assert "'cancer', 'cancer '" in the_warning(
            lambda: run(respelt("ending", "cancer", "cancer "), y)
        )

    @pytest.mark.parametrize(
        "twin", ["standard ", " standard", "standard.", "standard\u00a0", "\ufeffstandard"]
    )
    @pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
    def test_spellings(self, twin, dtype):
        data = respelt("arm", "standard", twin).cast({"arm": dtype})
        with pytest.warns(rs.DataWarning, match="one spelling"):
            assert rs.logrank(data, Y, "arm").df == 2

    def test_unicode_forms_are_shown_apart(self):
        forms = {"standard": "caf\u00e9", "test": unicodedata.normalize("NFD", "caf\u00e9")}
        message = the_warning(
            lambda: rs.cox(TRIAL.with_columns(col("arm").replace(forms)), Y, "arm")
        )
        assert r"'cafe\u0301', 'caf\xe9'" in message

    @pytest.mark.parametrize("pair", [("A+", "A-"), ("1.5", "15"), (".", ","), ("T1", "T1a")])
    def test_real_levels_pass(self, pair):
        rs.logrank(TRIAL.with_columns(col("arm").replace(["standard", "test"], pair)), Y, "arm")


class TestLabels:
    @each(COMPETING)
    @pytest.mark.parametrize("label", ["Censored", "censord", "alive"])
    def test_censoring_that_nearly_matches(self, run, label):
        message = the_warning(
            lambda: run(TRIAL, rs.Surv.competing("time", "ending", censored=label))
        )
        assert f"has 'censored', which counts as a cause, since censored={label!r}" in message

    @pytest.mark.parametrize("text", ["", "censored"])
    def test_censoring_that_is_not_null(self, text):
        data, y = (
            {"t": [1, 2, 3], "c": ["a", text, None]},
            rs.Surv.competing("t", "c", censored=None),
        )
        assert f"has {text!r}" in the_warning(lambda: rs.cumulative_incidence(data, y))

    def test_data_may_lack_censoring(self):
        y = rs.Surv.competing("time", "ending", censored="censored")
        assert rs.cumulative_incidence(TRIAL.filter(status=1), y).n_events == 128

    def test_an_event_that_misses_a_spelling(self):
        data, y = respelt("ending", "cancer", "Cancer"), rs.Surv("time", col("ending") == "cancer")
        assert "only 'cancer' counts" in the_warning(lambda: rs.kaplan_meier(data, y))
        rs.kaplan_meier(data, rs.Surv("time", col("ending").str.to_lowercase() == "cancer"))

    @pytest.mark.parametrize("name", PLAIN)
    def test_an_event_that_matches_no_row(self, name):
        y, values = (
            rs.Surv("time", col("ending") == "Dead"),
            "no events.*'cancer', 'censored', 'other'",
        )
        is_fit = name.startswith(("cox", "aft"))
        with (
            pytest.raises(rs.DataError, match=values)
            if is_fit
            else pytest.warns(rs.DataWarning, match=values)
        ):
            PLAIN[name](TRIAL, y)


@pytest.mark.parametrize(
    "fit",
    [
        lambda: rs.cox(TRIAL, Y, ["age", "time"]),
        lambda: rs.cox(rs.stream(TRIAL), Y, ["age", rs.interaction("age", "time")]),
        lambda: rs.cox(TRIAL, rs.Surv(col("time") / 7, "status"), rs.spline("time", 2)),
        lambda: rs.aft(TRIAL, Y, "time"),
        lambda: rs.fine_gray(TRIAL, rs.Surv.competing("time", "status"), "time", cause=1),
        lambda: rs.cause_specific_cox(TRIAL, rs.Surv.competing("time", "prior"), "time"),
        lambda: Y.cox(["age", "time"]),
    ],
)
def test_the_time_among_the_covariates(fit):
    assert "'time' is part of the outcome" in the_warning(fit)


@pytest.mark.parametrize("run", [rs.logrank, rs.kaplan_meier])
def test_the_event_as_the_groups(run):
    assert "'status' is part of the outcome" in the_warning(lambda: run(TRIAL, Y, by="status"))


def test_the_end_of_a_row_is_the_current_time_only_if_split_at_every_event():
    y, terms = rs.Surv("stop", "event", entry="start"), ["karno", rs.interaction("karno", "stop")]
    rs.cox(rs.split_at(TRIAL, Y, TRIAL["time"].unique()), y, terms)
    assert "'stop'" in the_warning(lambda: rs.cox(rs.split_at(TRIAL, Y, [90]), y, terms))


def test_an_entry_may_be_a_covariate():
    rs.cox(TRIAL, rs.Surv(col("age") + col("time") / 365, "status", entry="age"), "age")


class TestRecurrentEvents:
    CGD = study("cgd").rename({"treat": "arm"})
    Y = rs.Surv("tstop", "status", entry="tstart", id="id")

    @each(WITH_ERRORS)
    def test_the_warning_names_cluster(self, run):
        message = the_warning(lambda: run(self.CGD, self.Y))
        assert message.startswith("17 of the subjects")
        assert "cluster='id'" in message

    @each(IN_PIECES)
    def test_a_cluster_settles_it(self, run):
        run(self.CGD, self.Y, cluster="id")

    def test_the_numbers_stay(self):
        with pytest.warns(rs.DataWarning):
            plain = rs.cox(self.CGD, self.Y, "arm")
        chosen = [rs.cox(self.CGD, self.Y, "arm", robust=robust) for robust in (False, True)]
        errors = [fit.coefficients["std_error"][0] for fit in (plain, *chosen)]
        assert_close(errors, [0.261, 0.261, 0.312], rtol=0, atol=5e-4)


class TestDroppedSurvivors:
    DATA = TRIAL.with_columns(col("ending").replace("censored", None))

    @each(COMPETING)
    def test_a_null_cause(self, run):
        y = rs.Surv.competing("time", "ending", censored="censored", missing="drop")
        message = the_warning(lambda: run(self.DATA, y))
        assert "left out 9 rows" in message
        assert "censored=None" in message

    @each(COMPETING)
    def test_null_may_mark_censoring(self, run):
        found = run(self.DATA, rs.Surv.competing("time", "ending", censored=None))
        assert repr(found) == repr(
            run(TRIAL, rs.Surv.competing("time", "ending", censored="censored"))
        )

    @pytest.mark.parametrize("dtype", [pl.Int64, pl.Float64, pl.Enum(["1", "2"])])
    def test_null_marks_censoring_in_expressions_and_pieces(self, dtype):
        coded = TRIAL.select("time", cause=col("status") * col("trt"))
        data = coded.with_columns(col("cause").replace(0, None).cast(pl.String).cast(dtype))
        data = data.fill_null(np.nan) if dtype == pl.Float64 else data
        y, cause = rs.Surv.competing("time", "cause", censored=None), "2" if dtype == pl.Enum else 2
        expected = coded.select(rs.Surv.competing("time", "cause").incidence(2, 200)).item()
        split = rs.Surv.competing("stop", "event", entry="start", id="id", censored=None)
        assert_close(data.select(y.incidence(cause, 200)).item(), expected)
        assert_close(rs.split_at(data, y, 90).select(split.incidence(cause, 200)).item(), expected)

    def test_the_refusal_points_to_it(self):
        with pytest.raises(rs.DataError, match="censored=None"):
            rs.cumulative_incidence(self.DATA, rs.Surv.competing("time", "ending", censored="x"))

    @pytest.mark.parametrize("source", [lambda data: data, rs.stream])
    def test_a_null_end_time_or_covariate(self, source):
        start, died = dt.date(2020, 1, 1), col("status") == 1
        data = TRIAL.with_columns(
            start=start,
            end=pl.when(died).then(start + pl.duration(days="time")),
            until_death=pl.when(died).then("time"),
            weight_at_death=pl.when(died).then("karno"),
        )
        for y, covariate, advice in [
            (rs.Surv.from_dates("start", "end", missing="drop"), "age", "until="),
            (rs.Surv("until_death", missing="drop"), "age", "last seen"),
            (rs.Surv("time", "status", missing="drop"), "weight_at_death", "Leave out the column"),
        ]:
            assert advice in the_warning(lambda y=y, x=covariate: rs.cox(source(data), y, x))


def test_a_placeholder_for_no_end():
    ends = [dt.date(2020, 5, 1), dt.date(9999, 12, 31), dt.date(9999, 12, 31)]
    data = pl.DataFrame({"start": dt.date(2020, 1, 1), "end": ends})
    assert "2 rows end on 9999-12-31" in the_warning(
        lambda: rs.risk_table(data, rs.Surv.from_dates("start", "end"))
    )
    rs.risk_table(data, rs.Surv.from_dates("start", "end", until=dt.date(2021, 1, 1)))
