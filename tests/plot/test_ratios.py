"""Forest plots and plots of effects, read back from the Axes."""

from itertools import combinations

import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import riskset as rs
from support.colon import CAUSES, COLON, CROSSED, MAIN, Y, each_keeping, fitted

TWO = COLON.filter(pl.col("rx") != "Lev")


@pytest.fixture
def ax():
    return Figure().subplots()


def rows(ax):
    """Each row's name, and then its cells from left to right."""
    cells = sorted(ax.texts, key=lambda text: text.xyann[0])
    return [
        (tick.get_text(), *(text.get_text() for text in cells if text.xy[1] == place))
        for place, tick in zip(ax.get_yticks(), ax.get_yticklabels(), strict=True)
    ]


def names(ax):
    return [row[0] for row in rows(ax)]


def written(ratio, lower, upper, decimals=2):
    return f"{ratio:.{decimals}f} ({lower:.{decimals}f} to {upper:.{decimals}f})"


@pytest.mark.parametrize("name", ["cox", "weibull"])
@each_keeping
def test_a_forest_plot_shows_the_report(ax, name, kept):
    fit = fitted(name, kept)
    table, found = fit.report().rows(), rows(fit.plot(ax=ax))
    assert names(ax) == ["rx", "Obs", "Lev", "Lev+5FU", "age", "extent", *"1234", "nodes"]
    assert found[:2] == [("rx",), ("Obs", "312", "167", "reference")]
    _, _, n, n_events, *ratios, p = table[1]
    assert found[2] == ("Lev", str(n), str(n_events), written(*ratios), f"{p:.3f}")
    assert found[4] == ("age", "911", "441", "spline, 3 df", f"{table[3][-1]:.3f}")
    assert found[-1][-1] == "< 0.001"
    points = ax.collections[1].get_offsets()[:, 0].compressed()
    assert_allclose(points, fit.report()["ratio"].drop_nulls())


def test_all_ratios_get_the_decimals_that_the_narrowest_interval_needs(ax):
    fit = rs.cox(COLON.with_columns(months=12 * pl.col("age")), Y, ["sex", "months"])
    expected = [written(*row, 3) for row in fit.report()["ratio", "lower", "upper"].rows()]
    assert [row[3] for row in rows(fit.plot(ax=ax))] == expected


def test_labels_rename_variables_levels_and_coefficients(ax):
    fit = rs.cox(COLON, Y, [*CROSSED, rs.categorical("sex")])
    labels = {"rx": "Arm", "Obs": "None", ("rx", "Lev"): "L", "age": "Age", 0: "F", "sex[1]": "M"}
    assert names(fit.plot(ax=ax, labels=labels | {"rx[Lev+5FU]:age": "Slope"})) == [
        *["Arm, at Age = 0", "None", "L", "Lev+5FU", "Age, at Arm = None", "nodes"],
        *["Arm × Age", "L", "Slope", "sex", "F", "M"],
    ]


def test_the_names_of_references_causes_and_basis_columns_are_keys_too(ax):
    fit = rs.cause_specific_cox(COLON, CAUSES, MAIN[:2])
    fit.plot(ax=ax, labels={"Cause: 1": "Recurrence", "rx[Obs]": "None", "age[1]": "First"})
    own = ["rx", "None", "Lev", "Lev+5FU", "age"]
    assert names(ax) == ["Recurrence", *own, "Cause: 2", *own]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"sexx": "Sex"}, "Did you mean 'sex'"),
        ({1: "Yes"}, r"both 'sex' and 'surg'.*\('sex', 1\)"),
        ({("sex", 2): "Other"}, "no such level"),
        ({("age", 2): "Two"}, "'age' is no category"),
        (["Sex"], "must map"),
    ],
)
def test_wrong_labels_are_refused(ax, labels, message):
    fit = rs.cox(COLON, Y, ["age", rs.categorical("sex"), rs.categorical("surg")])
    with pytest.raises(rs.DataError, match=message):
        fit.plot(ax=ax, labels=labels)


def test_a_plot_of_subgroups_shows_its_table_below_the_overall_ratio(ax):
    found = rs.subgroups(TWO, Y, "rx", ["sex", "differ"])
    found.plot(ax=ax, labels={("sex", 0): "Women", "Overall": "All", "Obs": "none", "rx": "Arm"})
    _, _, n, n_events, *ratios, p = found.table.row(0)
    assert rows(ax)[:3] == [
        ("All", "619", "291", written(*found.overall.report().row(1)[4:7])),
        ("sex", f"{p:.3f}"),
        ("Women", str(n), str(n_events), written(*ratios)),
    ]
    limits = [bar[:, 0] for bar in ax.collections[0].get_segments() if len(bar)]
    assert_allclose(limits[1:], found.table["lower", "upper"].to_numpy())
    assert "Arm: Lev+5FU against none" in ax.get_xlabel()


@pytest.mark.parametrize(
    "make",
    [
        lambda: fitted("fine-gray"),
        lambda: rs.cause_specific_cox(COLON, CAUSES, CROSSED),
        lambda: rs.subgroups(TWO, Y, "rx", ["sex", "differ"]),
    ],
)
def test_no_text_of_a_forest_plot_is_clipped_or_meets_another(make):
    ax = make().plot(labels={"rx": "Chemotherapy after the operation, as randomised"})
    ax.figure.draw_without_rendering()
    texts = [*ax.texts, *ax.get_yticklabels(), *ax.get_xticklabels(), ax.xaxis.label]
    boxes, page = [text.get_window_extent() for text in texts], ax.figure.bbox
    pyplot.close(ax.figure)
    assert all(page.contains(*box.p0) and page.contains(*box.p1) for box in boxes)
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


@pytest.mark.parametrize("name", ["cox", "clustered weibull", "fine-gray"])
@pytest.mark.parametrize(("column", "ends"), [("age", (18, 85)), ("nodes", (0, 33))])
@each_keeping
def test_an_effect_is_the_contrast_over_the_range_of_the_data(ax, name, column, ends, kept):
    fit = fitted(name, kept)
    fit.plot_effect(column, reference=30, ax=ax)
    x, y = ax.lines[-1].get_xydata().T
    table = fit.contrast({column: x}, {column: 30})
    assert (x[0], x[-1], y[x == 30].item()) == (*ends, 1)
    assert_allclose(y, table["ratio"])
    band = ax.collections[0].get_paths()[0].vertices
    assert_allclose(
        np.unique(band[band[:, 0] == x[0], 1]), table["ratio_lower", "ratio_upper"].row(0)
    )
    assert ax.get_yscale() == "log"
    assert 1 in ax.get_yticks()


def test_an_effect_in_an_interaction_needs_the_other_value(ax):
    fit = fitted("interaction")
    with pytest.raises(rs.DataError, match=r"depends on 'rx'.*others="):
        fit.plot_effect("age", reference=60, ax=ax)
    for arm in ("Obs", "Lev"):
        fit.plot_effect("age", reference=60, others={"rx": arm}, between=(40, 80), ax=ax)
    assert [text.get_text() for text in ax.get_legend().texts] == ["rx = Obs", "rx = Lev"]
    expected = fit.contrast({"age": 80, "rx": "Lev"}, {"age": 60, "rx": "Lev"})["ratio"].item()
    assert_allclose(ax.lines[-1].get_xydata()[-1], [80, expected])


def test_the_effect_of_a_category_has_a_point_for_each_level_and_cause(ax):
    fit = rs.cause_specific_cox(COLON, CAUSES, "rx")
    fit.plot_effect("rx", reference="Obs", ax=ax)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["Obs", "Lev", "Lev+5FU"]
    assert_allclose([y for line in ax.lines[1:] for y in line.get_ydata()], fit.report()["ratio"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"name": "age[1]"}, "Did you mean 'age'"),
        ({"reference": "old"}, "reference must be a finite number"),
        ({"name": "rx", "reference": "None"}, "no level of 'rx'"),
        ({"between": (80, 40)}, "two rising numbers"),
        ({"others": {"rx": ["Obs", "Lev"]}}, "one value each"),
        ({"others": {"age": 3}}, "no other covariate"),
    ],
)
def test_slips_in_an_effect_are_refused(ax, changes, message):
    with pytest.raises(rs.DataError, match=message):
        fitted("cox").plot_effect(**{"name": "age", "reference": 60, "ax": ax} | changes)


def test_an_aliased_term_has_no_effect_to_plot(ax):
    with pytest.warns(rs.DataWarning):
        fit = rs.cox(COLON.with_columns(months=12 * pl.col("age")), Y, ["age", "months"])
    with pytest.raises(rs.DataError, match="aliased"):
        fit.plot_effect("months", reference=720, ax=ax)
