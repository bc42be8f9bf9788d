"""Small published studies, for examples and tests.

The data are those of R's ``survival`` package, with its coding and its column names (dots become
underscores). ``NOTICE.md``, beside this file, has the credits and the licence.
"""

from dataclasses import dataclass
from importlib import resources

import polars as pl

from riskset._base.errors import DataError
from riskset._base.forks import require_polars_threads

__all__ = ["describe", "load"]

_LICENCE = "LGPL (>= 2), as distributed in R's survival package 3.5-3 by Terry M. Therneau."
_ROYSTON = "Royston and Altman (2013), BMC Medical Research Methodology 13, 33."


@dataclass(frozen=True)
class _Column:
    name: str
    dtype: type[pl.DataType] | pl.DataType
    meaning: str


@dataclass(frozen=True)
class _Study:
    summary: str
    outcome: str
    credit: str
    columns: tuple[_Column, ...]


_STUDIES = {
    "veteran": _Study(
        summary="Veterans' Administration trial of two treatments for lung cancer; 137 patients.",
        outcome='rs.Surv("time", "status")',
        credit=(
            "Kalbfleisch and Prentice (1980), The Statistical Analysis of Failure Time Data, Wiley."
        ),
        columns=(
            _Column("trt", pl.Int64, "treatment: 1 standard, 2 test"),
            _Column("celltype", pl.String, "adeno, large, smallcell or squamous"),
            _Column("time", pl.Int64, "days of follow-up"),
            _Column("status", pl.Int64, "1 died, 0 censored"),
            _Column("karno", pl.Int64, "Karnofsky score, from 0 (worst) to 100"),
            _Column("diagtime", pl.Int64, "months between diagnosis and entering the trial"),
            _Column("age", pl.Int64, "years"),
            _Column("prior", pl.Int64, "treated before: 0 no, 10 yes"),
        ),
    ),
    "lung": _Study(
        summary="North Central Cancer Treatment Group study of advanced lung cancer; 228 patients.",
        outcome='rs.Surv("time", pl.col("status") == 2)',
        credit="Loprinzi, Laurie, Wieand et al. (1994), Journal of Clinical Oncology 12, 601-607.",
        columns=(
            _Column("inst", pl.Int64, "number of the institution"),
            _Column("time", pl.Int64, "days of follow-up"),
            _Column("status", pl.Int64, "2 died, 1 censored"),
            _Column("age", pl.Int64, "years"),
            _Column("sex", pl.Int64, "1 male, 2 female"),
            _Column("ph_ecog", pl.Int64, "physician's ECOG score, from 0 (best) to 4"),
            _Column("ph_karno", pl.Int64, "physician's Karnofsky score, from 0 (worst) to 100"),
            _Column("pat_karno", pl.Int64, "patient's own Karnofsky score"),
            _Column("meal_cal", pl.Int64, "calories from meals"),
            _Column("wt_loss", pl.Int64, "pounds lost over the previous six months"),
        ),
    ),
    "colon": _Study(
        summary=(
            "Trial of chemotherapy after surgery for colon cancer; 929 patients. R has a row for "
            "each patient's death and another for recurrence, which are side by side here."
        ),
        outcome='rs.Surv("time", "status")',
        credit=(
            "Laurie, Moertel, Fleming et al. (1989), Journal of Clinical Oncology 7, 1447-1456. "
            "Moertel, Fleming, MacDonald et al. (1990), New England Journal of Medicine."
        ),
        columns=(
            _Column("id", pl.Int64, "patient"),
            _Column(
                "rx",
                pl.Enum(["Obs", "Lev", "Lev+5FU"]),
                "treatment: Obs (observation), Lev (levamisole) or Lev+5FU (with fluorouracil)",
            ),
            _Column("sex", pl.Int64, "1 male, 0 female"),
            _Column("age", pl.Int64, "years"),
            _Column("obstruct", pl.Int64, "1 if the tumour obstructed the colon, else 0"),
            _Column("perfor", pl.Int64, "1 if the colon was perforated, else 0"),
            _Column("adhere", pl.Int64, "1 if the tumour adhered to nearby organs, else 0"),
            _Column("nodes", pl.Int64, "number of lymph nodes with cancer"),
            _Column("differ", pl.Int64, "differentiation: 1 well, 2 moderate, 3 poor"),
            _Column("extent", pl.Int64, "spread: 1 submucosa, 2 muscle, 3 serosa, 4 beyond"),
            _Column("surg", pl.Int64, "time from surgery to registration: 0 short, 1 long"),
            _Column("node4", pl.Int64, "1 if over 4 nodes had cancer; a few rows contradict nodes"),
            _Column("time", pl.Int64, "days of follow-up for death"),
            _Column("status", pl.Int64, "1 died, 0 censored"),
            _Column("recur_time", pl.Int64, "days of follow-up for recurrence"),
            _Column("recur_status", pl.Int64, "1 recurred, 0 censored or died without recurrence"),
        ),
    ),
    "heart": _Study(
        summary="Stanford heart transplant waiting list; 103 patients in 172 start/stop rows.",
        outcome='rs.Surv("stop", "event", entry="start", id="id")',
        credit=(
            "Crowley and Hu (1977), Journal of the American Statistical Association 72, 27-36."
        ),
        columns=(
            _Column("start", pl.Float64, "day on which the row begins, counted from acceptance"),
            _Column("stop", pl.Float64, "day on which the row ends"),
            _Column("event", pl.Int64, "1 if the row ends in death, else 0"),
            _Column("age", pl.Float64, "years, less 48"),
            _Column("year", pl.Float64, "years from 1 November 1967 to acceptance"),
            _Column("surgery", pl.Int64, "1 if the patient had had a bypass, else 0"),
            _Column("transplant", pl.Int64, "1 in rows after a transplant, else 0"),
            _Column("id", pl.Int64, "patient"),
        ),
    ),
    "mgus2": _Study(
        summary="Monoclonal gammopathy of undetermined significance; 1,384 Mayo Clinic patients.",
        outcome='rs.Surv("futime", "death")',
        credit=(
            "Kyle, Therneau, Rajkumar et al. (2002), New England Journal of Medicine 346, 564-569. "
            "Mayo Clinic data, provided by Robert Kyle."
        ),
        columns=(
            _Column("id", pl.Int64, "patient"),
            _Column("age", pl.Int64, "years, at diagnosis"),
            _Column("sex", pl.String, "F or M"),
            _Column("dxyr", pl.Int64, "calendar year of the diagnosis"),
            _Column("hgb", pl.Float64, "haemoglobin"),
            _Column("creat", pl.Float64, "creatinine"),
            _Column("mspike", pl.Float64, "monoclonal spike in the serum"),
            _Column("ptime", pl.Int64, "months of follow-up for plasma cell malignancy"),
            _Column("pstat", pl.Int64, "1 progressed to that malignancy, 0 censored"),
            _Column("futime", pl.Int64, "months of follow-up for death"),
            _Column("death", pl.Int64, "1 died, 0 censored"),
        ),
    ),
    "rotterdam": _Study(
        summary="Primary breast cancer, from the Rotterdam tumour bank; 2,982 patients.",
        outcome='rs.Surv("dtime", "death")',
        credit=f"{_ROYSTON} Records of the Rotterdam tumour bank.",
        columns=(
            _Column("pid", pl.Int64, "patient"),
            _Column("year", pl.Int64, "calendar year of the surgery"),
            _Column("age", pl.Int64, "years, at surgery"),
            _Column("meno", pl.Int64, "1 after the menopause, 0 before"),
            _Column("size", pl.String, "of the tumour, in mm: <=20, 20-50 or >50"),
            _Column("grade", pl.Int64, "of the tumour: 2 or 3"),
            _Column("nodes", pl.Int64, "number of positive lymph nodes"),
            _Column("pgr", pl.Int64, "progesterone receptors, fmol/l"),
            _Column("er", pl.Int64, "oestrogen receptors, fmol/l"),
            _Column("hormon", pl.Int64, "1 had hormonal treatment, else 0"),
            _Column("chemo", pl.Int64, "1 had chemotherapy, else 0"),
            _Column("rtime", pl.Int64, "days of follow-up for relapse"),
            _Column("recur", pl.Int64, "1 relapsed, 0 censored"),
            _Column("dtime", pl.Int64, "days of follow-up for death"),
            _Column("death", pl.Int64, "1 died, 0 censored"),
        ),
    ),
    "gbsg": _Study(
        summary="German Breast Cancer Study Group trial; 686 patients with positive lymph nodes.",
        outcome='rs.Surv("rfstime", "status")',
        credit=f"{_ROYSTON} A trial of the German Breast Cancer Study Group.",
        columns=(
            _Column("pid", pl.Int64, "patient"),
            _Column("age", pl.Int64, "years"),
            _Column("meno", pl.Int64, "1 after the menopause, 0 before"),
            _Column("size", pl.Int64, "of the tumour, in mm"),
            _Column("grade", pl.Int64, "of the tumour: 1, 2 or 3"),
            _Column("nodes", pl.Int64, "number of positive lymph nodes"),
            _Column("pgr", pl.Int64, "progesterone receptors, fmol/l"),
            _Column("er", pl.Int64, "oestrogen receptors, fmol/l"),
            _Column("hormon", pl.Int64, "1 had hormonal treatment, else 0"),
            _Column("rfstime", pl.Int64, "days of follow-up for relapse or death"),
            _Column("status", pl.Int64, "1 relapsed or died, 0 censored"),
        ),
    ),
}


def load(name: str) -> pl.DataFrame:
    """Return the data set `name`: veteran, lung, colon, heart, mgus2, rotterdam or gbsg.

    Missing values are null. `describe` explains the columns.
    """
    schema = {column.name: column.dtype for column in _study(name).columns}
    require_polars_threads()
    return pl.read_csv((resources.files(__name__) / f"{name}.csv").read_bytes(), schema=schema)


def describe(name: str) -> str:
    """Return what the data set `name` holds, with its columns, its authors and its licence."""
    study = _study(name)
    width = max(len(column.name) for column in study.columns)
    return "\n".join(
        [
            f"{name}: {study.summary}",
            "",
            *(f"  {column.name:<{width}}  {column.meaning}" for column in study.columns),
            "",
            f"Outcome: {study.outcome}",
            f"Source: {study.credit}",
            f"Licence: {_LICENCE}",
        ]
    )


def _study(name: str) -> _Study:
    if name not in _STUDIES:
        names = ", ".join(repr(known) for known in _STUDIES)
        raise DataError(f"There is no data set {name!r}. Choose one of {names}.")
    return _STUDIES[name]
