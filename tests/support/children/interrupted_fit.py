"""Presses Ctrl-C again and again during a large fit, then fits once more.

Python runs a signal handler once after any native call, so a KeyboardInterrupt alone proves
nothing. This handler raises only on its third run within one instruction of riskset, which takes
a native call that both releases the GIL and looks for signals while it works.
"""

import os
import signal
import threading

import numpy as np
import polars as pl

import riskset as rs
from support.children import answer
from support.cohorts import cohort
from support.tiny import D

places = []
finished = threading.Event()


def on_interrupt(_signal, frame):
    if finished.is_set() or not frame.f_globals["__name__"].startswith("riskset"):
        return
    places.append((frame, frame.f_lasti))
    if places[-3:] == [places[-1]] * 3:
        finished.set()
        raise KeyboardInterrupt


def keep_pressing():
    while not finished.wait(0.002):
        os.kill(os.getpid(), signal.SIGINT)


if __name__ == "__main__":
    noise = np.random.default_rng(1).random((120, 200_000))
    columns = [pl.Series(f"v{i}", values) for i, values in enumerate(noise)]
    data = cohort(noise.shape[1], grid="continuous").with_columns(columns)
    covariates = ["x1", *(column.name for column in columns)]

    signal.signal(signal.SIGINT, on_interrupt)
    presser = threading.Thread(target=keep_pressing)
    presser.start()
    stopped = False
    try:
        rs.cox(data, rs.Surv("time", "event", entry="entry"), covariates)
    except KeyboardInterrupt:
        stopped = True
    finally:
        finished.set()
        presser.join()
    later = rs.cox(D, rs.Surv("t", "e"), ["x"])
    answer({"stopped": stopped, "later_estimate": later.coefficients["estimate"][0]})
