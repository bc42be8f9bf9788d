"""`Surv.competing` and `y.cause`, with causes of every type."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import riskset as rs
from support.compare import assert_close, assert_mentions
from support.competing import competing_cohort

DATA = competing_cohort(200)
Y = rs.Surv.competing("time", "cause")
NAMES = {0: "none", 1: "relapse", 2: "death", 5: "other"}
TEXT = pl.col("cause").replace_strict(NAMES)
ENUM = pl.Enum(["relapse", "unused", "none", "other", "death"])

# How the causes are written, the censored value, cause 1, and the causes in order.
each_coding = pytest.mark.parametrize(
    ("column", "censored", "first", "order"),
    [
        (pl.col("cause").cast(pl.UInt8), 0, 1, [1, 2, 5]),
        (pl.col("cause").cast(pl.Float64), 0, 1, [1, 2, 5]),
        (pl.col("cause").replace(0, 3), 3, 1, [1, 2, 5]),
        (-pl.col("cause"), 0, -1, [-5, -2, -1]),
        (TEXT, "none", "relapse", ["death", "other", "relapse"]),
        (TEXT.cast(pl.Categorical), "none", "relapse", ["death", "other", "relapse"]),
        (TEXT.cast(ENUM), "none", "relapse", ["relapse", "other", "death"]),
    ],
    ids=["unsigned", "float", "censored-between", "negative", "text", "categorical", "enum"],
)

FOR_ONE_CAUSE = {
    "gray_test": lambda data, y, cause: rs.gray_test(data, y, "group", cause=cause).statistic,
    "fine_gray": lambda data, y, cause: rs.fine_gray(data, y, ["x1"], cause=cause).log_likelihood,
}
each_function = pytest.mark.parametrize("run", FOR_ONE_CAUSE.values(), ids=FOR_ONE_CAUSE)


@each_coding
def test_causes_keep_their_type_and_order(column, censored, first, order):
    data, y = DATA.with_columns(column), rs.Surv.competing("time", "cause", censored=censored)
    table = rs.cumulative_incidence(data, y).table
    assert table["cause"].dtype == data["cause"].dtype
    assert table["cause"].unique(maintain_order=True).to_list() == order
    expected = rs.cumulative_incidence(DATA, Y).table.filter(cause=1)
    assert_frame_equal(table.filter(cause=first).drop("cause"), expected.drop("cause"))
    for run in FOR_ONE_CAUSE.values():
        assert_close(run(data, y, first), run(DATA, Y, 1))


@each_coding
def test_one_cause_makes_the_others_censorings(column, censored, first, order):
    data, y = DATA.with_columns(column), rs.Surv.competing("time", "cause", censored=censored)
    expected = rs.nelson_aalen(DATA, rs.Surv("time", pl.col("cause") == 1)).table
    assert_frame_equal(rs.nelson_aalen(data, y.cause(first)).table, expected)


@each_function
@pytest.mark.parametrize("cause", [3, "1", 1.5])
def test_a_cause_that_never_occurs_is_refused(run, cause):
    with pytest.raises(rs.DataError) as caught:
        run(DATA, Y, cause)
    assert_mentions(caught, repr(cause), "'cause'", "[1, 2, 5]")


@each_function
@pytest.mark.parametrize(("cause", "hint"), [("Relapse", "'relapse'"), ("unused", ""), (1, "")])
def test_a_text_cause_that_never_occurs_is_refused(run, cause, hint):
    y = rs.Surv.competing("time", "cause", censored="none")
    with pytest.raises(rs.DataError) as caught:
        run(DATA.with_columns(TEXT.cast(ENUM)), y, cause)
    assert_mentions(caught, f"no row ends in cause {cause!r}", hint)


@each_function
def test_the_censored_value_is_no_cause(run):
    with pytest.raises(rs.DataError, match="marks censoring"):
        run(DATA, Y, 0)


@each_function
def test_a_plain_outcome_is_refused(run):
    with pytest.raises(rs.DataError, match=r"Surv\.competing"):
        run(DATA, rs.Surv("time", "event"), 1)


@pytest.mark.parametrize("column", [TEXT, TEXT.cast(ENUM), TEXT.cast(pl.Categorical)])
def test_text_causes_need_their_censored_value(column):
    with pytest.raises(rs.DataError, match="censored="):
        rs.cumulative_incidence(DATA.with_columns(column), Y)


@pytest.mark.parametrize("blank", [None, float("nan")])
def test_a_missing_cause_is_not_a_censoring(blank):
    data = DATA.with_columns(DATA["cause"].cast(pl.Float64).scatter(17, blank))
    with pytest.raises(rs.DataError) as caught:
        rs.cumulative_incidence(data, Y)
    assert_mentions(caught, "'cause'", "row 17")
    y = rs.Surv.competing("time", "cause", missing="drop")
    assert rs.cumulative_incidence(data, y).n_dropped == 1


def test_kaplan_meier_points_to_cumulative_incidence():
    with pytest.raises(rs.DataError, match="cumulative_incidence"):
        rs.kaplan_meier(DATA, Y)


def test_a_cause_that_is_nan_is_missing_not_censored():
    data = pl.DataFrame({"t": [1, 2, 3], "cause": [1.0, float("nan"), 2.0]})
    with pytest.raises(rs.DataError, match="1 missing value"):
        rs.kaplan_meier(data, rs.Surv.competing("t", "cause").cause(1))


def test_incidence_in_groups_that_have_one_cause_and_no_censoring():
    data = pl.DataFrame({"g": [1, 1, 2, 2], "t": [1, 3, 1, 3], "cause": [1, 1, 2, 2]})
    incidence = rs.Surv.competing("t", "cause").incidence(1, at=2)
    assert data.group_by("g").agg(incidence).sort("g")["incidence"].to_list() == [0.5, 0.0]
