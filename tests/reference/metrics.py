"""References for the Brier score, AUC and Uno's C, from scikit-survival.

Run from tests/ with pytest and scikit-survival installed: python -m reference.metrics

scikit-survival weights an event by 1 / G(T), and riskset by 1 / G(T−). The two differ only where
an event and a censoring share a time. So in the cases marked `tied`, scikit-survival gets the
censorings a quarter of a unit later, and is asked half a unit later; riskset gets the data as they
are. In the others both get the same rows: those left without any censoring at an event's time.
"""

import json
from pathlib import Path

import numpy as np
import polars as pl
import sksurv
from sksurv import metrics
from sksurv.util import Surv

from support.predictions import scored_study

CASES = {
    "veteran": ("karno", [10, 25, 100, 231, 500]),
    "lung": ("age", [60, 180, 365, 730]),
    "mgus2": ("age", [12, 60, 120, 240, 360]),
    "pbc": ("bili", [400, 1000, 2000, 3650]),
    "ovarian": ("age", [200, 400, 600]),
}


def case(study: str, risk: str, at: list[int], *, tied: bool) -> dict:
    data = scored_study(study, risk, at, tied=tied)
    failed = data["failed"].cast(pl.Boolean).to_numpy()
    y = Surv.from_arrays(failed, data["exit"].to_numpy() + 0.25 * (tied & ~failed))
    times = np.add(at, 0.5 * tied)
    survival = data.select(f"survival_{time}" for time in at).to_numpy()
    score = data[risk].to_numpy().astype(float)
    return {
        "name": f"{study}-{'tied' if tied else 'untied'}",
        "study": study,
        "risk": risk,
        "at": at,
        "tied": tied,
        "brier": metrics.brier_score(y, y, survival, times)[1].tolist(),
        "integrated": float(metrics.integrated_brier_score(y, y, survival, times)),
        "auc": metrics.cumulative_dynamic_auc(y, y, score, times)[0].tolist(),
        "auc_by_time": metrics.cumulative_dynamic_auc(y, y, -survival, times, 0)[0].tolist(),
        # Its tau is the first time that does not count.
        "uno": float(metrics.concordance_index_ipcw(y, y, score, at[-1] + 0.5)[0]),
    }


if __name__ == "__main__":
    cases = [case(study, *CASES[study], tied=tied) for study in CASES for tied in (True, False)]
    lines = ",\n".join(json.dumps(one, separators=(",", ":")) for one in cases)
    source = f"scikit-survival {sksurv.__version__}"
    text = f'{{"source":"{source}","cases":[\n{lines}\n]}}\n'
    Path(__file__).with_suffix(".json").write_text(text)
