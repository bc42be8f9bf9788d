"""The data rules, for the metrics that refuse `entry`."""

import pickle

import pytest

import riskset as rs
from support.children import run_child
from support.cohorts import chunked, cohort, repeated, shuffled, with_value
from support.compare import assert_mentions, assert_same_numbers
from support.estimators.metrics import WITHOUT_ENTRY

DATA, Y = cohort(500), rs.Surv("time", "event")
each_metric = pytest.mark.parametrize("metric", WITHOUT_ENTRY, ids=lambda metric: metric.name)


def refusal(metric, data, y):
    with pytest.raises(rs.DataError) as caught:
        metric.run(data, y)
    return caught


@each_metric
@pytest.mark.parametrize("grid", ["days", "continuous"])
@pytest.mark.parametrize("weights", [None, "x3"])
class TestRewritings:
    def test_order_chunks_and_ids_change_nothing(self, metric, grid, weights):
        data, y = cohort(500, seed=1, grid=grid), rs.Surv("time", "event", weights=weights)
        expected = metric(data, y)
        for other in (shuffled(data), data.sort("time"), chunked(data), data.lazy()):
            assert_same_numbers(metric(other, y), expected, rtol=1e-11)
        with_id = rs.Surv("time", "event", weights=weights, id="id")
        assert_same_numbers(metric(data, with_id), expected, rtol=1e-11)

    def test_counts_equal_repeated_rows(self, metric, grid, weights):
        data = cohort(500, seed=3, grid=grid)
        assert_same_numbers(
            metric(data, rs.Surv("time", "event", weights=weights, counts="count")),
            metric(repeated(data), rs.Surv("time", "event", weights=weights)),
            rtol=1e-10,
        )


@each_metric
class TestContract:
    def test_entry_is_refused_by_name(self, metric):
        y = rs.Surv("time", "event", entry="entry")
        assert_mentions(refusal(metric, DATA, y), metric.name, "entry=")

    def test_a_subject_with_two_rows_is_refused(self, metric):
        y = rs.Surv("time", "event", id="group")
        assert_mentions(refusal(metric, DATA, y), "'group'", "overlap")

    def test_other_kinds_of_outcome_are_refused(self, metric):
        assert_mentions(refusal(metric, DATA, rs.Surv.competing("time", "count")), "competing")
        assert_mentions(refusal(metric, DATA, rs.Surv.interval("entry", "time")), "interval")

    @pytest.mark.parametrize("column", ["time", "event", "risk"])
    def test_missing_values_are_refused_or_dropped(self, metric, column):
        data = with_value(DATA, column, [17, 40], None)
        assert_mentions(refusal(metric, data, Y), f"'{column}'", "row 17", "drop")
        result = metric.run(data, rs.Surv("time", "event", missing="drop"))
        assert (result.n, result.n_dropped) == (498, 2)
        assert_same_numbers(metric.numbers(result), metric(data.drop_nulls(), Y), rtol=1e-12)

    def test_no_rows_are_refused(self, metric):
        assert_mentions(refusal(metric, DATA.clear(), Y), "row")

    def test_the_result_is_frozen_picklable_and_printable(self, metric):
        result = metric.run(DATA, Y)
        copy = pickle.loads(pickle.dumps(result))
        assert type(copy) is metric.result_type
        assert_same_numbers(metric.numbers(copy), metric.numbers(result), rtol=0)
        assert [word for word in metric.prints if word not in str(copy).lower()] == []
        with pytest.raises(AttributeError):
            result.n = 0


def test_threads_change_no_bit_and_simd_levels_agree():
    expected = run_child("every_metric", POLARS_MAX_THREADS="1")
    threaded = run_child("every_metric", POLARS_MAX_THREADS="5")
    portable = run_child("every_metric", RISKSET_SIMD="portable")
    for job, numbers in expected.items():
        assert_same_numbers(threaded[job], numbers, rtol=0)
        assert_same_numbers(portable[job], numbers, rtol=1e-12)
