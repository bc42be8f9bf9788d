"""A Dask DataFrame gives the in-memory answer, on a cluster of separate processes."""

import os
import pickle
import signal
import time
from functools import partial
from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from distributed import Client, Future, LocalCluster

import riskset as rs
from support.compare import assert_mentions
from support.large import (
    CURVES,
    MEMORY,
    OUTCOMES,
    Y,
    assert_same,
    assert_same_concordance,
    assert_same_trend,
    causes,
    cohort,
    row,
    surv,
    x,
)

# Early versions of Dask warn of the tests that use a local scheduler beside the cluster.
pytestmark = pytest.mark.filterwarnings("ignore:Running on a single-machine scheduler")
both_ways = pytest.mark.parametrize("tied", [True, False], ids=["steps", "ranges"])
cox = partial(rs.cox, y=Y, covariates=["x", "arm"])


@pytest.fixture(scope="module", autouse=True)
def client():
    with (
        dask.config.set({"riskset.memory": MEMORY, "distributed.worker.profile.enabled": False}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            # The scheduler serves HTTP even without a dashboard.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            env={"POLARS_MAX_THREADS": "1"},
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def from_parts(parts, meta=None):
    return dd.from_map(
        pd.DataFrame.copy,
        parts,
        meta=parts[0][:0] if meta is None else meta,
        enforce_metadata=False,
    )


def uneven(table: pd.DataFrame) -> list[pd.DataFrame]:
    """An empty partition, a large one, one of a single row, and the rest."""
    ends = [0, 0, 8000, 8001, len(table)]
    return [table[start:stop] for start, stop in pairwise(ends)]


def spread(data: pl.DataFrame):
    return from_parts(uneven(data.to_pandas()))


def check(estimator, data, *arguments, **options):
    expected = estimator(data, *arguments, **options)
    actual = estimator(spread(data), *arguments, **options)
    assert_same(actual, expected, data if hasattr(expected, "model") else None)
    return actual, expected


def test_the_workers_are_other_processes(client):
    assert len({os.getpid(), *client.run(os.getpid).values()}) == 3


@pytest.mark.parametrize(
    ("name", "outcome"),
    list(zip(CURVES, ["id", "dates", "missing", "all masses", "weights"], strict=True)),
)
def test_counts_by_time(name, outcome):
    case = OUTCOMES[outcome]
    with dask.config.set({"riskset.memory": "4MB"}):
        check(CURVES[name], case.data(tied=True), case.y)


def test_cumulative_incidence():
    check(rs.cumulative_incidence, cohort(True), causes(entry="entry"), by="site")


def test_logrank_by_ranges():
    case = OUTCOMES["near ties"]
    check(rs.logrank, case.data(tied=False), case.y, "arm", strata="site", weighting=(1, 1))


@pytest.mark.parametrize(
    ("tied", "outcome", "options"),
    [
        (True, "all masses", {"strata": "site", "cluster": "family", "offset": "z"}),
        (False, "id", {"robust": True, "covariates": ["x"]}),
        (False, "missing", {"strata": "pair", "covariates": [rs.spline("x", knots=[0.0])]}),
    ],
    ids=["clusters by steps", "subjects by ranges", "pairs by ranges"],
)
def test_cox(tied, outcome, options):
    case = OUTCOMES[outcome]
    actual, expected = check(cox, case.data(tied), y=case.y, **options)
    assert_same(pickle.loads(pickle.dumps(actual)), expected)


@pytest.mark.parametrize("scheduler", [None, "threads"])
def test_a_shuffle_among_many_pieces(monkeypatch, client, scheduler):
    monkeypatch.setattr("riskset._execution.cluster._MOST_DIRECT", 0)
    with dask.config.set(scheduler=scheduler or client):
        check(
            cox, cohort(False), y=surv(entry="entry"), strata="arm", covariates=["x"], robust=True
        )


def test_a_model_too_large_to_keep_is_built_on_a_grid():
    with dask.config.set({"riskset.memory": "100kB"}):
        fit, _ = check(cox, cohort(False), covariates=["x"])
    with pytest.raises(rs.DataError, match="model_at"):
        fit.baseline_hazard()


def test_aft():
    y = surv(entry="entry", weights="weight")
    check(rs.aft, cohort(False), y, ["x", "arm"], cluster="family", distribution="lognormal")


@pytest.mark.parametrize("known", [True, False], ids=["known", "unknown"])
def test_categories_keep_the_order_of_the_computed_frame(known):
    parts = uneven(cohort(True).to_pandas())
    if known:
        parts = [part.astype({"arm": pd.CategoricalDtype(list("dzacb"))}) for part in parts]
        data = from_parts(parts)
    else:
        data = from_parts(parts).astype({"arm": "category"})
    assert data["arm"].cat.known is known
    computed = data.compute()
    assert_same(rs.kaplan_meier(data, Y, by="arm"), rs.kaplan_meier(computed, Y, by="arm"))
    with dask.config.set(scheduler="synchronous"):
        assert_same(cox(data), cox(computed))


def test_a_key_may_be_whole_in_one_partition_and_float_in_another():
    data = cohort(False)
    parts = uneven(data.to_pandas())
    parts[-1] = parts[-1].astype({"site": float, "family": float})
    fit = partial(cox, strata="site", cluster="family")
    with dask.config.set(scheduler="synchronous"):
        assert_same(fit(from_parts(parts)), fit(data))


def test_many_partitions_of_parquet(tmp_path):
    data = cohort(True)
    for index, part in enumerate(data.iter_slices(1200)):
        part.write_parquet(tmp_path / f"{index:02}.parquet")
    seen, source = [], dd.read_parquet(tmp_path).repartition(npartitions=11)
    assert_same(rs.logrank(source, Y, "arm", progress=seen.append), rs.logrank(data, Y, "arm"))
    assert [(state.done, state.total) for state in (seen[0], seen[-1])] == [(0, 11), (11, 11)]


def kill_a_worker(client, at_pass, first=lambda: None, count=1):
    """A progress callback that kills the workers which hold most, and a list of their processes."""
    victims = []

    def kill(state):
        if state.passes == at_pass and state.done and not victims:
            first()
            held = client.run(lambda dask_worker: (len(dask_worker.data), os.getpid()))
            victims.extend(process for _, process in sorted(held.values())[-count:])
            for victim in victims:
                os.kill(victim, signal.SIGKILL)

    return kill, victims


@pytest.mark.parametrize(("tied", "at_pass"), [(True, 4), (False, 6)], ids=["steps", "ranges"])
def test_a_killed_worker_changes_nothing(client, tied, at_pass):
    """It holds prepared rows, so Dask must read them again, and for ranges repeat the shuffle."""
    data, (kill, victims) = cohort(tied), kill_a_worker(client, at_pass)
    actual = cox(spread(data), progress=kill)
    assert_same(actual, cox(data), data)
    client.wait_for_workers(2, timeout=120)
    assert victims[0] not in client.run(os.getpid).values()


def test_lost_rows_are_not_replaced_by_others(client, tmp_path):
    paths = [tmp_path / f"{name}.parquet" for name in "abcd"]

    def write(data):
        for path, part in zip(paths, data.iter_slices(3250), strict=True):
            part.write_parquet(path)

    write(data := cohort(True))
    # A busy cluster may have copied every partition to both workers, so both must go.
    kill, _ = kill_a_worker(client, 4, lambda: write(data.with_columns(x=x.reverse())), count=2)
    with pytest.raises(rs.DataError, match="changed between two passes"):
        cox(dd.from_map(pd.read_parquet, paths, meta=data.head(0).to_pandas()), progress=kill)
    client.wait_for_workers(2, timeout=120)


@both_ways
def test_diagnostics_and_default_knots(tied):
    options = {"y": surv(entry="entry"), "strata": "site", "cluster": "family"}
    both = check(cox, cohort(tied), covariates=[rs.spline("x", df=2)], **options)
    assert_same_concordance(*both)
    assert_same_trend(*both)


@both_ways
@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_without_a_cluster_the_rows_are_kept_in_files(tmp_path, tied, scheduler):
    data, seen = cohort(tied), []
    with dask.config.set({"scheduler": scheduler, "temporary-directory": str(tmp_path)}):
        fit = cox(spread(data), progress=lambda _: seen.extend(tmp_path.glob("riskset-*/*")))
        assert_same_concordance(fit, cox(data))
    assert_same(fit, cox(data), data)
    assert seen
    assert not list(tmp_path.iterdir())


@both_ways
def test_only_sums_reach_the_client(monkeypatch, tied):
    """One pass may bring a sample of times; no pass brings anything like a column."""
    data, received, result = cohort(tied, 100_000), [], Future.result

    def measured(future, *arguments, **options):
        value = result(future, *arguments, **options)
        received.append(pickle.dumps(value))
        return value

    source = from_parts(uneven(data.select("time", "event", "x").to_pandas()))
    monkeypatch.setattr(Future, "result", measured)
    with dask.config.set({"riskset.memory": "5MB"}):
        rs.cox(source, Y, ["x"])
    *others, largest = sorted(map(len, received))
    assert largest < data["x"].estimated_size() / 4
    assert len(others) > 5
    assert max(others) < 10_000


@both_ways
def test_ctrl_c_leaves_the_workers_empty(client, tied):
    def stop(state):
        if state.passes == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cox(spread(cohort(tied)), progress=stop)
    deadline = time.monotonic() + 30
    while any(client.has_what().values()) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not any(client.has_what().values())


@pytest.mark.parametrize("y", [Y, surv(id="row")], ids=["rows", "subjects"])
def test_errors_name_the_partition_and_row(y):
    data = cohort(True).with_columns(time=pl.when(row == 8011).then(-4).otherwise("time"))
    with pytest.raises(rs.DataError) as caught:
        cox(spread(data), y=y)
    assert_mentions(caught, "'time'", "row 10 of partition 3", "-4")


@both_ways
@pytest.mark.parametrize("reread", [False, True])
def test_a_source_that_changes(tmp_path, tied, reread):
    data = cohort(tied)
    data.write_parquet(path := tmp_path / "rows.parquet")

    def rewrite(state):
        if (state.passes, state.done) == (2, 1):
            data.with_columns(x=x.reverse()).write_parquet(path)

    source = dd.from_map(pd.read_parquet, [path], meta=data.head(0).to_pandas())
    if not reread:
        assert_same(cox(source, progress=rewrite), cox(data))
        return
    setting = dask.config.set({"riskset.reread": True})
    with setting, pytest.raises(rs.DataError, match="changed between two passes"):
        cox(source, progress=rewrite)


@pytest.mark.parametrize("damage", [os.remove, lambda path: os.truncate(path, 100)])
def test_an_unreadable_file(tmp_path, damage):
    for name in "ab":
        cohort(True).write_parquet(tmp_path / f"{name}.parquet")
    source = dd.read_parquet(tmp_path)
    damage(tmp_path / "b.parquet")
    with pytest.raises(rs.DataError, match="the source cannot be read"):
        cox(source)


REFUSALS = {
    "large curve": (lambda d: rs.kaplan_meier(d, Y), "raise Dask's setting 'riskset.memory'"),
    "mean": (lambda d: rs.logrank(d, Y, x > x.mean()), "depends on other rows"),
    "least": (lambda d: cox(d, offset=pl.col("site").min()), "depends on other rows"),
    "shift": (lambda d: cox(d, strata=row.shift()), "depends on other rows"),
    "numbering": (lambda d: cox(d, cluster=pl.int_range(pl.len())), "depends on other rows"),
    "absent column": (lambda d: rs.kaplan_meier(d, Y, by="arms"), "Did you mean 'arm'"),
    "cluster": (lambda d: rs.kaplan_meier(d, Y, cluster="family"), "cluster="),
    "no rows": (lambda d: cox(d[d["time"] > np.inf]), "no rows"),
    "in memory only": (lambda d: rs.concordance(d, Y, risk="x"), "a Dask DataFrame"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_refusals(name):
    call, words = REFUSALS[name]
    with pytest.raises(rs.DataError, match=words):
        call(spread(cohort(False)))


@pytest.mark.parametrize("covariates", [["x"], pl.selectors.numeric()])
def test_an_object_column_has_the_type_of_its_values(covariates):
    rng = np.random.default_rng(0)
    values = pd.Series([None] * 100 + rng.integers(0, 4, 200).tolist(), dtype=object)
    frame = pd.DataFrame({"time": rng.exponential(size=300), "x": values})
    y = rs.Surv("time", pl.col("time") < 2, missing="drop")
    with dask.config.set({"dataframe.convert-string": False}):
        found = rs.cox(dd.from_pandas(frame, npartitions=3), y, covariates)
    assert found.coefficients["term"].to_list() == ["x"]
    assert np.isclose(found.log_likelihood, rs.cox(frame, y, covariates).log_likelihood, rtol=1e-12)


def test_a_wrong_meta_is_refused():
    frame = dd.from_pandas(pd.DataFrame({"time": [1.0, 2, 3], "x": [1.0, 3, 2]}), npartitions=1)
    declared = frame.map_partitions(
        pd.DataFrame.copy, meta={"time": float, "x": "string"}, enforce_metadata=False
    )
    with pytest.raises(rs.DataError, match="'x' has the type String in Dask's meta"):
        rs.cox(declared, rs.Surv("time"), "x")
