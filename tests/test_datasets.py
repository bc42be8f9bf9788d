"""The example data."""

from importlib import resources

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import riskset as rs
from support.compare import assert_mentions
from support.studies import study

# Subjects, deaths and first author, as published.
STUDIES = {
    "veteran": (137, 128, "Kalbfleisch"),
    "lung": (228, 165, "Loprinzi"),
    "colon": (929, 452, "Laurie"),
    "heart": (103, 75, "Crowley"),
    "mgus2": (1384, 963, "Kyle"),
    "rotterdam": (2982, 1272, "Royston"),
    "gbsg": (686, 299, "Royston"),
}
each_name = pytest.mark.parametrize("name", STUDIES)


@each_name
def test_the_declared_columns_are_those_of_the_file(name):
    expected = study(name).drop("entry", "exit", "failed", "shift", strict=False)
    loaded = rs.datasets.load(name).with_columns(pl.selectors.enum().cast(pl.String))
    assert_frame_equal(loaded, expected, check_exact=True)


@each_name
def test_the_described_outcome_gives_the_published_counts(name):
    code = rs.datasets.describe(name).partition("Outcome: ")[2].splitlines()[0]
    curve = rs.kaplan_meier(rs.datasets.load(name), eval(code, {"rs": rs, "pl": pl}))
    assert (curve.n, curve.table["n_event"].sum()) == STUDIES[name][:2]


@each_name
def test_the_description_has_every_column_the_authors_and_the_licence(name):
    text = rs.datasets.describe(name)
    parts = [*rs.datasets.load(name).columns, STUDIES[name][2], "LGPL"]
    assert [part for part in parts if part not in text] == []


@each_name
def test_the_notice_credits_every_study(name):
    notice = (resources.files(rs.datasets) / "NOTICE.md").read_text(encoding="utf-8")
    assert f"`{name}.csv` | {STUDIES[name][2]}" in notice


def test_colon_has_both_endings_and_its_control_arm_first():
    colon = rs.datasets.load("colon")
    assert colon["recur_status"].sum() == 468
    assert (colon["recur_time"] <= colon["time"]).all()
    assert colon["rx"].value_counts().sort("rx").rows() == [
        ("Obs", 315),
        ("Lev", 310),
        ("Lev+5FU", 304),
    ]


def test_missing_values_are_null():
    assert rs.datasets.load("lung")["meal_cal"].null_count() == 47


def test_each_load_is_a_fresh_frame():
    rs.datasets.load("veteran").drop_in_place("time")
    assert "time" in rs.datasets.load("veteran").columns


@pytest.mark.parametrize("function", [rs.datasets.load, rs.datasets.describe])
def test_a_wrong_name_gets_the_list_of_names(function):
    with pytest.raises(rs.DataError) as caught:
        function("veterans")
    assert_mentions(caught, "'veterans'", *(f"'{name}'" for name in STUDIES))
