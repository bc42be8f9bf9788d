"""coxstream, on arrays in memory."""

import polars as pl
from coxstream import CoxStream

from benches.adapters.columns import floats, integers, matrix
from benches.measurement import Call


def cox(data: pl.DataFrame) -> Call:
    time, event, x = floats(data, "time"), integers(data, "event"), matrix(data)
    return Call(
        lambda: CoxStream().fit(time, event, x),
        lambda fit: {"estimate": fit.coef_, "std_error": fit.standard_errors_},
    )
