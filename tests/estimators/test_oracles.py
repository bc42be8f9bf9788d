"""The oracles agree with R and with values worked by hand, so they can judge riskset."""

import numpy as np
import polars as pl
import pytest

from support import oracles
from support.cohorts import GRIDS, cohort, repeated
from support.compare import assert_close, assert_columns, assert_covariance, to_digits
from support.oracles import Rows
from support.references import each_reference, kaplan_meier_table
from support.studies import outcome_columns, study
from support.tiny import D_BETA, D_ERROR, D, T, frame


def complete_rows(case, *columns):
    data = study(case["study"]).drop_nulls(["exit", *filter(None, columns)])
    return data, Rows.of(data, **outcome_columns(case["study"]))


def column(data, name):
    return data[name] if name else None


@pytest.mark.parametrize("grid", GRIDS)
def test_sums_by_sorting_equal_sums_by_mask(grid):
    data = cohort(800, grid=grid)
    rows, values = Rows.of(data, entry="entry"), data.select("x2", "x3").to_numpy()
    times = np.unique(np.concatenate([rows.entry, rows.time]))
    assert_close(rows.sum_by_sorting(values, times), rows.sum_by_mask(values, times), atol=1e-9)


@each_reference("curves")
def test_curves(case):
    data, everyone = complete_rows(case, case["by"])
    for curve in case["curves"]:
        rows = everyone[(data[case["by"]] == curve["key"]).to_numpy()] if case["by"] else everyone
        if case["start"] is not None:
            rows = rows[rows.time > case["start"]]
        for interval in curve["limits"]:
            table = oracles.kaplan_meier(rows, interval, case["level"])
            sample = {name: pl.Series(v[curve["rows"]]).fill_nan(None) for name, v in table.items()}
            assert_columns(sample, kaplan_meier_table(curve, interval))

            quantiles = curve["quantiles"][interval]
            found = [oracles.quantile(table, q) for q in quantiles["q"]]
            for limit in ("lower", "upper"):
                expected = np.array(quantiles[limit], dtype=float)
                np.testing.assert_array_equal([one[limit] for one in found], expected)

        hazard = oracles.nelson_aalen(rows)
        assert_close(
            hazard["cumulative_hazard"][curve["rows"]], curve["table"]["cumulative_hazard"]
        )
        assert_close(hazard["std_error"][curve["rows"]], curve["table"]["hazard_std_error"])


@each_reference("logrank")
def test_logrank(case):
    data, rows = complete_rows(case, case["by"], *case["strata"] or [])
    strata = case["strata"] and data.select(pl.concat_str(case["strata"], separator="/"))[:, 0]
    found = oracles.logrank(rows, data[case["by"]], strata)
    assert_columns(found, {name: case[name] for name in found if name in case})


@each_reference("cox")
def test_cox(case):
    data, rows = complete_rows(case, case["strata"], *case["covariates"])
    found = oracles.cox(
        rows,
        oracles.design_matrix(data, case["covariates"]),
        strata=column(data, case["strata"]),
        offset=column(data, case["offset"]),
        ties=case["ties"],
    )
    assert_covariance(found.pop("covariance"), case["covariance"])
    for name, values in found.pop("baseline").items():
        assert_close(values[case["baseline"]["rows"]], case["baseline"]["table"][name], name=name)
    assert_columns(found, {name: case[name] for name in found})


@each_reference("concordance")
def test_concordance(case):
    data, rows = complete_rows(case, case["risk"], case["strata"])
    found = oracles.concordance(
        rows,
        data[case["risk"]],
        strata=column(data, case["strata"]),
        subjects=column(data, case["id"]),
    )
    assert_columns(found, {name: case[name] for name in found})


@pytest.mark.parametrize(
    ("data", "ties", "beta"),
    [
        (D, "efron", D_BETA),
        (T, "efron", 0.4456807),
        (T, "breslow", 0.3465736),
        (repeated(D.with_columns(count=3)), "efron", 0.8919019),
    ],
)
def test_known_cox_estimates(data, ties, beta):
    found = oracles.cox(Rows.of(data, "t", "e"), oracles.design_matrix(data, ["x"]), ties=ties)
    assert found["estimate"][0] == to_digits(beta)


def test_known_cox_error():
    found = oracles.cox(Rows.of(D, "t", "e"), oracles.design_matrix(D, ["x"]))
    assert np.sqrt(found["covariance"][0, 0]) == to_digits(D_ERROR)


def test_known_logrank_with_a_group_never_at_risk():
    rows = Rows.of(frame(time=[2, 4, 3, 5, 1], event=[1, 1, 1, 1, 0]))
    found = oracles.logrank(rows, list("aabbc"))
    assert (found["statistic"], found["df"]) == (to_digits(0.6153846), 1)
