"""The worked examples run, and show what they say."""

import runpy
from pathlib import Path

import numpy as np

from support.compare import to_digits

_EXAMPLES = Path(__file__).parents[1] / "examples"


def test_immortal_time_makes_a_transplant_look_protective():
    example = runpy.run_path(str(_EXAMPLES / "immortal_time.py"))
    naive, right = (example[name].coefficients.row(0, named=True) for name in ("naive", "right"))
    assert naive["hazard_ratio_upper"] < 0.5
    assert right["hazard_ratio"] == to_digits(1.135577, 6)
    assert right["hazard_ratio_lower"] < 1 < right["hazard_ratio_upper"]


def test_censoring_weights_remove_the_bias():
    example = runpy.run_path(str(_EXAMPLES / "censoring_weights.py"))
    truth, naive, weighted = (example[name] for name in ("truth", "naive", "weighted"))
    assert (naive["lower"].to_numpy() > truth).all()
    assert (
        np.abs(weighted["survival"].to_numpy() - truth) < 3 * weighted["std_error"].to_numpy()
    ).all()
    assert weighted["std_error"].max() < 0.01
