"""The kinds of table and of column argument that are accepted."""

import subprocess
import sys
from datetime import date, timedelta, timezone

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import riskset as rs
from support.cohorts import cohort
from support.compare import assert_close, assert_mentions, assert_same_numbers
from support.estimators import each_estimator
from support.tiny import D, frame

DATA = cohort(300)
Y = rs.Surv("time", "event", entry="entry")


def arrays(data: pl.DataFrame) -> dict[str, np.ndarray]:
    return {column.name: np.array(column.to_list()) for column in data}


def arrow_stream(data: pl.DataFrame) -> pa.RecordBatchReader:
    return data.to_arrow().to_reader(max_chunksize=70)


SOURCES = {
    "lazy": pl.DataFrame.lazy,
    "pandas": pl.DataFrame.to_pandas,
    "arrow": pl.DataFrame.to_arrow,
    "arrow stream": arrow_stream,
    "duckdb": lambda data: duckdb.from_arrow(data.to_arrow()),
    "numpy": arrays,
    "strided numpy": lambda data: {k: np.repeat(v, 2)[::2] for k, v in arrays(data).items()},
    "slice": lambda data: pl.concat([data.tail(3), data, data], rechunk=True).slice(3, data.height),
}


@each_estimator
@pytest.mark.parametrize("source", SOURCES)
def test_every_source_gives_the_same_result(estimator, source):
    assert_same_numbers(estimator(SOURCES[source](DATA), Y), estimator(DATA, Y), rtol=1e-12)


@each_estimator
def test_a_lazy_frame_computes_only_the_columns_used(estimator):
    lazy = DATA.lazy().with_columns(fails=pl.col("group").cast(pl.Int64))
    assert_same_numbers(estimator(lazy, Y), estimator(DATA, Y), rtol=1e-12)


@each_estimator
def test_a_column_whose_nulls_were_sliced_away(estimator):
    padded = pl.concat([DATA.clear(5), DATA], rechunk=True)
    assert_same_numbers(estimator(padded.slice(5), Y), estimator(DATA, Y), rtol=1e-12)


@pytest.mark.parametrize("source", SOURCES)
def test_an_absent_column_is_named_for_every_source(source):
    with pytest.raises(rs.DataError, match="'days'"):
        rs.risk_table(SOURCES[source](DATA), rs.Surv("days"))


def test_an_absent_column_in_an_expression_is_named():
    with pytest.raises(rs.DataError, match="status"):
        rs.risk_table(DATA, rs.Surv("time", pl.col("status") == 2))


def test_a_missing_value_from_pandas_is_refused():
    with pytest.raises(rs.DataError) as caught:
        rs.risk_table(frame(t=[1, None, 3]).to_pandas(), rs.Surv("t"))
    assert_mentions(caught, "'t'", "row 1")


def test_arrays_of_different_lengths_are_refused():
    with pytest.raises(rs.DataError):
        rs.risk_table({"t": np.ones(3), "e": np.ones(2)}, rs.Surv("t", "e"))


@pytest.mark.parametrize("data", [None, 3, "trial.csv"])
def test_something_that_is_no_table_is_refused(data):
    with pytest.raises((rs.DataError, TypeError), match="DataFrame"):
        rs.risk_table(data, rs.Surv("t"))


@pytest.mark.parametrize("name", ["^t.*$", "*", "follow up (días)"])
def test_a_name_is_never_read_as_a_pattern(name):
    data = pl.DataFrame({name: [2, 1], "tt": [5, 6]})
    assert rs.risk_table(data, rs.Surv(name))["time"].to_list() == [1, 2]


def test_column_arguments_may_be_expressions():
    y = rs.Surv(pl.col("t") * 2, pl.col("e") == 1)
    by_expression = rs.cox(D, y, ["x"], strata=pl.col("s") == "a", offset=pl.col("z") / 4)
    data = D.with_columns(o=pl.col("z") / 4)
    by_name = rs.cox(data, rs.Surv("t", "e"), ["x"], strata="s", offset="o")
    assert_close(by_expression.log_likelihood, by_name.log_likelihood)


def test_a_fit_does_not_see_later_changes_to_numpy_input():
    data = arrays(D)
    fit = rs.cox(data, rs.Surv("t", "e"), ["x"])
    data["x"][:] = data["x"][::-1].copy()
    data["t"][:] = 1
    assert_close(fit.concordance.estimate, rs.cox(D, rs.Surv("t", "e"), ["x"]).concordance.estimate)


def assert_fit_of_d(data, covariates=("x", "g")):
    y = rs.Surv("t", "e")
    found, expected = rs.cox(data, y, covariates), rs.cox(D, y, ["x", "g"])
    assert found.coefficients.equals(expected.coefficients)
    assert found.residuals().equals(expected.residuals())


def times(data, y=rs.Surv("t")) -> list[float]:  # noqa: B008
    return rs.risk_table(data, y)["time"].to_list()


class TestPandas:
    @pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
    def test_nullable_types(self, backend):
        data = D.cast({"e": pl.Boolean}).to_pandas().convert_dtypes(dtype_backend=backend)
        assert_fit_of_d(data)
        for column in ("t", "e", "x", "g"):
            holed = data.copy()
            holed.loc[2, column] = pd.NA
            with pytest.raises(rs.DataError) as caught:
                rs.cox(holed, rs.Surv("t", "e"), ["x", "g"])
            assert_mentions(caught, f"'{column}'", "row 2")

    @pytest.mark.parametrize(
        "types",
        [{"g": object, "e": object, "t": object}, {"g": "category"}, {"x": "Sparse[float]"}],
        ids=str,
    )
    def test_other_types(self, types):
        assert_fit_of_d(D.to_pandas().astype(types))

    def test_categories_keep_their_order_and_their_gaps(self):
        levels = pd.Categorical([None, *D["g"][1:]], ["unused", "w", "v", "u"])
        fit = rs.cox(D.to_pandas().assign(g=levels), rs.Surv("t", "e", missing="drop"), "g")
        assert (fit.coefficients["term"].to_list(), fit.n_dropped) == (["g[v]", "g[u]"], 1)

    def test_categories_that_are_numbers_can_name_a_reference(self):
        data = D.to_pandas().assign(dose=pd.Categorical([10, 2, 9, 9, 10, 2, 2, 10]))
        fit = rs.cox(data, rs.Surv("t", "e"), rs.categorical("dose", reference=9))
        assert fit.coefficients["term"].to_list() == ["dose[2]", "dose[10]"]

    @pytest.mark.parametrize(
        "index",
        [
            range(7, -1, -1),
            [0] * 8,
            list("hgfedcba"),
            pd.MultiIndex.from_product([[2, 1], range(4)]),
        ],
        ids=["reversed", "repeated", "text", "nested"],
    )
    def test_the_index_is_ignored(self, index):
        assert_fit_of_d(D.to_pandas().set_axis(index))

    def test_unused_columns_may_hold_anything(self):
        data = D.select("t", "e", "x", "g").to_pandas().assign(notes=[object(), 1, "a", None] * 2)
        assert_fit_of_d(data)
        assert_fit_of_d(data.assign(codes=[1, "a"] * 4), [pl.selectors.numeric(), "g"])

    def test_two_columns_of_one_name_are_refused(self):
        with pytest.raises(rs.DataError, match="one name"):
            times(pd.DataFrame([[1, 2]], columns=["t", "t"]))

    @pytest.mark.parametrize("dtype", ["m8[s]", "m8[ns]", "duration[s][pyarrow]", object], ids=str)
    def test_durations(self, dtype):
        data = pd.DataFrame({"t": pd.to_timedelta([36, 12, None], unit="h")}).astype(dtype)
        assert times(data, rs.Surv("t", missing="drop")) == [0.5, 1.5]

    @pytest.mark.parametrize(
        "zone",
        [None, "Asia/Tokyo", "dateutil/Asia/Tokyo", timezone(timedelta(hours=-5))],
        ids=str,
    )
    def test_instants_keep_their_zone(self, zone):
        if "dateutil" in str(zone) and pd.__version__ < "3":
            pytest.skip("pandas 2 cannot read the zones of today's dateutil")
        start, end = (
            pd.to_datetime(days).tz_localize(zone)
            for days in (["2024-01-01"] * 2, ["2024-01-03", None])
        )
        y = rs.Surv.from_dates("start", "end", until=date(2024, 1, 9))
        assert times(pd.DataFrame({"start": start, "end": end}), y) == [2, 8]

    def test_pyarrow_is_not_needed(self):
        program = """
import sys
sys.modules["pyarrow"] = None
import pandas as pd, riskset as rs
data = pd.DataFrame({"t": [1, 2, None], "g": list("aba"), "c": list("uuv")})
data = data.astype({"t": "Int64", "c": "category"})
print(rs.risk_table(data, rs.Surv("t", missing="drop"), by=["g", "c"])["g", "c", "time"].rows())
"""
        done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
        assert done.stdout.strip() == "[('a', 'u', 1.0), ('b', 'u', 2.0)]", done.stderr


class TestArrow:
    @pytest.mark.parametrize(
        "text", [pa.string(), pa.string_view(), pa.dictionary(pa.int8(), pa.string())], ids=str
    )
    def test_kinds_of_text(self, text):
        columns = D.to_dict(as_series=False) | {"g": pa.array(D["g"].to_list(), text)}
        for data in (pa.table(columns), pa.record_batch(columns), columns):
            assert_fit_of_d(data)

    def test_chunks_with_dictionaries_of_their_own(self):
        halves = [pa.array(half.to_list()).dictionary_encode() for half in (D["g"][:2], D["g"][2:])]
        assert_fit_of_d(D.drop("g").to_arrow().append_column("g", pa.chunked_array(halves)))

    @pytest.mark.parametrize("kind", ["DECIMAL(9, 2)", "HUGEINT", "UTINYINT", "FLOAT"])
    def test_duckdb_numbers(self, kind):
        rows = duckdb.from_arrow(D.to_arrow())
        assert_fit_of_d(
            rows.project(f"t::{kind} t, e::BOOLEAN e, x::{kind} x, g::ENUM('u', 'v', 'w') g")
        )

    def test_duckdb_dates(self):
        rows = duckdb.sql("SELECT DATE '2024-01-01' a, TIMESTAMP_S '2024-01-02 12:00:00' b")
        assert times(rows, rs.Surv.from_dates("a", "b")) == [1.5]

    @pytest.mark.parametrize(
        "other", ["INTERVAL 1 MONTH", "union_value(a := 1)", "uuid()", "MAP {1: 2}"]
    )
    def test_unused_duckdb_columns_may_hold_anything(self, other):
        assert times(duckdb.sql(f"SELECT 3 t, {other} AS other")) == [3]

    def test_duckdb_computes_only_the_columns_used(self):
        rows = duckdb.from_arrow(D.to_arrow()).project("t, e, x, g, g::INT::VARCHAR AS fails")
        assert_fit_of_d(rows, [pl.selectors.float(), "g"])

    def test_a_duckdb_name_is_never_read_as_sql(self):
        name = 'days, "all" + 1'
        assert times(duckdb.from_arrow(pa.table({name: [2]})), rs.Surv(name)) == [2]

    def test_a_type_that_polars_lacks_is_refused(self):
        with pytest.raises(rs.DataError, match="cannot be read"):
            times(pa.table({"t": [pa.MonthDayNano([1, 0, 0])]}))

    def test_a_duckdb_interval_is_refused_by_name(self):
        with pytest.raises(rs.DataError, match="'t'"):
            times(duckdb.sql("SELECT INTERVAL 1 MONTH AS t"))


class TestNumpy:
    @pytest.mark.parametrize("dtype", ["f2", "f4", ">f8", "u1", ">i4", "O", np.longdouble], ids=str)
    def test_number_types(self, dtype):
        assert_fit_of_d(arrays(D) | {name: D[name].to_numpy().astype(dtype) for name in "tex"})

    @pytest.mark.parametrize(
        "column",
        [
            np.ma.array([2, 7, 1], mask=[0, 1, 0]),
            np.array([2, pd.NA, 1]),
            np.array([48, "NaT", 24], "m8[h]"),
            [2, None, 1.0],
            [2, np.float64("nan"), np.int8(1)],
            pd.Index([2, None, 1], dtype="Int64"),
        ],
        ids=["masked", "object", "NaT", "list", "scalars", "index"],
    )
    def test_missing_values(self, column):
        assert times({"t": column}, rs.Surv("t", missing="drop")) == [1, 2]

    @pytest.mark.parametrize("unit", ["D", "M", "s", "ns"])
    def test_dates(self, unit):
        data = {
            "a": np.array(["2024-02"], f"M8[{unit}]"),
            "b": np.array(["2024-03"], f"M8[{unit}]"),
        }
        assert times(data, rs.Surv.from_dates("a", "b")) == [29]

    @pytest.mark.parametrize(
        "column", [np.ones((2, 2)), 3.0, "12", np.ones(2, complex), [1, "a"]], ids=str
    )
    def test_what_is_no_column_is_refused(self, column):
        with pytest.raises(rs.DataError, match="'t'"):
            times({"t": column})


@pytest.mark.parametrize(("low", "high"), [(0, 2**32), (-9, 9), (0, 2**33), (-(2**63), 2**63)])
def test_int64_is_read_as_the_nearest_float(low, high):
    values = np.random.default_rng(0).integers(low, high, DATA.height - 2).tolist()
    data = DATA.with_columns(wide=pl.Series([low, *values, high - 1]))
    tables = (data, data.cast({"wide": pl.Float64}))
    first, second = (rs.cox(table, Y, ["wide"]).coefficients for table in tables)
    assert first.equals(second)
