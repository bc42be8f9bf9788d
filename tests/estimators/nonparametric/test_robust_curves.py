"""Jackknife errors of Kaplan-Meier and Nelson-Aalen, under weights and clusters."""

import numpy as np
import polars as pl
import pytest

import riskset as rs
from support.cohorts import GRIDS, LARGE, cohort, repeated
from support.compare import assert_close, assert_columns
from support.oracles import Rows, weighted
from support.references import each_reference
from support.tiny import D, frame
from support.units import each_design, pieces, reference_input

each_curve = pytest.mark.parametrize("curve", [rs.kaplan_meier, rs.nelson_aalen])
WEIGHTED = rs.Surv("t", "e", weights="w")


@each_reference("robust_curves")
def test_agrees_with_r(case):
    data, y = reference_input(case)
    for curve, name in [(rs.kaplan_meier, "survival"), (rs.nelson_aalen, "hazard")]:
        assert_columns(curve(data, y, cluster=case["cluster"]).at(case["time"]), case[name])


@each_design
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("late", [False, True], ids=["from 0", "from a start"])
def test_errors_are_the_derivative_by_each_unit(design, grid, late):
    data = pieces(grid)
    options = {"by": "stratum", "cluster": design.cluster}
    options["start"] = data["time"].quantile(0.2, "nearest") if late else None
    curves = rs.kaplan_meier(data, design.y, **options).table.partition_by("stratum")
    hazards = rs.nelson_aalen(data, design.y, **options).table.partition_by("stratum")
    parts = data.sort("stratum").partition_by("stratum")
    for part, curve, hazard in zip(parts, curves, hazards, strict=True):
        rows, times = Rows.of(part, entry=design.entry), curve["time"].to_numpy()
        mass, unit = design.mass(part), design.unit(part)

        def both(mass, rows=rows, times=times):
            steps = weighted.hazards(rows, mass, times)
            return np.array([np.cumprod(1 - steps), np.cumsum(steps)])

        assert_close([curve["survival"], hazard["cumulative_hazard"]], both(mass))
        errors = weighted.jackknife(both, mass, unit)
        assert_close([curve["std_error"], hazard["std_error"]], errors)


def test_equal_weights_give_greenwoods_error():
    data = cohort(LARGE, grid="continuous").with_columns(w=0.3)
    robust = rs.kaplan_meier(data, rs.Surv("time", "event", weights="w"), by="group")
    plain = rs.kaplan_meier(data, rs.Surv("time", "event"), by="group")
    assert (robust.robust, plain.robust) == (True, False)
    assert_close(robust.table["std_error"], plain.table["std_error"], rtol=1e-10)
    assert_close(robust.rmst(300)["std_error"], plain.rmst(300)["std_error"], rtol=1e-10)


@each_curve
@pytest.mark.parametrize("scale", [1e-99, 1e99])
def test_the_scale_of_the_weights_changes_nothing(curve, scale):
    expected = curve(D.with_columns(w="z"), WEIGHTED).table["std_error"]
    found = curve(D.with_columns(w=pl.col("z") * scale), WEIGHTED).table["std_error"]
    assert_close(found, expected)


@each_curve
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_weights_whose_squares_no_float_holds_are_refused(curve, scale):
    with pytest.raises(rs.DataError, match="Rescale the weights"):
        curve(D.with_columns(w=pl.col("z") * scale), WEIGHTED)


@pytest.mark.parametrize("event", [0, 1])
def test_a_heavy_row_leaves_no_trace(event):
    data = pl.concat([frame(t=[1.5], e=[event], w=[1e7 / 3]), D.select("t", "e", w="z")])
    rows, times = Rows.of(data, "t", "e"), np.sort(data["t"].to_numpy())[:-1]

    def log_survival(mass):
        left = ((rows.time > times[:, None]) | (rows.time == times[:, None]) & ~rows.event) @ mass
        return np.cumsum(np.log(left) - np.log(rows.sum_by_mask(mass, times)))

    expected = weighted.jackknife(log_survival, data["w"].to_numpy(), np.arange(9))
    table = rs.kaplan_meier(data, WEIGHTED).table[:-1]
    assert_close(table["std_error"] / table["survival"], expected, rtol=1e-7)


@each_curve
@pytest.mark.parametrize("cluster", [None, "family"])
def test_counts_equal_repeated_rows(curve, cluster):
    data, options = pieces(), {"entry": "entry", "weights": "weight"}
    found = curve(data, rs.Surv("time", "event", counts="count", **options), cluster=cluster)
    expected = curve(repeated(data), rs.Surv("time", "event", **options), cluster=cluster)
    assert_columns(found.table, expected.table.to_dict())


@each_curve
def test_inclusive_entry_is_entry_just_before(curve):
    data = pieces()
    inclusive = rs.Surv("time", "event", entry="entry", weights="weight", entry_inclusive=True)
    earlier = rs.Surv("time", "event", entry=pl.col("entry") - 0.5, weights="weight")
    assert_columns(curve(data, inclusive).table, curve(data, earlier).table.to_dict())


@each_curve
def test_id_alone_is_not_robust(curve):
    assert not curve(pieces(), rs.Surv("time", "event", entry="entry", id="id")).robust


def test_a_lone_cluster_has_no_error():
    curves = rs.kaplan_meier(D, rs.Surv("t", "e"), by="s", cluster="s")
    assert curves.table["std_error"].to_list() == [None, None, None, 0, None, None, None, 0]
    assert curves.rmst(5)["std_error"].null_count() == 2


@each_curve
def test_groups_without_events_or_rows(curve):
    data = frame(t=[1, 2, 3, 4, 5], e=[1, 1, 0, 0, 0], w=[1, 2, 3, 4, 5], g=list("aabbb"))
    assert curve(data, WEIGHTED, by="g", start=2).table["std_error"].to_list() == [0, 0, 0]
