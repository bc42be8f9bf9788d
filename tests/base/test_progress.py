"""A bar on a terminal, silence in a log, and a callback for programs."""

import io
import os
import pty
import sys
from functools import partial
from itertools import count, groupby
from types import SimpleNamespace

import pytest

import riskset as rs
from riskset._base import progress as _progress
from support.large import CURVES, MEMORY, Y, causes, cohort

DATA = cohort(True)
STREAM = rs.stream(DATA.lazy(), memory=MEMORY)
TASKS = {name: partial(estimator, y=Y) for name, estimator in CURVES.items()} | {
    "cumulative_incidence": partial(rs.cumulative_incidence, y=causes()),
    "cox": partial(rs.cox, y=Y, covariates=["x"]),
    "aft": partial(rs.aft, y=Y, covariates=["x"]),
}
sources = pytest.mark.parametrize("data", [DATA, STREAM], ids=["memory", "stream"])


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def written(monkeypatch):
    """Runs a fit whose clock gains `tick` seconds a look, and gives what it wrote to `stream`."""

    def run(stream, data, tick, **options):
        clock = SimpleNamespace(monotonic=count(0, tick).__next__)
        with monkeypatch.context() as patch:
            patch.setattr(_progress, "time", clock)
            patch.setattr(sys, "stderr", stream)
            TASKS["cox"](data, **options)
        return stream.getvalue() if isinstance(stream, io.StringIO) else None

    return run


@sources
@pytest.mark.parametrize("screen", [Terminal, Notebook])
def test_a_slow_fit_shows_a_bar_after_two_seconds_and_then_erases_it(written, data, screen):
    _, *bars, blank, end = written(screen(), data, tick=0.75).split("\r")
    assert bars[0].endswith("] 2 s")
    assert all(bar.startswith("cox: pass ") and "\n" not in bar for bar in bars)
    assert (blank, end) == (" " * max(map(len, bars)), "")


def test_a_real_terminal(written):
    reader, writer = pty.openpty()
    with open(writer, "w") as terminal, open(reader, "rb", buffering=0) as screen:
        written(terminal, DATA, tick=5)
        assert os.read(screen.fileno(), 4096).startswith(b"\rcox: pass ")


@sources
def test_silence(written, data):
    assert written(io.StringIO(), data, tick=5) == ""
    assert written(Terminal(), data, tick=0.001) == ""
    assert written(Terminal(), data, tick=5, progress=False) == ""
    assert written(Terminal(), data, tick=5, progress=lambda _: None) == ""
    written(None, data, tick=5)


def test_a_bar_that_is_asked_for_shows_at_once_even_in_a_log(written):
    text = written(io.StringIO(), STREAM, tick=0, progress=True)
    assert text.startswith("\rcox: pass 1 ")
    assert f"[{'#' * 12}{' ' * 12}]" in text
    assert f"[{'#' * 24}]" in text


@sources
@pytest.mark.parametrize("task", TASKS)
def test_every_estimator_calls_back(task, data):
    seen = []
    TASKS[task](data, progress=seen.append)
    assert {(type(state), state.task) for state in seen} == {(rs.Progress, task)}
    steps = [(state.passes, state.done, state.seconds) for state in seen]
    assert steps == sorted(steps)
    assert steps[0][:2] == (1, 0)


@pytest.mark.parametrize("tied", [True, False])
def test_later_passes_know_their_total_and_reach_it(tied):
    seen = []
    TASKS["cox"](rs.stream(cohort(tied).lazy(), memory=MEMORY), progress=seen.append)
    first, *later = (list(states) for _, states in groupby(seen, lambda state: state.passes))
    assert [(state.done, state.total) for state in first] == [(done, None) for done in range(5)]
    assert len(later) > 4
    for states in later:
        assert [state.done for state in states] == list(range(states[0].total + 1))


@sources
@pytest.mark.parametrize("task", ["cox", "aft"])
def test_a_callback_can_stop_a_fit(task, data):
    def stop(state):
        if state.passes == 4:
            raise TimeoutError("enough")

    with pytest.raises(TimeoutError, match="enough"):
        TASKS[task](data, progress=stop)


@pytest.mark.parametrize("task", TASKS)
def test_other_values_are_refused(task):
    with pytest.raises(rs.DataError, match="progress must be"):
        TASKS[task](DATA, progress="yes")
