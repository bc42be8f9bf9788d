"""Every release opens the files of every earlier one, and scores them as that did."""

import pytest

import riskset as rs
from support import saved_models
from support.compare import assert_columns


@pytest.mark.parametrize("name", saved_models.NAMES)
def test_a_saved_model_gives_its_recorded_scores(name):
    model = rs.load_model(saved_models.path_of(name))
    rows, calls = saved_models.recorded(name)
    assert calls
    for call in calls:
        scores = saved_models.score(model, rows, call["method"], call["arguments"])
        assert scores.keys() == call["values"].keys()
        # The last digits of exp and log differ between platforms.
        assert_columns(scores, call["values"], rtol=1e-12, atol=0)


def test_the_fixtures_are_found():
    assert {"v1-cox", "v1-cox-terms", "v1-cox-compact"} <= set(saved_models.NAMES)
