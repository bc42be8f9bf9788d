"""The check that each database gets: its SQL gives the scores of the Polars expression."""

from collections.abc import Callable

import numpy as np
import polars as pl

import riskset as rs
from support.cohorts import cohort
from support.compare import assert_close
from support.keys import KEYS, expected_scores, keyed, model_by
from support.models import MODELS, ORDINARY, fixed_questions, main_score, model_of, rows_of
from support.tiny import D

# Gives, for some rows and some SQL expressions, a row of values for each row.
Evaluate = Callable[[pl.DataFrame, list[str]], list[tuple]]


def assert_same_scores(name: str, dialect: str, evaluate: Evaluate) -> None:
    rows, questions = rows_of(name), fixed_questions(name)
    found = evaluate(rows, [model_of(name).to_sql(dialect=dialect, **q) for q in questions])
    for question, scores in zip(questions, zip(*found, strict=True), strict=True):
        expected = rows.with_columns(main_score(name, unknown="null", **question).alias("score"))[
            "score"
        ]
        assert_close(scores, expected, rtol=1e-11, atol=1e-300, name=str(question))
    assert all(0 <= row[0] <= 1 for row in found[:ORDINARY])


def assert_same_scores_at_own_times(name: str, dialect: str, evaluate: Evaluate) -> None:
    rows = rows_of(name)
    # The ordinary times are often those of steps, which a time within the tolerance counts as.
    times = [0.0, 1e-9, 1e5, None, float("nan")]
    times += [time * (1 + gap) for time in rows["time"][:9] for gap in (-1e-11, -1e-13, 1e-13)]
    rows = pl.concat(
        [
            rows.cast({"time": pl.Float64}),
            rows[[0] * len(times)].with_columns(time=pl.Series(times)),
        ]
    )
    rows = rows.with_columns(ahead=pl.int_range(rows.height) % 4 * 7)
    questions = [{"at": "time"}, {"at": "time", "beyond": "last"}]
    if MODELS[name].conditional:
        questions += [
            {"given": "time", "within": 20},
            {"given": "time", "within": "ahead", "beyond": "last"},
            {"given": 10, "within": "ahead"},
            {"given": "time", "at": 30},
            {"given": "time", "at": 0},
            {"given": "ahead", "at": "time"},
            {"given": 0, "at": "time"},
        ]
    for question in questions:
        found = evaluate(rows, [model_of(name).to_sql(dialect=dialect, **question)])
        score = main_score(name, **{"at": None, "unknown": "null"} | question)
        expected = rows.select(score).to_series()
        assert expected.count() > ORDINARY / 2
        assert_close(
            [row[0] for row in found], expected, rtol=1e-11, atol=1e-300, name=str(question)
        )


def assert_bad_times_give_null(dialect: str, evaluate: Evaluate) -> None:
    rows = pl.DataFrame({"x": 1.0, "a": [-1.0, np.inf, 2, 2], "b": [3.0, 3, -1, np.inf]})
    for estimator in (rs.cox, rs.aft):
        model = estimator(D, rs.Surv("t", "e"), "x").model
        text = model.to_sql(given="a", within="b", beyond="last", dialect=dialect)
        assert evaluate(rows, [text]) == [(None,)] * 4


def assert_a_compact_model_answers_at_its_times(dialect: str, evaluate: Evaluate) -> None:
    data = cohort(300).with_columns(cause=pl.col("event") * (1 + pl.col("id") % 2))
    rows = pl.DataFrame({"x1": 0.5, "tenure": [0.0, 10, 30 - 1e-12, 50, 15, 60]})
    for fit in (
        rs.cox(data, rs.Surv("time", "event"), "x1"),
        rs.cause_specific_cox(data, rs.Surv.competing("time", "cause"), "x1"),
    ):
        text = fit.model.compact(range(0, 61, 10)).to_sql(
            given="tenure", within=10, dialect=dialect
        )
        expected = rows[:4].select(fit.model.survival(given="tenure", within=10)).to_series()
        assert_close(
            [row[0] for row in evaluate(rows, [text])], [*expected, None, None], rtol=1e-11
        )


def assert_the_most_steps_can_be_read(dialect: str, evaluate: Evaluate) -> None:
    data = pl.DataFrame({"t": np.arange(1, 10_001) / 7})
    model, rows = rs.cox(data, rs.Surv("t"), []).model, data.gather_every(33)
    found = evaluate(rows, [model.to_sql(given="t", within=3, dialect=dialect)])
    expected = rows.select(model.survival(given="t", within=3)).to_series()
    assert_close([row[0] for row in found], expected, rtol=1e-11)


def assert_nul_in_a_label_is_harmless(dialect: str, evaluate: Evaluate) -> None:
    model = rs.cox(D.with_columns(pl.col("g").replace("v", "u\0")), rs.Surv("t", "e"), "g").model
    found = evaluate(D, [model.to_sql(at=4, dialect=dialect)])
    assert_close([row[0] for row in found], D.select(model.survival(4, unknown="null")).to_series())


def assert_equal_keys_match(kind: str, dialect: str, evaluate: Evaluate, dtypes) -> None:
    """A model of each type of a kind scores rows of each of the `dtypes` alike."""
    for role in ("level", "stratum"):
        expected = expected_scores(keyed(kind), role)
        models = [model_by(keyed(kind, dtype), role) for dtype in KEYS[kind][1]]
        expressions = [model.to_sql(at=2, beyond="last", dialect=dialect) for model in models]
        for dtype in dtypes:
            for scores in zip(
                *evaluate(keyed(kind, dtype).drop("place"), expressions), strict=True
            ):
                assert_close(scores, expected, rtol=1e-7, name=str(dtype))


def assert_text_may_stand_for_a_number(dialect: str, evaluate: Evaluate) -> None:
    model = model_by(keyed("integers"), "level")
    rows = pl.DataFrame({"x": 0.0, "key": ["10", "-2.0", "ten", "", "1e999", None]})
    expected = rows.select(model.survival(2, unknown="null")).to_series()
    assert expected.count() == 2
    assert_close(
        [row[0] for row in evaluate(rows, [model.to_sql(at=2, dialect=dialect)])], expected
    )
