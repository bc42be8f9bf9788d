# mypy: disallow-any-expr
"""A user's script that calls the whole public API.

mypy refuses any expression here whose type holds `Any`, and checks each result against the
collection that it is put in. Arrays get `assert_type`, since NumPy types every shape with `Any`.
The columns of `tables` are part of tests/public_api.txt.
"""

import datetime as dt
import tempfile
import warnings
from pathlib import Path
from typing import assert_type

import numpy as np
import numpy.typing as npt
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import riskset as rs

tables: dict[str, pl.DataFrame] = {}
floats: list[float] = []
optional: list[float | None] = []
integers: list[int] = []
flags: list[bool] = []
texts: list[str] = [rs.__version__, rs.datasets.describe("veteran")]
tests: list[rs.ChiSquareTest | None] = []
labels: list[str | float] = []

# Outcomes

trial = rs.datasets.load("veteran")
y = rs.Surv("time", "status")
ending = pl.when(pstat=1).then(1).otherwise(2 * pl.col("death"))
mgus = rs.datasets.load("mgus2").with_columns(ending=ending)
competing = rs.Surv.competing("ptime", "ending", censored=0)
visits = rs.Surv.interval(pl.col("time") // 30 * 30, pl.col("time") // 30 * 30 + 30)
pieces = rs.Surv("stop", "event", entry="start", id="id")

began = pl.lit(dt.date(2020, 1, 1))
dated = trial.with_columns(began=began, ended=began + pl.duration(days="time"))
by_date = rs.Surv.from_dates("began", "ended", until=dt.date(2021, 1, 1), unit="weeks")
tables["risk_table"] = rs.risk_table(dated, by_date, by="trt")

subjects = trial.select("time", "status", "karno").with_row_index("id")
changes = subjects.select("id", day=30, karno=pl.col("karno") - 10)
tables["merge_changes"] = rs.merge_changes(subjects, changes, y, id="id", time="day")
tables["split_at"] = rs.split_at(subjects.drop("id"), y, [30, 90])

# Curves

km: rs.KaplanMeier = rs.kaplan_meier(trial, y, by="trt", interval="log-log", level=0.9)
tables["KaplanMeier.table"] = km.table
tables["KaplanMeier.at"] = km.at([30, 90], beyond="last")
tables["KaplanMeier.quantile"] = km.quantile([0.25, 0.75], method="midpoint")
tables["KaplanMeier.median"] = km.median()
tables["KaplanMeier.rmst"] = km.rmst(365)
tables["KaplanMeier.compare_rmst"] = km.compare_rmst(365)
integers += [km.n, km.n_events, km.n_dropped]

mapping = {"time": [1, 2, 3], "status": [1, 0, 1]}
na: rs.NelsonAalen = rs.nelson_aalen(mapping, y)
tables["NelsonAalen.table"] = na.table
tables["NelsonAalen.at"] = na.at(2)
tables["NelsonAalen.smoothed_hazard"] = na.smoothed_hazard([1, 2], bandwidth=1.5)

life: rs.LifeTable = rs.life_table(trial.lazy(), y, range(0, 400, 100))
tables["LifeTable.table"] = life.table

npmle: rs.Turnbull = rs.turnbull(trial, visits)
tables["Turnbull.table"] = npmle.table
tables["Turnbull.at"] = npmle.at([30, 60])
floats += [km.level, na.level, npmle.log_likelihood]
integers += [npmle.iterations]
flags += [km.robust, na.robust, life.robust, npmle.converged]

# Tests

logrank: rs.LogRank = rs.logrank(trial, y, by="celltype", strata="trt", weighting=(1, 0))
tables["LogRank.table"] = logrank.table
assert_type(logrank.covariance, npt.NDArray[np.float64])
optional += [logrank.statistic, logrank.p_value]
integers += [logrank.df]

pairs: rs.PairwiseLogRank = rs.pairwise_logrank(trial, y, by="celltype", adjust="bh")
tables["PairwiseLogRank.table"] = pairs.table
weightings: list[str | tuple[float, float] | None] = [logrank.weighting, pairs.weighting]
texts += [pairs.adjust]
flags += [logrank.robust, pairs.robust]

# Regression

terms: list[str | rs.Term] = [
    "karno",
    rs.categorical("trt", reference=2),
    rs.spline("age", df=2),
    rs.interaction("karno", "prior"),
]
rs.cox(trial, y, [rs.log("diagtime"), rs.formula("trt * karno + strata(celltype)")])
steps: list[rs.Progress] = []
cox: rs.CoxFit = rs.cox(trial, y, terms, strata="celltype", progress=steps.append)
small = rs.cox(trial, y, ["karno"], strata="celltype")
tables["CoxFit.coefficients"] = cox.coefficients
tables["CoxFit.baseline_hazard"] = cox.baseline_hazard("mean")
for kind in ("martingale", "deviance", "score", "dfbeta", "schoenfeld", "scaled_schoenfeld"):
    tables[f"CoxFit.residuals({kind})"] = small.residuals(kind)
tests += [cox.likelihood_ratio, cox.wald, cox.score, rs.compare_fits(small, cox)]
optional += [cox.concordance.estimate, steps[0].total]
texts += [cox.ties, steps[0].task]
integers += [steps[0].passes, steps[0].done]
floats += [steps[0].seconds]
adjusted: rs.AdjustedCurves = small.adjusted_curves("karno", [30, 90], levels=[40, 80], data=trial)
tables["AdjustedCurves.table"] = adjusted.table
tables["AdjustedCurves.differences"] = adjusted.differences
texts += [adjusted.by]
floats += [adjusted.level]

drift: rs.ProportionalHazardsTest = cox.test_proportional_hazards("rank", by_covariate=True)
tables["ProportionalHazardsTest.table"] = drift.table
tests += [drift.overall]
texts += [drift.transform]

aft: rs.AftFit = rs.aft(trial, visits, ["karno"], distribution="weibull")
tables["AftFit.coefficients"] = aft.coefficients
tests += [aft.likelihood_ratio, aft.wald]
optional += [aft.weibull_shape, aft.weibull_scale]
floats += [aft.sigma, aft.model.sigma, aft.model.intercept]
texts += [aft.distribution, aft.model.distribution]
flags += [cox.robust, aft.robust]

distributions: list[rs.distributions.Distribution] = [
    weibull := rs.distributions.Weibull(shape=2, scale=10),
    rs.distributions.Exponential(scale=10),
    lognormal := rs.distributions.LogNormal(mu=0, sigma=1),
    rs.distributions.LogLogistic(shape=2, scale=10),
]
floats += [weibull.shape, weibull.scale, lognormal.mu, lognormal.sigma]
for law in distributions:
    floats += [law.survival(1), law.hazard(1), law.cumulative_hazard(1), law.density(1)]
    floats += [law.quantile(0.5)]
    assert_type(law.survival([1.0, 2.0]), npt.NDArray[np.float64])
    assert_type(law.sample(3, seed=1), npt.NDArray[np.float64])

# Competing risks

incidence: rs.CumulativeIncidence = rs.cumulative_incidence(mgus, competing, by="sex")
tables["CumulativeIncidence.table"] = incidence.table
tables["CumulativeIncidence.at"] = incidence.at(120)

gray: rs.GrayTest = rs.gray_test(mgus, competing, by="sex", cause=1)
tables["GrayTest.table"] = gray.table
assert_type(gray.covariance, npt.NDArray[np.float64])

fine_gray: rs.FineGrayFit = rs.fine_gray(mgus, competing, ["age"], cause=1)
tables["FineGrayFit.coefficients"] = fine_gray.coefficients
tests += [gray, fine_gray.wald]
integers += [fine_gray.n_competing]

by_cause: rs.CauseSpecificCoxFit = rs.cause_specific_cox(mgus, competing, ["age"])
tables["CauseSpecificCoxFit.coefficients"] = by_cause.coefficients
labels += [gray.cause, fine_gray.cause, *by_cause.model.causes]
flags += [by_cause.converged]

fits: list[rs.Fit] = [aft, fine_gray, by_cause.fits[1], rs.cox(mgus, competing.cause(2), "age")]
for fit in fits:
    assert_type(fit.covariance, npt.NDArray[np.float64])
    floats += [fit.log_likelihood, fit.null_log_likelihood, fit.level]
    optional += [fit.aic, fit.bic]
    integers += [fit.iterations]
    flags += [fit.converged]

# Reports

tables["Fit.test_terms"] = cox.test_terms("likelihood-ratio")
tables["Fit.contrast"] = cox.contrast(trial.head(2).drop("celltype"), trial[2].drop("celltype"))
tables["Fit.report"] = cox.report()
tables["CauseSpecificCoxFit.test_terms"] = by_cause.test_terms()
tables["CauseSpecificCoxFit.contrast"] = by_cause.contrast(mgus.head(2), mgus[2])
tables["CauseSpecificCoxFit.report"] = by_cause.report()
tables["univariable"] = rs.univariable(trial, y, ["karno", "celltype"], level=0.9)

groups: rs.Subgroups = rs.subgroups(trial, y, "trt", ["celltype", pl.col("age") > 60], ["karno"])
tables["Subgroups.table"] = groups.table
fits += [groups.overall]

# Expressions on an outcome

tables["Surv numbers"] = trial.select(
    y.survival(at=90),
    y.cumulative_hazard(at=90),
    y.median(),
    y.quantile(0.25),
    y.rmst(365),
    y.concordance(-pl.col("karno")),
)
tables["Surv.incidence"] = mgus.select(competing.incidence(1, at=120))
tables["Surv.logrank"] = trial.select(y.logrank(by="trt"))
tables["Surv.kaplan_meier"] = trial.select(y.kaplan_meier())
tables["Surv.nelson_aalen"] = trial.select(y.nelson_aalen())
tables["Surv.cox"] = trial.select(y.cox(["karno"]))

# Models

model: rs.CoxModel = rs.cox(trial, y, ["karno"]).model
tables["CoxModel numbers"] = trial.select(
    model.linear_predictor(),
    model.risk(),
    model.survival(at=90, given=30, unknown="null"),
    model.cumulative_hazard(at="time", beyond="last"),
    model.median(),
    model.quantile(0.25),
    model.rmst(given="time", within=365, remaining=True),
)
tables["Model.survival_interval"] = trial.select(model.survival_interval(at=90, level=0.9))
tables["Model.curves"] = model.curves(trial.head(2), [30, 90])
tables["Model.curves within"] = model.curves(trial.head(2), given="time", within=[30, 90])
tables["CoxModel.along"] = model.along(tables["split_at"].filter(id=0), pieces)
row = {"karno": 60}
optional += [model.score_row(row, at=90), model.score_row(row, given=30, within=60)]
texts += [model.to_sql(given="time", within=30, dialect="duckdb")]
floats += [float(model.predict(trial, at=[30, 90], kind="rmst", given=10).size)]
texts += [model.to_sql(at=90, dialect="postgres"), *model.columns]

parametric: rs.AftModel = aft.model_at(90)
tables["AftModel.mean"] = trial.select(parametric.mean(given="time", remaining=True))
tables["AftModel numbers"] = trial.select(
    parametric.linear_predictor(), parametric.hazard(90), parametric.density(90)
)
one_cause: rs.FineGrayModel = fine_gray.model_at(120)
tables["FineGrayModel.incidence"] = mgus.select(one_cause.incidence(120))
tables["FineGrayModel.curves"] = fine_gray.model.curves(mgus.head(2), 120)
all_causes: rs.CauseSpecificCoxModel = by_cause.model_at(120)
tables["CauseSpecificCoxModel.incidence"] = mgus.select(all_causes.incidence(120, cause=1))

compact: list[rs.CoxModel] = [model.compact([90], intervals=True), cox.model_at([90])]
with tempfile.TemporaryDirectory() as folder:
    model.save(Path(folder, "model.json"))
    loaded: list[rs.Model] = [rs.load_model(Path(folder, "model.json"))]
loaded += [rs.model_from_json(model.to_json())]

# Metrics

c: rs.Concordance = rs.concordance(trial, y, risk=model.linear_predictor(), method="uno", tau=365)
optional += [c.estimate, c.std_error, c.tau, c.lower, c.upper]
floats += [c.concordant, c.discordant, c.tied_risk, c.tied_time]
texts += [c.method]

gain: rs.ConcordanceDifference = rs.compare_concordance(trial, y, model, "age")
optional += [gain.difference, gain.std_error, gain.lower, gain.upper, gain.p_value]
floats += [gain.level, gain.first.level, gain.second.concordant]

brier: rs.BrierScore = rs.brier_score(trial, y, survival=model, at=[30, 90])
tables["BrierScore.table"] = brier.table
optional += [brier.integrated, brier.level]
tables["BrierScore.table with level"] = rs.brier_score(
    trial, y, survival=model, at=30, level=0.9
).table

auc: rs.Auc = rs.auc(trial, y, risk=model.linear_predictor(), at=[30, 90])
tables["Auc.table"] = auc.table
auc = rs.auc(mgus, competing, incidence=fine_gray.model, cause=1, at=60, level=0.95)
tables["Auc.table with level"] = auc.table

calibration: rs.Calibration = rs.calibration(trial, y, survival=model, at=30, bins=3)
tables["Calibration.table"] = calibration.table
floats += [calibration.at, calibration.level]
of_cause = rs.calibration(mgus, competing, incidence=fine_gray.model, cause=1, at=60, bins=2)
labels += [of_cause.cause or 0]

# Plots


def blank() -> Axes:
    return Figure().add_subplot()


palette = {1: "grey", 2: "navy"}
plots: list[Axes] = [
    adjusted.plot(ax=blank(), band=False),
    km.plot(ax=blank(), p_value=True, labels=["standard", "test"]),
    km.plot(ax=blank(), colors=palette, order=[2, 1], title="Survival"),
    na.plot_hazard(bandwidth=1.5, ax=blank()),
    life.plot("hazard", ax=blank()),
    npmle.plot(ax=blank()),
    incidence.plot(cause=1, at_risk=[0, 120, 240], p_value=gray, ax=blank()),
    small.plot(ax=blank()),
    small.plot_curves(trial.head(2), ax=blank()),
    small.plot_schoenfeld("karno", ax=blank()),
    small.plot_schoenfeld(["karno"], points=False, title="Drift", ax=[blank()]),
    rs.aft(trial, y).plot_over(rs.kaplan_meier(trial, y), ax=blank()),
    aft.plot(ax=blank()),
    cox.plot_effect("age", reference=60, between=(40, 80), ax=blank()),
    groups.plot(ax=blank()),
    by_cause.plot_effect("age", reference=60, ax=blank()),
    by_cause.plot(ax=blank()),
    by_cause.plot_curves(mgus.head(2), cause=1, ax=blank()),
    calibration.plot(ax=blank()),
]

# Large data

stream: rs.Stream = rs.stream(trial.lazy(), memory="100MB", reread=False)
tables["KaplanMeier.table of a stream"] = rs.kaplan_meier(stream, y, by="trt").table
query: pl.LazyFrame = stream.query
spill_dir: str | None = stream.spill_dir
integers += [stream.memory, stream.reread]

# Errors and warnings

errors: list[rs.RisksetError] = []
try:
    rs.kaplan_meier(trial, rs.Surv("tiem"))
except rs.DataError as error:
    errors.append(error)
try:
    rs.model_from_json("{}")
except rs.ModelFileError as error:
    errors.append(error)
assert len(errors) == 2

with warnings.catch_warnings():
    warnings.simplefilter("ignore", rs.ConvergenceWarning)
    warnings.simplefilter("ignore", rs.DataWarning)
    assert not rs.cox(trial.with_columns(one=1), y, ["karno", "one"], max_iter=1).converged
