"""Model files from past releases, each with the scores that it gave then.

`NAME.json` in tests/fixtures/models is a model file, and `NAME.scores.json` holds some `rows` and,
for each call of a scoring method, its `values`. Neither is ever changed: `record` adds a new pair.
"""

import json
from pathlib import Path

import polars as pl

DIRECTORY = Path(__file__).parents[1] / "fixtures/models"
NAMES = sorted(path.stem for path in DIRECTORY.glob("*.json") if ".scores" not in path.suffixes)


def path_of(name: str) -> Path:
    return DIRECTORY / f"{name}.json"


def recorded(name: str) -> tuple[pl.DataFrame, list[dict]]:
    """The rows, and the calls with their `method`, `arguments` and `values`."""
    document = json.loads((DIRECTORY / f"{name}.scores.json").read_text())
    return pl.DataFrame(document["rows"], strict=False), document["calls"]


def score(model, rows: pl.DataFrame, method: str, arguments: dict) -> dict[str, list]:
    """The values of a call, by column; a struct has one for each field."""
    scores = rows.select(getattr(model, method)(**arguments)).to_series()
    table = scores.struct.unnest() if scores.dtype == pl.Struct else scores.to_frame()
    return table.to_dict(as_series=False)


def record(name: str, model, rows: pl.DataFrame, calls: list[tuple[str, dict]]) -> None:
    """Add a fixture. A call is a method and its arguments, such as `("survival", {"at": 90})`."""
    lines = [
        json.dumps({"method": m, "arguments": given, "values": score(model, rows, m, given)})
        for m, given in calls
    ]
    columns, listed = json.dumps(rows.to_dict(as_series=False)), ",\n".join(lines)
    with (DIRECTORY / f"{name}.scores.json").open("x") as file:
        file.write(f'{{"rows": {columns},\n"calls": [\n{listed}\n]}}\n')
    model.save(path_of(name))
