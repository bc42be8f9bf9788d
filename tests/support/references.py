"""The values that the scripts in tests/reference/ took from R."""

import json
from pathlib import Path

import pytest

_DIRECTORY = Path(__file__).parents[1] / "reference"


def each_reference(topic: str):
    """Run a test once for each `case` in the topic's JSON file."""
    cases = json.loads((_DIRECTORY / f"{topic}.json").read_text())["cases"]
    return pytest.mark.parametrize("case", cases, ids=[case["name"] for case in cases])


def kaplan_meier_table(curve: dict, interval: str) -> dict[str, list]:
    """R's table for one curve, under riskset's rules for the two ends of the curve."""
    names = ("time", "n_risk", "n_event", "n_censor", "survival", "std_error")
    return with_curve_ends(
        {name: curve["table"][name] for name in names} | curve["limits"][interval]
    )


def with_curve_ends(table: dict[str, list]) -> dict[str, list]:
    """Where S is 0 or 1, R's error and limits vary with the interval; riskset's do not."""
    fixed = {"std_error": {0: 0, 1: 0}, "lower": {0: None, 1: 1}, "upper": {0: None, 1: 1}}
    return table | {
        name: [ends.get(s, value) for s, value in zip(table["survival"], table[name], strict=True)]
        for name, ends in fixed.items()
    }
