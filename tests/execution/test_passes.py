"""A stream is read once and kept, in few passes. Whatever goes wrong on the way, the answer is
right or the error clear, and no files are left."""

import os
import resource
import shutil
import signal
import tempfile
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import polars as pl
import pytest

import riskset as rs
from support.compare import assert_mentions
from support.large import MEMORY, OUTCOMES, Y, assert_same, changed, cohort, row, surv, time, x

both_ways = pytest.mark.parametrize("tied", [True, False], ids=["steps", "ranges"])
cox = partial(rs.cox, y=Y, covariates=["x", "z"])
aft = partial(rs.aft, y=Y, covariates=["x", "z"])


def stream(data, memory=MEMORY, **options):
    return rs.stream(data.lazy(), memory=memory, **options)


def counting(data):
    """A query, and a list that grows each time it runs."""
    runs = []
    return data.lazy().map_batches(lambda rows: runs.append(1) or rows), runs


@both_ways
@pytest.mark.parametrize("fit", [cox, aft], ids=["cox", "aft"])
def test_a_fit_runs_its_query_once(tied, fit):
    query, runs = counting(cohort(tied))
    fit(stream(query), covariates=[rs.spline("x"), "arm"], cluster="family")
    assert len(runs) == 1


def test_a_fit_by_event_times_takes_one_pass_for_each_step():
    seen = []
    fit = cox(stream(cohort(True, 400_000), "100MB"), progress=seen.append)
    # Three prepare the rows.
    assert seen[-1].passes == 3 + fit.iterations <= 7
    assert_same(fit, cox(cohort(True, 400_000)))


@both_ways
@pytest.mark.parametrize("max_iter", [0, 1, 2])
@pytest.mark.parametrize("fit", [cox, aft], ids=["cox", "aft"])
@pytest.mark.filterwarnings("ignore::riskset.ConvergenceWarning")
def test_a_fit_that_is_stopped_early_has_taken_the_steps_of_one_in_memory(tied, max_iter, fit):
    data = cohort(tied)
    assert_same(
        *(fit(rows, max_iter=max_iter).coefficients[:, :3] for rows in (stream(data), data))
    )


@pytest.mark.parametrize("fit", [cox, aft], ids=["cox", "aft"])
def test_a_guess_that_misses_some_outliers_does_no_harm(fit):
    """The pilot fits see only the first rows of each piece. Ranges would refuse so many ties."""
    code = pl.when(row % 4096 == 4000).then(999.0).otherwise(x)
    data = cohort(True, 60_000).with_columns(x=code, time=(time > 3) + 1 + (time > 30))
    assert_same(fit(stream(data)), fit(data))


@both_ways
@pytest.mark.parametrize("outcome", ["id", "all masses", "missing", "dates"])
@pytest.mark.parametrize("fit", [cox, aft], ids=["cox", "aft"])
def test_reading_again_gives_the_same(tied, outcome, fit):
    case = OUTCOMES[outcome]
    fit = partial(fit, y=case.y, covariates=[rs.spline("x", df=2), "arm"], robust=True)
    data = case.data(tied)
    assert_same(fit(stream(data, reread=True)), fit(data), data)


NARROW = {
    "8 bits": (x * 40).round().clip(-127, 127),
    "past 8 bits": pl.when(row == 9000).then(-129.0).otherwise((x * 30).round().clip(-127, 127)),
    "16 bits": (x * 9000).round().clip(-32767, 32767),
    "past 32 bits": (x * 2**30).round().cast(pl.Int64),
    "whole in one piece": pl.when(row < 4096).then(x.round()).otherwise(x),
    "Float32": x.cast(pl.Float32),
    "Decimal": (x * 4).round().cast(pl.Decimal(10, 2)) / 4,
    "Boolean": x > 0,
}


@both_ways
@pytest.mark.parametrize("values", NARROW)
def test_no_value_changes_when_it_is_kept(tied, values):
    data = cohort(tied).with_columns(x=NARROW[values])
    fit = partial(cox, covariates=["x", "z", rs.interaction("x", "site")], strata="site")
    assert_same(fit(stream(data)), fit(data), data)


CHANGES = {
    "one value": changed(x=pl.when(row == 5000).then(x + 1e-9).otherwise(x)),
    "two signs": changed(x=-x, z=-pl.col("z")),
    "one column's order": changed(x=x.reverse()),
    "fewer rows": lambda data: data.head(-1),
    "no rows": pl.DataFrame.clear,
    "new times": changed(time=time + 0.5),
    "new stratum": changed(site=pl.col("site") + 1),
    "new level": changed(arm=pl.col("arm").replace("b", "e")),
}


def changing(data, change, at_pass):
    """A query whose rows change as a pass begins, and the callback that makes it so."""
    current = [data]

    def on_progress(progress):
        if progress.passes == at_pass:
            current[0] = change(data)

    query = data.lazy().map_batches(lambda _: current[0], projection_pushdown=False)
    return query, on_progress


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(
    ("tied", "at_pass"), [(True, 2), (True, 3), (True, 4), (False, 3), (False, 4)]
)
def test_a_source_that_changes(change, tied, at_pass):
    fit = partial(cox, covariates=["x", "z", "arm"], strata="site")
    query, on_progress = changing(cohort(tied), CHANGES[change], at_pass)
    with pytest.raises(rs.DataError, match="changed between two passes"):
        fit(stream(query, reread=True), progress=on_progress)
    query, on_progress = changing(cohort(tied), CHANGES[change], at_pass)
    assert_same(fit(stream(query), progress=on_progress), fit(cohort(tied)))


@pytest.mark.parametrize("change", ["no rows", "new times", "new level"])
@pytest.mark.parametrize("at_pass", [2, 3])
def test_a_source_that_changes_under_other_estimators(change, at_pass):
    query, on_progress = changing(cohort(False), CHANGES[change], at_pass)
    with pytest.raises(rs.DataError, match="changed between two passes"):
        rs.aft(stream(query, reread=True), Y, ["arm"], progress=on_progress)
    query, on_progress = changing(cohort(False), CHANGES[change], 3)
    with pytest.raises(rs.DataError, match="changed between two passes"):
        rs.logrank(stream(query), Y, "arm", progress=on_progress)


def test_a_file_that_changes_before_model_at(tmp_path):
    cohort(False).write_parquet(path := tmp_path / "rows.parquet")
    fit = cox(stream(pl.scan_parquet(path), "100kB"))
    cohort(False).with_columns(x + 1).write_parquet(path)
    with pytest.raises(rs.DataError, match=r"changed between two passes|cannot be read"):
        fit.model_at([1])


@pytest.mark.parametrize("estimator", [rs.kaplan_meier, cox], ids=["curve", "cox"])
def test_unreadable_files(tmp_path, estimator):
    cohort(True).write_parquet(good := tmp_path / "good.parquet")
    (cut := tmp_path / "cut.parquet").write_bytes(good.read_bytes()[:-100])
    for paths in ([good, cut], [cut], [good, tmp_path / "absent.parquet"]):
        with pytest.raises(rs.DataError, match="the source cannot be read"):
            estimator(stream(pl.scan_parquet(paths)), y=Y)


def spilled(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


@both_ways
@pytest.mark.parametrize("reread", [False, True])
def test_files_are_removed_and_only_ranges_cannot_do_without(tmp_path, tied, reread):
    seen = []
    source = stream(cohort(tied), spill_dir=tmp_path, reread=reread)
    fit = cox(source, progress=lambda _: seen.extend(spilled(tmp_path)))
    assert bool(seen) is not (tied and reread)
    fit.test_proportional_hazards()
    assert fit.concordance.estimate > 0.5
    assert not list(tmp_path.iterdir())


def fail(_):
    raise ZeroDivisionError


@pytest.mark.parametrize(
    ("tied", "at_pass"),
    [(True, 1), (True, 4), (False, 4), (False, 7)],
    ids=["keeping", "steps", "dealing", "ranges"],
)
@pytest.mark.parametrize(
    ("act", "error"),
    [
        (fail, ZeroDivisionError),
        (lambda _: signal.raise_signal(signal.SIGINT), KeyboardInterrupt),
        (lambda files: [os.truncate(file, 100) for file in files], rs.RisksetError),
        (lambda files: [file.unlink() for file in files], rs.RisksetError),
    ],
    ids=["failure", "ctrl-c", "damage", "removal"],
)
def test_files_are_removed_however_a_fit_ends(tmp_path, tied, at_pass, act, error):
    def on_progress(progress):
        # At the start and the end of a pass, no file is open.
        is_between = progress.done == (0 if at_pass > 1 else 4)
        if progress.passes == at_pass and is_between and (files := spilled(tmp_path)):
            act(files)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(error):
            cox(stream(cohort(tied), spill_dir=tmp_path), progress=on_progress)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert not list(tmp_path.iterdir())


@contextmanager
def full_disk(size):
    """A limit on the size of files makes writes fail part-way, as a full disk does."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_ranges_on_a_full_disk(tmp_path):
    with full_disk(50_000), pytest.raises(rs.RisksetError) as caught:
        cox(stream(cohort(False), spill_dir=tmp_path))
    assert_mentions(caught, str(tmp_path), "Free some space", "spill_dir=")
    assert not list(tmp_path.iterdir())


def test_ranges_without_a_spill_directory(tmp_path):
    with pytest.raises(rs.RisksetError, match=r"spill directory .*absent"):
        cox(stream(cohort(False), spill_dir=tmp_path / "absent"))


@pytest.mark.parametrize("fit", [cox, aft], ids=["cox", "aft"])
@pytest.mark.parametrize("at_pass", [1, 2, 3])
def test_other_fits_go_on_when_the_disk_fills(tmp_path, fit, at_pass):
    data, fit = cohort(True, 40_000), partial(fit, y=surv(entry="entry"), covariates=["x", "arm"])
    with ExitStack() as stack:

        def fill(progress):
            if (progress.passes, progress.done) == (at_pass, 1):
                stack.enter_context(full_disk(1000))

        found = fit(stream(data, spill_dir=tmp_path), progress=fill)
    assert_same(found, fit(data), data)
    assert not list(tmp_path.iterdir())


def test_a_copy_that_has_no_place_is_not_made(tmp_path, monkeypatch):
    def is_kept(**options):
        query, runs = counting(cohort(True))
        assert_same(cox(stream(query, **options)), cox(cohort(True)))
        return len(runs) == 1

    assert is_kept(spill_dir=tmp_path)
    assert not is_kept(spill_dir=tmp_path / "absent")
    if Path("/dev/shm").is_dir():
        monkeypatch.setattr(tempfile, "tempdir", "/dev/shm")
        assert not is_kept()
    usage = shutil.disk_usage(tmp_path)._replace(free=1_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert not is_kept(spill_dir=tmp_path)
