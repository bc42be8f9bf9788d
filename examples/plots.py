"""Draw the pictures in the manual: `python examples/plots.py docs/images`.

Without a folder they are drawn, but not saved.
"""

import contextlib
import re
import sys
import tempfile
from pathlib import Path

import polars as pl
from matplotlib import pyplot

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
    "forest": fit.plot(
        labels={"trt": "Test treatment", "karno": "Karnofsky score", "celltype": "Cell type"}
    ),
    "schoenfeld": fit.plot_schoenfeld("karno"),
    "predicted": fit.plot_curves(patients, until=400),
    "weibull": rs.aft(trial, y).plot_over(rs.kaplan_meier(trial, y), until=600),
}

# The guide to writing up a trial draws its own.
page = (Path(__file__).parents[1] / "docs/guide/paper.md").read_text(encoding="utf-8")
code = "".join(re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL))
with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
    exec(code.replace('plt.close("all")', ""), {})
names = ("colon-curves", "colon-forest", "colon-effect", "colon-subgroups")
for name, number in zip(names, pyplot.get_fignums()[len(pictures) :], strict=True):
    pictures[name] = pyplot.figure(number).axes[0]

for folder in map(Path, sys.argv[1:2]):
    for name, ax in pictures.items():
        ax.figure.savefig(folder / f"{name}.png", dpi=120)
