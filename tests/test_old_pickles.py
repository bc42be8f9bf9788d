"""A pickle from a release loads as what the same call gives today, or is refused in plain words."""

import importlib
import pickle
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import riskset as rs
from fixtures.pickles.write import DATA, OBJECTS

ARCHIVE = Path(__file__).parent / "fixtures" / "pickles" / "0.1.0.zip"
# The results whose native part has had another layout since.
REFUSED = {"cumulative_incidence"}
CALLS = {
    "at": lambda curve: curve.at([10, 60]),
    "baseline_hazard": lambda fit: fit.baseline_hazard("mean"),
    "curves": lambda model: model.curves(DATA.head(3), [10, 60]),
    "model_at": lambda fit: fit.model_at([10, 60]),
    "compare_rmst": lambda curves: curves.compare_rmst(60),
    "residuals": lambda fit: fit.residuals("dfbeta", data=DATA),
    "smoothed_hazard": lambda curves: curves.smoothed_hazard([10, 60], bandwidth=30),
    "test_proportional_hazards": lambda fit: fit.test_proportional_hazards(data=DATA),
}
ESTIMATORS = {
    "surv_competing": rs.cumulative_incidence,
    "surv_interval": rs.turnbull,
}


def load(name):
    with zipfile.ZipFile(ARCHIVE) as archive:
        state, polars = archive.read(name), archive.comment.decode()
    try:
        return pickle.loads(state)
    except RuntimeError as error:
        if pl.__version__ == polars or "BindingsError" not in str(error):
            raise
        pytest.skip(f"this Polars cannot read what Polars {polars} pickled")


def answers(result):
    """Every public attribute, and what the methods give or why they refuse."""
    names = {*dir(result), *result.__dataclass_fields__}
    for name in sorted(name for name in names if not name.startswith("_")):
        try:
            value = getattr(result, name)
            value = CALLS[name](result) if name in CALLS and callable(value) else value
        except rs.DataError as error:
            value = str(error)
        if not callable(value):
            yield name, value


def assert_same(old, new):
    assert type(old) is type(new)
    if isinstance(new, pl.DataFrame):
        assert_frame_equal(old, new, rel_tol=1e-8, abs_tol=1e-10)
    elif isinstance(new, float | np.ndarray):
        np.testing.assert_allclose(old, new, rtol=1e-8, atol=1e-10)
    elif isinstance(new, dict):
        assert old.keys() == new.keys()
        for key in new:
            assert_same(old[key], new[key])
    elif hasattr(new, "_summary"):
        assert repr(old) == repr(new)
        assert_same(dict(answers(old)), dict(answers(new)))
    else:
        assert old == new


@pytest.mark.parametrize("name", sorted(OBJECTS.keys() - {"cox_with_spline", "cox_of_stream"}))
def test_a_pickle_of_the_release_is_whole(name):
    if name in REFUSED:
        with pytest.raises(rs.RisksetError, match="pickled by another version"):
            load(name)
        return
    old, new = load(name), pickle.loads(pickle.dumps(OBJECTS[name]()))
    if isinstance(new, rs.Surv):
        old, new = (ESTIMATORS.get(name, rs.nelson_aalen)(DATA, y) for y in (old, new))
    elif name == "terms":
        old, new = (rs.cox(DATA, rs.Surv("time", "status"), terms) for terms in (old, new))
    elif isinstance(new, Exception | rs.Progress):
        old, new = type(old), type(new)
    assert_same(old, new)


def test_a_fit_with_a_spline_says_why_it_cannot_know_its_rows_again():
    old = load("cox_with_spline")
    assert_same(old.model, OBJECTS["cox_with_spline"]().model)
    with pytest.raises(rs.DataError, match="spline that an earlier release pickled"):
        old.residuals(data=DATA)


def test_a_fit_of_a_stream_lacks_only_the_test_that_its_release_lacked():
    old, new = load("cox_of_stream"), pickle.loads(pickle.dumps(OBJECTS["cox_of_stream"]()))
    assert repr(old) == repr(new)
    old, new = dict(answers(old)), dict(answers(new))
    assert "an earlier release left out. Fit again" in old.pop("test_proportional_hazards")
    del new["test_proportional_hazards"]
    assert_same(old, new)


def test_the_report_of_an_old_fit_lacks_only_the_counts_of_levels():
    old, new = load("cox"), OBJECTS["cox"]()
    counts = {name: pl.when(pl.col("level").is_null()).then(name) for name in ("n", "n_events")}
    assert_same(old.report(), new.report().with_columns(**counts))
    assert_same(old.test_terms("likelihood-ratio", data=DATA), new.test_terms("likelihood-ratio"))


def test_only_former_modules_are_made_up():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("riskset._coxph")
