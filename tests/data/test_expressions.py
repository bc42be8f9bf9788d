"""An outcome's expressions equal their functions on every group, wherever a query puts them."""

import datetime as dt
import warnings
from collections.abc import Callable
from typing import NamedTuple

import polars as pl
import polars.selectors as cs
import pytest
from polars.testing import assert_series_equal

import riskset as rs
from support.cohorts import LARGE, chunked, cohort, split, with_value
from support.tiny import D

Y = rs.Surv("time", "event")
CAUSES = rs.Surv.competing("time", "cause")
each_engine = pytest.mark.parametrize("engine", ["in-memory", "streaming"])


def with_extras(data: pl.DataFrame) -> pl.DataFrame:
    start = pl.date(2020, 1, 1) + pl.duration(days=pl.col("id") % 9)
    return data.with_columns(
        cause=pl.col("event") * (1 + pl.col("id") % 2),
        weight=0.5 + pl.col("id") % 5 / 3,
        arm=pl.when(pl.col("x2") == 1).then(pl.lit("treated")).otherwise(pl.lit("control")),
        family=pl.col("id") // 4,
        span=pl.duration(days="time"),
        start=start,
        end=pl.when("event").then(start + pl.duration(days="time")),
    )


DATA = with_extras(cohort(240))


class Pair(NamedTuple):
    expression: Callable
    function: Callable


def _test(test):
    return {name: getattr(test, name) for name in ("statistic", "df", "p_value")}


PAIRS = {
    "survival": Pair(
        lambda y: y.survival(9), lambda d, y: rs.kaplan_meier(d, y).at(9)["survival"][0]
    ),
    "survival, carried": Pair(
        lambda y: y.survival(900, start=3, beyond="last"),
        lambda d, y: rs.kaplan_meier(d, y, start=3).at(900, beyond="last")["survival"][0],
    ),
    "cumulative_hazard": Pair(
        lambda y: y.cumulative_hazard(9),
        lambda d, y: rs.nelson_aalen(d, y).at(9)["cumulative_hazard"][0],
    ),
    "median": Pair(lambda y: y.median(), lambda d, y: rs.kaplan_meier(d, y).median()["time"][0]),
    "quantile": Pair(
        lambda y: y.quantile(0.25, method="midpoint", start=2),
        lambda d, y: rs.kaplan_meier(d, y, start=2).quantile(0.25, method="midpoint")["time"][0],
    ),
    "rmst": Pair(lambda y: y.rmst(12), lambda d, y: rs.kaplan_meier(d, y).rmst(12)["rmst"][0]),
    "concordance": Pair(
        lambda y: y.concordance("risk"), lambda d, y: rs.concordance(d, y, risk="risk").estimate
    ),
    "concordance, Uno's": Pair(
        lambda y: y.concordance(-pl.col("x1"), strata="arm", method="uno", tau=20),
        lambda d, y: (
            rs.concordance(d, y, risk=-pl.col("x1"), strata="arm", method="uno", tau=20).estimate
        ),
    ),
    "logrank": Pair(lambda y: y.logrank("arm"), lambda d, y: _test(rs.logrank(d, y, "arm"))),
    "logrank, weighted": Pair(
        lambda y: y.logrank(["arm"], strata="stratum", weighting=(1, 0)),
        lambda d, y: _test(rs.logrank(d, y, "arm", strata="stratum", weighting=(1, 0))),
    ),
    "kaplan_meier": Pair(
        lambda y: y.kaplan_meier(level=0.9, interval="log-log"),
        lambda d, y: rs.kaplan_meier(d, y, level=0.9, interval="log-log").table.to_dicts(),
    ),
    "nelson_aalen": Pair(
        lambda y: y.nelson_aalen(cluster="family"),
        lambda d, y: rs.nelson_aalen(d, y, cluster="family").table.to_dicts(),
    ),
    "cox": Pair(
        lambda y: y.cox(["x1", "x3"]),
        lambda d, y: rs.cox(d, y, ["x1", "x3"]).coefficients.to_dicts(),
    ),
    "cox, with options": Pair(
        lambda y: y.cox("x1", strata="arm", offset="offset", cluster="family", ties="breslow"),
        lambda d, y: rs.cox(
            d, y, "x1", strata="arm", offset="offset", cluster="family", ties="breslow"
        ).coefficients.to_dicts(),
    ),
}
INCIDENCE = Pair(
    lambda y: y.incidence(2, 9),
    lambda d, y: rs.cumulative_incidence(d, y).at(9).filter(cause=2)["incidence"][0],
)


def expressions(y=Y, pairs=PAIRS) -> dict[str, pl.Expr]:
    return {name: pair.expression(y) for name, pair in pairs.items()}


def assert_row(row: dict, rows: pl.DataFrame, y=Y, pairs=PAIRS):
    """The kernels are shared and see the rows in one order, so every bit agrees."""
    with warnings.catch_warnings(action="ignore"):
        for name, pair in pairs.items():
            assert row[name] == pair.function(rows, y), name


def assert_groups(data, y=Y, pairs=PAIRS, *, engine="auto", key="group"):
    found = data.lazy().group_by(key).agg(**expressions(y, pairs)).collect(engine=engine)
    assert found.height == data[key].n_unique()
    for row in found.iter_rows(named=True):
        assert_row(row, data.filter(pl.col(key) == row[key]), y, pairs)


@each_engine
def test_in_select_after_a_filter(engine):
    query = DATA.lazy().filter(pl.col("x3") > 50).select(**expressions())
    found = query.collect(engine=engine)
    assert found.schema == query.collect_schema()
    assert found.height == 1
    assert_row(found.row(0, named=True), DATA.filter(pl.col("x3") > 50))


@each_engine
@pytest.mark.parametrize(
    "data",
    [DATA, chunked(DATA), DATA[13:201], chunked(DATA)[13:201]],
    ids=["whole", "chunked", "sliced", "both"],
)
def test_in_agg(data, engine):
    assert_groups(data, engine=engine)
    assert_groups(data, CAUSES, {"incidence": INCIDENCE}, engine=engine)


@each_engine
def test_over_repeats_the_value_of_each_group(engine):
    over = {name: value.over("group") for name, value in expressions().items()}
    found = DATA.lazy().select("group", **over).collect(engine=engine)
    assert found["group"].equals(DATA["group"])
    for row in found[:: DATA.height // 6].iter_rows(named=True):
        assert_row(row, DATA.filter(group=row["group"]))


@each_engine
def test_in_overlapping_windows(engine):
    windows = DATA.lazy().group_by_dynamic("id", every="60i", period="100i", closed="left")
    found = windows.agg(**expressions()).collect(engine=engine)
    assert found.height >= 4
    for row in found.iter_rows(named=True):
        assert_row(row, DATA.filter(pl.col("id").is_between(row["id"], row["id"] + 99)))


@each_engine
def test_groups_that_span_batches_and_threads(engine):
    names = ("survival", "median", "logrank", "concordance", "cox")
    assert_groups(
        with_extras(cohort(LARGE)),
        Y,
        {name: PAIRS[name] for name in names},
        engine=engine,
        key="stratum",
    )


@pytest.mark.parametrize("entry", [None, "entry"])
def test_small_groups_that_share_a_curve_answer_as_they_would_alone(entry):
    """Some groups are empty, some lose every row, and some end before the time asked for."""
    key = pl.col("id") * 7919 % 1000 % (1 + pl.col("id") % 400)
    data = cohort(9000).with_columns(key=key)
    data = data.with_columns(time=pl.when(pl.col("key") != 5, pl.col("id") % 97 > 0).then("time"))
    columns = {"time": "time", "event": "event", "entry": entry}
    kept = {
        role: name and pl.col(name).filter(pl.col("key") != 9) for role, name in columns.items()
    }
    names = ("survival", "survival, carried", "cumulative_hazard", "median", "quantile", "rmst")
    asked = expressions(rs.Surv(**kept, missing="drop"), {name: PAIRS[name] for name in names})
    found = data.group_by("key", maintain_order=True).agg(**asked)
    alone = [rows.select(**asked) for rows in data.partition_by("key")]
    assert found.drop("key").equals(pl.concat(alone))
    assert 2 <= found["median"].null_count() < found.height / 2


OUTCOMES = {
    "entry": rs.Surv("time", "event", entry="entry"),
    "inclusive": rs.Surv("time", "event", entry="entry", entry_inclusive=True),
    "counts": rs.Surv("time", "event", counts="count"),
    "weights": rs.Surv("time", "event", weights="weight"),
    "no event": rs.Surv("time"),
    "literal event": rs.Surv("time", pl.lit(True)),
    "computed": rs.Surv(pl.col("time") * 1.5, pl.col("cause") == 1),
    "duration": rs.Surv("span", "event", unit="weeks"),
    "dates": rs.Surv.from_dates("start", "end", until=dt.date(2020, 2, 5)),
    "one cause": CAUSES.cause(1),
}


def accepted(y) -> dict[str, Pair]:
    """Uno's C has no censoring weights under delayed entry."""
    if not y._outcome.has("entry"):
        return PAIRS
    return {name: pair for name, pair in PAIRS.items() if name != "concordance, Uno's"}


@pytest.mark.parametrize("y", OUTCOMES.values(), ids=OUTCOMES)
def test_every_kind_of_outcome(y):
    assert_groups(DATA, y, accepted(y))


def test_rows_of_one_subject():
    y = rs.Surv("time", "event", entry="entry", id="id")
    assert_groups(split(DATA, 6.0), y, accepted(y))


def test_missing_values_are_dropped_or_named():
    data = chunked(with_value(with_value(DATA, "time", [3, 70], None), "x1", [5, 71], float("nan")))
    assert_groups(data[2:], rs.Surv("time", "event", missing="drop"))
    with pytest.raises(pl.exceptions.ComputeError, match="'time'"):
        data.select(Y.median())


@pytest.mark.parametrize(
    "dtype",
    [pl.Categorical, pl.Enum(["unused", "treated", "control"])],
    ids=["Categorical", "Enum"],
)
@each_engine
def test_keys_go_by_label(dtype, engine):
    data = chunked(
        DATA.with_columns(pl.col("arm").cast(dtype), pl.col("group").cast(pl.Categorical))
    )
    assert_groups(data[7:], engine=engine)


@pytest.mark.parametrize(
    "dtype", [pl.UInt8, pl.Float32, pl.Int128, pl.UInt128, pl.Decimal(9, 2)], ids=str
)
def test_every_type_of_number(dtype):
    assert_groups(DATA.with_columns(pl.col("time", "family", "stratum").cast(dtype)))


@each_engine
@pytest.mark.parametrize(
    "data",
    [DATA[:0], DATA.with_columns(time=pl.lit(None, pl.Float64)), DATA.with_columns(time=None)],
    ids=["empty", "all null", "Null type"],
)
def test_without_rows_every_answer_is_null(data, engine):
    asked = expressions(rs.Surv("time", "event", missing="drop"))
    schema = DATA.select(**asked).schema
    found = data.lazy().select(**asked).collect(engine=engine)
    assert (found.schema, found.rows()) == (schema, [(None,) * len(asked)])
    groups = data.lazy().group_by("group").agg(**asked).drop("group").collect(engine=engine)
    assert (groups.schema, groups.rows()) == (schema, found.rows() * data["group"].n_unique())


@each_engine
def test_a_group_that_a_filter_empties_gives_null(engine):
    kept = pl.col("group") != "b"
    y = rs.Surv(pl.col("time").filter(kept), pl.col("event").filter(kept))
    found = DATA.lazy().group_by("group").agg(y.median()).sort("group").collect(engine=engine)
    whole = rs.kaplan_meier(DATA, Y, by="group").median()["time"]
    assert found["median"].to_list() == [whole[0], None, whole[2]]


def test_one_group_without_a_fit_spares_the_others():
    data = pl.DataFrame({"shop": range(10_000)}).join(D, how="cross", maintain_order="left_right")
    data = data.with_columns(pl.col("e") * (pl.col("shop") != 77))
    fits = data.lazy().group_by("shop").agg(rs.Surv("t", "e").cox("x")).collect()
    assert fits.filter(pl.col("cox").is_null())["shop"].to_list() == [77]
    estimates = fits["cox"].drop_nulls().list.first().struct["estimate"]
    assert (
        estimates.unique().to_list()
        == rs.cox(D, rs.Surv("t", "e"), "x").coefficients["estimate"].to_list()
    )


def test_a_fit_that_stops_early_gives_null():
    assert DATA.select(Y.cox("x1", max_iter=1)).item() is None


def test_columns_are_named_after_the_method():
    for name, expression in expressions().items():
        assert DATA.select(expression).columns == [name.partition(",")[0]]


def test_no_expression_calls_back_into_python():
    plan = DATA.lazy().group_by("group").agg(**expressions()).explain()
    assert plan.count(":summarise(") == len(PAIRS)
    assert "python_udf" not in plan


def test_selectors_skip_the_other_roles():
    data = DATA.select("time", "event", "x1", "x3", "stratum", "offset")
    named = Y.cox(["x1", "x3"], strata="stratum", offset="offset")
    chosen = Y.cox(cs.numeric(), strata=cs.starts_with("strat"), offset="offset")
    assert_series_equal(data.select(chosen).to_series(), data.select(named).to_series())


@pytest.mark.parametrize("name", ["*", "^t.*$", "1:event:e", "", "é \"'"])
def test_any_column_name(name):
    data = D.rename({"t": name})
    assert data.select(rs.Surv(name, "e").median()).item() == 5


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        (rs.Surv(-pl.col("time")).median(), "'time'.*row 0"),
        (rs.Surv("time", "cause").median(), "'cause'"),
        (rs.Surv("arm").median(), "'arm' has the type String"),
        (rs.Surv(pl.col("time", "x3")).median(), "time takes one column"),
        (Y.cox(["x1", "x1"]), "'x1' occurs twice"),
        (Y.cox(cs.starts_with("none")), "matches no column"),
        (Y.concordance("risk", strata=cs.starts_with("none")), "matches no column"),
        (Y.cox("arm"), "'arm' has the type String"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_data_fail_the_query(expression, message):
    with pytest.raises(pl.exceptions.ComputeError, match=message):
        DATA.select(expression)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Y.survival(-1),
        lambda: Y.quantile(0),
        lambda: Y.logrank([]),
        lambda: Y.cox(pl.col("x1") * 2),
        lambda: Y.incidence(1, 3),
        lambda: CAUSES.median(),
        lambda: rs.Surv.interval("entry", "time").median(),
    ],
)
def test_bad_arguments_are_refused_at_once(make):
    with pytest.raises(rs.DataError):
        make()


def test_a_bad_date_is_named_by_its_row_in_the_group():
    start = pl.Series([dt.date(2020, 1, 10)] * 6)
    data = pl.DataFrame({"key": [0, 0, 0, 1, 1, 1], "start": start, "days": [1, 2, 3, 4, -5, 6]})
    data = data.with_columns(end=pl.col("start") + pl.duration(days="days"))
    with pytest.raises(pl.exceptions.ComputeError, match="before 'start' in row 1"):
        data.group_by("key", maintain_order=True).agg(rs.Surv.from_dates("start", "end").median())


@pytest.mark.parametrize("fit", [rs.cox, rs.aft])
def test_functions_too_skip_the_columns_that_an_outcome_selects(fit):
    data = DATA.select("time", "event", "x1", "x3", "weight")
    y = rs.Surv("time", "event", weights=cs.starts_with("weigh"))
    terms = fit(data, y, cs.numeric()).coefficients["term"]
    assert set(terms) & set(data.columns) == {"x1", "x3"}
