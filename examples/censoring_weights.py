"""Censoring weights correct informative drop-out, in a simulation with a known truth.

Frail patients die sooner and also drop out sooner, so those who stay are too healthy and
Kaplan-Meier is too high. Weighting each patient by one over the chance of having stayed so far
makes them stand in for those like them who left. This works only if the model for drop-out holds
everything that predicts both it and death.
"""

import numpy as np
import polars as pl

import riskset as rs

N, END, YEARS = 20_000, 3.0, np.array([1.0, 2.0, 3.0])

rng = np.random.default_rng(1)
frail = rng.random(N) < 0.5
death = rng.exponential(1 / np.where(frail, 0.8, 0.1))
drop_out = rng.exponential(1 / np.where(frail, 0.7, 0.05))
time = np.minimum(np.minimum(death, drop_out), END)
patients = pl.DataFrame(
    {"frail": frail, "time": time, "died": time == death, "left": time == drop_out}
)
truth = (np.exp(-0.8 * YEARS) + np.exp(-0.1 * YEARS)) / 2

y = rs.Surv("time", "died")
naive = rs.kaplan_meier(patients, y).at(YEARS)

# The chance of having stayed is a survival curve in which dropping out is the event. It falls with
# time, so follow-up is cut into months, and each gets the weight of its middle.
months = np.arange(0, 12 * END) / 12
staying = rs.kaplan_meier(patients, rs.Surv("time", "left"), by="frail").at(months + 1 / 24)
weights = staying.select("frail", start=np.tile(months, 2), weight=1 / pl.col("survival"))
rows = rs.split_at(patients, y, months).join(weights, on=["frail", "start"])

# `id` keeps a patient's months together in the robust errors, which take the weights as known.
y_weighted = rs.Surv("stop", "event", entry="start", id="id", weights="weight")
weighted = rs.kaplan_meier(rows, y_weighted).at(YEARS)

print(
    pl.DataFrame({"year": YEARS, "truth": truth}).with_columns(
        naive=naive["survival"],
        weighted=weighted["survival"],
        lower=weighted["lower"],
        upper=weighted["upper"],
    )
)
