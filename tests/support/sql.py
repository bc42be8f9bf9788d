"""The check that each database gets: its SQL gives the scores of the Polars expression."""

from collections.abc import Callable

import polars as pl

import riskset as rs
from support.compare import assert_close
from support.keys import KEYS, expected_scores, keyed, model_by
from support.models import ORDINARY, fixed_questions, main_score, model_of, rows_of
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
