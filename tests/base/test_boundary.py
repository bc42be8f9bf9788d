"""The rules for whatever crosses to the native module."""

import json
import re
from pathlib import Path

import polars as pl
import pytest

import riskset as rs
from riskset import _native
from riskset._data import expressions, plugin
from riskset._data.rows import Rows

DATA = pl.DataFrame({"time": [1, 2, 3, 4], "x": [0, 1, 0, 1]})
Y = rs.Surv("time")
MODELS = Path(__file__).parents[1] / "fixtures" / "models"


def with_a_stray_field(value):
    """Copies of a JSON document, each with an unknown field in one of its objects."""
    if isinstance(value, dict):
        yield value | {"stray": 1}
        for key, inner in value.items():
            yield from (value | {key: changed} for changed in with_a_stray_field(inner))
    elif isinstance(value, list) and value:
        yield from ([changed, *value[1:]] for changed in with_a_stray_field(value[0]))


def test_options_refuse_an_unknown_field():
    sample = Rows.read(DATA, Y._outcome, factor=["x"]).sample
    options = {"covariates": [{"level": {"index": 0, "code": 1}}], "ties": "efron"}
    assert _native.cox(sample, options, None).statistics()["converged"]
    for changed in with_a_stray_field(options):
        with pytest.raises(rs.DataError, match="bad argument"):
            _native.cox(sample, changed, None)


def test_plugin_arguments_refuse_an_unknown_field(monkeypatch):
    calls = []
    monkeypatch.setattr(expressions, "call", lambda *call: calls.append(call) or pl.lit(0))
    Y.survival(2), Y.cox("x"), Y.logrank("x", weighting=(1, 0))
    for name, inputs, options in calls:
        DATA.select(plugin.call(name, inputs, options))
        for changed in with_a_stray_field(options):
            with pytest.raises(pl.exceptions.PolarsError):
                DATA.select(plugin.call(name, inputs, changed))


@pytest.mark.parametrize(
    "path",
    [path for path in sorted(MODELS.glob("*.json")) if ".scores" not in path.name],
    ids=lambda path: path.stem,
)
def test_a_model_file_refuses_an_unknown_field(path):
    for changed in with_a_stray_field(json.loads(path.read_text())):
        with pytest.raises(rs.ModelFileError):
            rs.model_from_json(json.dumps(changed))


def test_a_panic_becomes_an_error_of_the_package():
    curves = rs.cumulative_incidence(DATA, rs.Surv.competing("time", "x"))._curves
    with pytest.raises(rs.RisksetError, match="fault of its own"):
        curves.n_risk(99, [1.0])


def test_every_entry_is_declared_through_the_guard():
    """The macros of `call.rs` guard each body, and PyO3's own attributes do not."""
    root, bare = Path(__file__).parents[2], re.compile(r"#\[(pyo3::)?py(function|methods)\b")
    sources = [*root.glob("src/**/*.rs"), *root.glob("crates/**/*.rs")]
    assert [path.name for path in sources if bare.search(path.read_text("utf-8"))] == ["call.rs"]


def test_bytes_of_another_layout_are_refused():
    [state] = rs.kaplan_meier(DATA, Y)._curve.__getnewargs__()
    for other in (state + b"\0", state[:-1], state[:1] + b"9" + state[2:]):
        with pytest.raises(rs.RisksetError, match="pickled by another version"):
            _native.Curve(other)
