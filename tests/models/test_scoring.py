"""What holds for every model wherever it scores: in queries, row by row, in threads and workers."""

import contextlib
import datetime as dt
import pickle
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import riskset as rs
from support.children import run_child
from support.cohorts import chunked, cohort
from support.compare import assert_close, assert_mentions
from support.models import (
    MODELS,
    ORDINARY,
    each_model,
    fixed_questions,
    given,
    main_score,
    model_of,
    rows_of,
)
from support.tiny import D

Y = rs.Surv("t", "e")
each_engine = pytest.mark.parametrize("engine", ["in-memory", "streaming"])

# The colours in which Polars draws a step that gathers its whole input, or may do so.
GATHERS, MAY_GATHER = 'fillcolor="0.0 0.3 1.0"', 'fillcolor="0.16 0.3 1.0"'


def questions(name: str) -> dict[str, pl.Expr]:
    """Every expression that the model can make."""
    model, calls = model_of(name), dict.fromkeys(("linear_predictor", "risk", "median", "mean"), ())
    calls |= dict.fromkeys(("rmst", "hazard", "density", "survival_interval"), (30,))
    asked = {
        "fixed": main_score(name, 30, unknown="null"),
        "by row": main_score(name, "time", unknown="null", **given(name, 5)),
    }
    for method, arguments in (calls | {"cumulative_hazard": (30,)}).items():
        with contextlib.suppress(rs.DataError):
            asked[method] = getattr(model, method)(*arguments, unknown="null")
    return asked


def steps(query: pl.LazyFrame) -> list[str]:
    graph = query.show_graph(engine="streaming", plan_stage="physical", raw_output=True)
    return [line for line in graph.splitlines() if "[label=" in line]


@each_model
def test_every_expression_streams(name, tmp_path):
    rows_of(name).write_parquet(tmp_path / "rows.parquet")
    source = pl.scan_parquet(tmp_path / "rows.parquet")
    assert any(GATHERS in step for step in steps(source.select(pl.col("time").rank())))
    for expression in [*questions(name).values(), main_score(name, 30), main_score(name, "time")]:
        for step in steps(
            source.with_columns(expression).sink_parquet(tmp_path / "out", lazy=True)
        ):
            assert GATHERS not in step
            assert MAY_GATHER not in step
            assert 'label="reduce' not in step


@each_model
def test_fixed_times_need_no_plugin(name):
    rows, model = rows_of(name).lazy(), model_of(name)
    assert "_native" in rows.select(main_score(name, "time")).explain()
    native = [model.linear_predictor(cause=cause) for cause in getattr(model, "causes", [None])]
    if MODELS[name].native:
        native += [main_score(name, 30), main_score(name, 30, given=5)]
    for expression in native:
        plan = rows.select(expression).explain()
        assert "_native" not in plan
        assert "python_udf" not in plan


@each_engine
@each_model
def test_a_score_depends_on_its_row_alone(name, engine):
    rows, asked = rows_of(name), questions(name)
    whole = rows.select(**asked)
    assert whole.height == rows.height
    numbers = whole.select(pl.col(pl.Float64))
    assert all(column.is_finite().all() for column in numbers)

    def scores(data):
        return data.lazy().select(**asked).collect(engine=engine)

    assert_frame_equal(
        scores(chunked(rows)[3:].reverse()), whole[3:].reverse(), rel_tol=1e-14, abs_tol=0
    )
    assert_frame_equal(scores(rows[5]), whole[5], rel_tol=1e-14, abs_tol=0)
    assert_frame_equal(scores(rows[:0]), whole[:0])


@each_engine
def test_scores_inside_groups(engine):
    model = rs.cox(D, Y, ["x", "g"], strata="s").model
    for score in (model.survival(4), model.survival("t")):
        expected = D.with_columns(score).group_by("g").agg(pl.col("survival").mean()).sort("g")
        found = D.lazy().group_by("g").agg(score.mean()).sort("g").collect(engine=engine)
        assert_frame_equal(found, expected)
        assert_frame_equal(D.lazy().select(score.over("g")).collect(engine=engine), D.select(score))


@each_model
def test_one_row_the_plugin_and_native_expressions_agree(name):
    model, rows = model_of(name), rows_of(name)
    for question in fixed_questions(name):
        options = question | {"unknown": "null"}
        expected = rows.select(main_score(name, **options)).to_series()
        by_row = main_score(name, **options | {"at": pl.col("time") * 0 + options["at"]})
        assert_close(rows.select(by_row).to_series(), expected, rtol=1e-11, atol=0)
        singly = [model.score_row(row, **options) for row in rows.iter_rows(named=True)]
        assert_close(singly, expected, rtol=1e-11, atol=0)


@each_model
def test_a_missing_input_gives_null(name):
    rows = rows_of(name)[:ORDINARY]
    for column in model_of(name).columns:
        for dtype in (rows.schema[column], pl.Null):
            gap = rows.with_columns(pl.Series(column, [None] * ORDINARY, dtype))
            scores = gap.select(a=main_score(name, 30), b=main_score(name, "time"))
            assert scores.null_count().row(0) == (ORDINARY, ORDINARY)
    asked = [main_score(name, "gap")]
    if MODELS[name].conditional:
        asked.append(main_score(name, 30, given="gap"))
    for time in (None, pl.lit(None, pl.Float64), float("nan")):
        for score in asked:
            assert rows.with_columns(gap=time).select(score).null_count().item() == ORDINARY


@each_engine
@pytest.mark.parametrize(
    ("terms", "strata", "column", "value", "shown"),
    [
        ("g", None, "g", "novel", "novel"),
        (rs.categorical("x"), None, "x", 7.5, "7.5"),
        (rs.interaction("z", "s"), None, "s", "novel", "novel"),
        ("z", "s", "s", "novel", "novel"),
        ("z", ["x", "s"], "s", "novel", "1.0, novel"),
    ],
)
def test_an_unseen_level_is_named(terms, strata, column, value, shown, engine):
    model = rs.cox(D, Y, terms, strata=strata).model
    rows = pl.concat([D, D[:1].with_columns(pl.Series(column, [value]))])
    for method, arguments in (("survival", [4]), ("median", [])):
        with pytest.raises(pl.exceptions.PolarsError) as caught:
            rows.lazy().select(getattr(model, method)(*arguments)).collect(engine=engine)
        first_line = str(caught.value).splitlines()[0]
        for part in (f"{column} (has a level that was not seen", shown, 'unknown="null"'):
            assert part in first_line
    assert rows.select(
        model.survival(4, unknown="null")
    ).to_series().is_null().arg_true().to_list() == [8]
    for call in (
        lambda: model.curves(rows, [4]),
        lambda: model.score_row(rows.row(8, named=True), at=4),
    ):
        with pytest.raises(rs.DataError) as caught:
            call()
        assert_mentions(caught, column, str(value), 'unknown="null"')


def test_minus_zero_is_the_level_zero():
    model = rs.cox(D, Y, rs.categorical("x")).model
    assert pl.DataFrame({"x": [-0.0, 0.0]}).select(model.linear_predictor()).rows() == [(0,), (0,)]


def test_an_unseen_pair_of_seen_labels_is_an_unseen_stratum():
    model = rs.cox(D.filter(pl.col("t") != 3), Y, [], strata=["s", "g"]).model
    assert D.select(
        model.survival(1, unknown="null")
    ).to_series().is_null().arg_true().to_list() == [2]


@pytest.mark.parametrize(
    "dtype", [pl.Boolean, pl.UInt8, pl.Int128, pl.Float32, pl.Decimal(5, 2)], ids=str
)
def test_any_type_of_number_scores_alike(dtype):
    for terms in ("x", rs.categorical("x")):
        model = rs.cox(D, Y, terms).model
        rows = D.cast({"x": dtype, "t": pl.Int128})
        assert_frame_equal(
            rows.select(model.survival("t")), D.select(model.survival("t")), check_exact=True
        )


@pytest.mark.parametrize(
    "value", [dt.date(2020, 1, 1), dt.datetime(2020, 1, 1), dt.timedelta(1), "high"], ids=str
)
def test_what_is_no_number_is_not_scored_as_one(value):
    model = rs.cox(D, Y, "x").model
    with pytest.raises(pl.exceptions.PolarsError):
        D.with_columns(x=pl.lit(value)).select(model.survival(4))
    with pytest.raises(rs.DataError, match="'x' must be a number"):
        model.score_row({"x": value}, at=4)


def test_score_row_takes_any_numbers_and_names_a_missing_key():
    model = rs.cox(D, Y, ["x", "z"]).model
    expected = model.score_row({"x": 1.0, "z": 4.0}, at=4.0)
    for x, z, at in ((True, 4, 4), (np.float32(1), Decimal(4), np.int64(4))):
        assert model.score_row({"x": x, "z": z, "other": "ignored"}, at=at) == expected
    with pytest.raises(rs.DataError, match=r"no 'z'\. Did you mean 'Z'"):
        model.score_row({"x": 1, "Z": 4}, at=4)
    with pytest.raises(rs.DataError, match="at least 0"):
        model.score_row({"x": 1, "z": 4}, at=-1)


@pytest.mark.parametrize("time", [-1.0, float("inf")])
def test_a_bad_time_in_a_column_fails_the_query(time):
    with pytest.raises(pl.exceptions.ComputeError, match="finite and at least 0"):
        D.with_columns(t=time).select(rs.cox(D, Y, "x").model.survival("t"))


def test_a_computed_offset_or_stratum_has_no_model():
    for options in ({"offset": pl.col("z") / 9}, {"strata": pl.col("z") > 3}):
        with pytest.raises(rs.DataError, match="with_columns"):
            _ = rs.cox(D, Y, "x", **options).model


def test_threads_share_models():
    # More models than the plugin keeps unpacked, each used first by several threads at once.
    data = cohort(300)
    models = [
        rs.cox(data[seed:], rs.Surv("time", "event"), ["x1", "group"]).model for seed in range(10)
    ]

    def scores(model):
        table = data.select(model.survival(9), model.median(), model.rmst("time", given=2))
        return table.rows(), model.score_row(data.row(0, named=True), at=9)

    expected = [scores(pickle.loads(pickle.dumps(model))) for model in models]
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(scores, [model for model in models for _ in range(6)]))
    assert found == [one for one in expected for _ in range(6)]


def test_spawned_workers_give_the_same_scores():
    found = run_child("spawned_scoring")
    assert found["workers"] == [found["parent"]] * 2
