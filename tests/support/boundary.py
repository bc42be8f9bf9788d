"""Calls across the Arrow and plugin boundary, half of which fail, each at another stage."""

import contextlib

import polars as pl

import riskset as rs

_Y = rs.Surv("time", "event", missing="drop")


def table(rows: int) -> pl.DataFrame:
    """Fresh buffers, in two chunks and with an offset, so that any reference kept is a leak."""
    row = pl.int_range(rows + 1, eager=True)
    label = "a label too long to be stored inline " + (row % 2).cast(pl.String)
    columns = {"time": (row % 7) + 1.0, "event": row % 3 > 0, "x": (row % 5) / 5, "label": label}
    data = pl.DataFrame(columns).with_columns(
        kind=label.cast(pl.Categorical),
        wide=row.cast(pl.Int128),
        nothing=None,
        nested=pl.struct("x"),
    )
    return pl.concat([data[1:4], data[4:]], rechunk=False)


def calls() -> dict:
    """By name, a function of the table and the error that it must raise, if any."""
    model = rs.cox(table(30), _Y, ["x", "label"]).model
    failure = pl.exceptions.ComputeError

    def query(*expressions):
        return lambda data: data.select(expressions)

    return {
        "summary": (query(_Y.logrank("kind", strata="label"), _Y.kaplan_meier()), None),
        "fit": (query(_Y.cox("x", cluster="wide")), None),
        "no answer": (query(rs.Surv("nothing", missing="drop").median()), None),
        "score": (query(model.survival_interval("time")), None),
        "function": (lambda data: rs.kaplan_meier(data, _Y, by="kind").table, None),
        "bad type": (query(rs.Surv("nested", "event").median()), failure),
        "bad summary": (query(rs.Surv(-pl.col("time"), "event").logrank("label")), failure),
        "bad score": (query(model.rmst(-pl.col("time"))), failure),
        "bad function": (lambda data: rs.kaplan_meier(data, rs.Surv("label")), rs.DataError),
        "bad file": (lambda _: rs.model_from_json(model.to_json()[:-1]), rs.ModelFileError),
    }


def run(call, error, data) -> None:
    if error is None:
        call(data)
        return
    with contextlib.suppress(error):
        call(data)
        raise AssertionError(f"{error.__name__} was not raised")


if __name__ == "__main__":
    for call, error in calls().values():
        for _ in range(2):
            run(call, error, table(40))
    groups = table(40).lazy().group_by("label").agg(_Y.median(), _Y.nelson_aalen())
    for engine in ("in-memory", "streaming"):
        assert groups.collect(engine=engine).height == 2
