"""Every result describes itself, as text and as HTML, and users' labels stay text."""

import inspect
from html.parser import HTMLParser

import numpy as np
import polars as pl
import pytest

import riskset as rs

LABELS = ["$5 & $6", "<b>x</b>", "_z\\(a\\)"]
KEY = "<i>arm</i>"
Y = rs.Surv("time", pl.col("cause") != "none")
CAUSES = rs.Surv.competing("time", "cause", censored="none")


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.open, self.texts = set(), [], []
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.open.append(tag)

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def results():
    random = np.random.default_rng(0)
    data = pl.DataFrame(
        {
            "time": random.exponential(size=90),
            "cause": random.choice(["none", "<u>a</u>", "b"], 90),
            KEY: LABELS * 30,
            "x": random.normal(size=90),
        }
    )
    fits = [
        cox := rs.cox(data, Y, [KEY, "x"]),
        rs.aft(data, Y, [KEY]),
        rs.fine_gray(data, CAUSES, [KEY], cause="<u>a</u>"),
        rs.cause_specific_cox(data, CAUSES, [KEY]),
    ]
    labelled = [
        *fits,
        *(fit.model for fit in fits),
        *(f(data, Y, by=KEY) for f in (rs.kaplan_meier, rs.nelson_aalen, rs.turnbull)),
        *(f(data, Y, by=KEY) for f in (rs.logrank, rs.pairwise_logrank)),
        rs.life_table(data, Y, [0, 1, 2], by=KEY),
        rs.cumulative_incidence(data, CAUSES, by=KEY),
        rs.gray_test(data, CAUSES, KEY, cause="<u>a</u>"),
        cox.test_proportional_hazards(),
        rs.subgroups(data, Y, "x", KEY),
        cox.adjusted_curves(KEY, 0.5),
    ]
    plain = [
        cox.wald,
        cox.concordance,
        rs.auc(data, Y, risk="x", at=1),
        rs.compare_concordance(data, Y, "x", cox.model),
        rs.brier_score(data, Y, survival=cox.model, at=[0.5, 1]),
        rs.calibration(data, Y, survival=cox.model, at=0.5, bins=2),
    ]
    return labelled, plain


def test_every_result_class_is_covered(results):
    classes = {c for _, c in inspect.getmembers(rs, inspect.isclass) if hasattr(c, "_repr_html_")}
    assert classes - {rs.Fit, rs.Model} == {type(one) for some in results for one in some}


def test_html_says_what_the_text_says_and_has_no_markup_of_the_users(results):
    for result in (*results[0], *results[1]):
        page = Page(result._repr_html_())
        assert page.open == []
        assert page.tags <= {"div", "strong", "span", "table", "thead", "tbody", "tr", "th", "td"}
        assert "".join("".join(page.texts).split()) == "".join(repr(result).split())
        assert not any(word in repr(result) for word in ("nan", "None", "{"))


def test_labels_are_shown_and_cannot_start_a_formula(results):
    for result in results[0]:
        texts = Page(result._repr_html_()).texts
        assert LABELS[1] in "".join(texts)
        assert all(len(text) == 1 for text in texts if "$" in text or "\\" in text)


def test_keys_are_never_rounded_and_pairs_of_keys_read_as_text():
    data = pl.DataFrame({"t": [1, 2, 3, 4], "dose": [1.00001, 1.00002] * 2, "new": True})
    assert "1.00002" in repr(rs.kaplan_meier(data, rs.Surv("t"), by="dose"))
    assert "1.00001, true" in repr(rs.pairwise_logrank(data, rs.Surv("t"), ["dose", "new"]))


def test_a_long_table_loses_its_middle_and_a_label_cannot_break_its_row():
    data = pl.DataFrame({"t": range(100), "g": [f"a\n{i:02}" for i in range(100)]})
    lines = repr(rs.kaplan_meier(data, rs.Surv("t"), by="g")).splitlines()
    assert sum(line.startswith("a\\n") for line in lines) == 40
    assert sum(line.startswith("…") for line in lines) == 1


def test_a_distribution_shows_its_parameters_and_median():
    distribution = rs.distributions.LogLogistic(shape=2, scale=10)
    assert repr(distribution) == "LogLogistic(shape=2.0, scale=10.0)"
    texts = Page(distribution._repr_html_()).texts
    assert texts == ["LogLogistic distribution", "shape = 2, scale = 10", "median = 10"]
