"""Draw the pictures in the manual: `python examples/plots.py docs/images`.

Without a folder they are drawn, but not saved.
"""

import sys
from pathlib import Path

import polars as pl

import riskset as rs

trial = rs.datasets.load("veteran")
y = rs.Surv("time", "status")
curves = rs.kaplan_meier(trial, y, by="celltype")
fit = rs.cox(trial, y, ["trt", "karno", "celltype"])
patients = pl.DataFrame({"trt": 1, "karno": [40, 60, 80], "celltype": "squamous"})

veteran = curves.plot(p_value=True, until=400)
veteran.set_xlabel("Days since randomisation")

pictures = {
    "veteran": veteran,
    "forest": fit.plot(labels={"trt": "Test treatment", "karno": "Karnofsky score"}),
    "schoenfeld": fit.plot_schoenfeld("karno"),
    "predicted": fit.plot_curves(patients, until=400),
    "weibull": rs.aft(trial, y).plot_over(rs.kaplan_meier(trial, y), until=600),
}

for folder in map(Path, sys.argv[1:2]):
    for name, ax in pictures.items():
        ax.figure.savefig(folder / f"{name}.png", dpi=120)
