"""Simulate how often 95% intervals cover the truth, and how often 5% tests reject a true null.

Run as `python -m benches.coverage`. It fails unless every rate, but those that are `KNOWN` to miss,
is within one point of its aim.
With 10,000 replicates the simulation's own error is 0.22 points.
"""

import argparse
import math
import sys
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

import riskset as rs

BETA, AT, TAU = 0.5, 0.8, 1.2
SEED, MARGIN = 2024, 0.01
# Known to miss, as docs/methods/competing-risks.md explains. It does not fail the run.
KNOWN = {("coarse", "Gray's test rejects")}

# Half the population has the hazard 1, and half exp(BETA).
_RATES = (1.0, math.exp(BETA))
SURVIVAL = sum(math.exp(-rate * AT) for rate in _RATES) / 2
RMST = sum(-math.expm1(-rate * TAU) / rate for rate in _RATES) / 2

# In the studies of metrics: three equally common hazards, and that of a competing cause.
_HAZARDS, _OTHER = np.array([0.3, 0.8, 2.0]), 0.4

# What is checked, the rate that it aims at, and whether it happened in this replicate.
Check = tuple[str, float, bool]


def _cohort(rng: np.random.Generator, unit_times: np.ndarray, size: int = 1) -> pl.DataFrame:
    """Clusters of `size` share `x`, which matters, and `arm`, which does not. Nor does `side`."""
    n = len(unit_times)
    x, arm = (np.repeat(rng.integers(0, levels, n // size), size) for levels in (2, 3))
    death, censoring = unit_times * np.exp(-BETA * x), rng.uniform(0, 4, n)
    columns = {"time": np.minimum(death, censoring), "event": death <= censoring, "x": x}
    keys = {"arm": arm, "side": rng.integers(0, 2, n), "family": np.arange(n) // size}
    return pl.DataFrame(columns | keys)


def _covers(name: str, table: pl.DataFrame, truth: float) -> Check:
    lower, upper = table["lower"][0], table["upper"][0]
    return f"{name} interval covers", 0.95, lower is not None and lower <= truth <= upper


def _rejects(name: str, p_value: float | None) -> Check:
    return f"{name} rejects", 0.05, p_value is not None and p_value < 0.05


def _checks(data: pl.DataFrame, y: rs.Surv, cluster: str | None = None) -> Iterator[Check]:
    curve = rs.kaplan_meier(data, y, cluster=cluster)
    yield _covers("Kaplan-Meier", curve.at(AT), SURVIVAL)
    yield _covers("RMST", curve.rmst(TAU), RMST)
    fit = rs.cox(data, y, ["x", "side"], cluster=cluster)
    yield _covers("Cox", fit.coefficients, BETA)
    yield _rejects("Cox Wald test", fit.coefficients["p_value"][1])
    yield _rejects("Proportional-hazards test", fit.test_proportional_hazards().overall.p_value)
    yield _covers("Adjusted survival", fit.adjusted_curves("side", AT).table, SURVIVAL)
    effect = math.exp(-_RATES[0] * AT) - math.exp(-_RATES[1] * AT)
    yield _covers("Adjusted difference", fit.adjusted_curves("x", AT).differences, effect)
    weibull = rs.aft(data, y, ["x", "side"], cluster=cluster)
    yield _covers("Adjusted Weibull survival", weibull.adjusted_curves("side", AT).table, SURVIVAL)
    sides = rs.kaplan_meier(data, y, by="side", cluster=cluster)
    yield _rejects("RMST difference", sides.compare_rmst(TAU)["p_value"][0])
    yield _rejects("Log-rank", rs.logrank(data, y, "arm", cluster=cluster).p_value)


def plain(rng: np.random.Generator) -> Iterator[Check]:
    """600 independent subjects."""
    yield from _checks(_cohort(rng, rng.exponential(size=600)), rs.Surv("time", "event"))


def weighted(rng: np.random.Generator) -> Iterator[Check]:
    """A sample of 1,200 subjects that keeps all early events and 40% of the rest."""
    data = _cohort(rng, rng.exponential(size=1200))
    chance = np.where(data["event"] & (data["time"] < 0.4), 1.0, 0.4)
    sample = data.with_columns(weight=1 / chance).filter(rng.random(data.height) < chance)
    yield from _checks(sample, rs.Surv("time", "event", weights="weight"))


def clustered(rng: np.random.Generator) -> Iterator[Check]:
    """400 families of three, joined by Clayton's copula with Kendall's tau 0.5."""
    frailty = np.repeat(rng.gamma(0.5, size=400), 3)
    unit_times = np.log1p(rng.exponential(size=1200) / frailty) / 2
    yield from _checks(_cohort(rng, unit_times, 3), rs.Surv("time", "event"), "family")


def weightings(rng: np.random.Generator) -> Iterator[Check]:
    """600 independent subjects with heavily tied times, in two strata."""
    data, y = _cohort(rng, rng.exponential(size=600)), rs.Surv("tenths", "event")
    data = data.with_columns(tenths=np.ceil(10 * data["time"].to_numpy()))
    for weighting in (None, "gehan", "tarone-ware", "peto", (1, 0), (0, 1)):
        test = rs.logrank(data, y, "arm", strata="x", weighting=weighting)
        yield _rejects(f"Log-rank, weighting={weighting},", test.p_value)


def coarse(rng: np.random.Generator) -> Iterator[Check]:
    """5,000 subjects on six days, with censoring seen after each day's events.

    40% have cause 1, on any day. `x` changes only the day of the other cause, so its effect on the
    incidence of cause 1 is 0.
    """
    n, y = 5000, rs.Surv.competing("time", "cause")
    x, own = rng.integers(0, 2, n), rng.random(n) < 0.4
    day, censoring = np.where(own, rng.integers(1, 7, n), 6 - 5 * x), rng.geometric(0.25, n)
    cause = np.where(day <= censoring, 2 - own, 0)
    data = pl.DataFrame({"x": x, "time": np.minimum(day, censoring), "cause": cause})
    yield _rejects("Fine-Gray Wald test", rs.fine_gray(data, y, "x", cause=1).wald.p_value)
    yield _rejects("Gray's test", rs.gray_test(data, y, "x", cause=1).p_value)
    yield _covers("Incidence", rs.cumulative_incidence(data, y).at(3), 0.2)


def _predicted(rng: np.random.Generator, n: int, size: int = 1) -> pl.DataFrame:
    """Clusters of `size` share a hazard. For half of the rows, its `copy` is a random one.

    Another cause competes, with the hazard `_OTHER`.
    """
    rate, spare = (np.repeat(rng.choice(_HAZARDS, n // size), size) for _ in range(2))
    frailty = np.repeat(rng.gamma(0.5, size=n // size), size)
    own = np.log1p(rng.exponential(size=n) / frailty) / 2 / rate
    first, censoring = np.minimum(own, rng.exponential(1 / _OTHER, n)), rng.uniform(0, 2, n)
    cause = (first <= censoring) * np.where(first == own, 1, 2)
    columns = {"time": np.minimum(first, censoring), "cause": cause, "event": cause > 0}
    scores = {"rate": rate, "copy": np.where(rng.random(n) < 0.5, rate, spare)}
    return pl.DataFrame(columns | scores | {"family": np.arange(n) // size})


def _true_metrics(cause: int | None) -> tuple[np.ndarray, float, float, float, float]:
    """The chance of a case by `AT` at each hazard, its Brier score, AUC and C, and the copy's C."""
    total = _HAZARDS + _OTHER
    own = total if cause is None else _HAZARDS
    share, credit = own / total, (1 + np.sign(_HAZARDS[:, None] - _HAZARDS)) / 2
    cases = share * -np.expm1(-total * AT)
    pairs, both = np.outer(cases, 1 - cases), total[:, None] + total
    # The column's subject has had no case by the time of the row's.
    ordered = np.outer(cases, 1 - share) + np.outer(own, share) * -np.expm1(-both * AT) / both
    copies = (np.eye(3) + 1 / 3) / 2
    auc, c = np.average(credit, weights=pairs), np.average(credit, weights=ordered)
    of_copy = np.average(copies @ credit @ copies, weights=ordered)
    return cases, np.mean(cases * (1 - cases)), auc, c, of_copy


def _metric_checks(
    data: pl.DataFrame, weights: str | None = None, cluster: str | None = None
) -> Iterator[Check]:
    for cause, of in ((None, ""), (1, " of a cause")):
        cases, brier, auc, c, of_copy = _true_metrics(cause)
        chance = cases[np.searchsorted(_HAZARDS, data["rate"])]
        if cause is None:
            y, given = rs.Surv("time", "event", weights=weights), {"survival": 1 - chance}
        else:
            y, given = rs.Surv.competing("time", "cause", weights=weights), {"incidence": chance}
        options = {"cause": cause, "cluster": cluster, "level": 0.95}
        scores = rs.brier_score(data, y, at=AT, **given, **options)
        yield _covers(f"Brier score{of}", scores.table, brier)
        yield _covers(f"AUC{of}", rs.auc(data, y, risk="rate", at=AT, **options).table, auc)
        found = rs.compare_concordance(data, y, "rate", "copy", method="uno", tau=AT, **options)
        yield f"Uno's C{of} interval covers", 0.95, found.first.lower <= c <= found.first.upper
        covers = found.lower <= c - of_copy <= found.upper
        yield f"Difference in C{of} interval covers", 0.95, covers


def metrics(rng: np.random.Generator) -> Iterator[Check]:
    """800 independent subjects, judged by their true hazards."""
    data = _predicted(rng, 800)
    yield from _metric_checks(data)
    # Harrell's C weighs each time by the square of the chance of being uncensored then.
    total, times = _HAZARDS + _OTHER, (np.arange(2000) + 0.5) / 1000
    alive = np.exp(-np.outer(total, times)) * (1 - times / 2)
    credit = (1 + np.sign(total[:, None] - total)) / 2
    c = np.average(credit, weights=total[:, None] * alive @ alive.T)
    found = rs.concordance(data, rs.Surv("time", "event"), risk="rate")
    yield "Harrell's C interval covers", 0.95, found.lower <= c <= found.upper


def clustered_metrics(rng: np.random.Generator) -> Iterator[Check]:
    """500 families of three, joined as in `clustered`, with weights that carry no information."""
    data = _predicted(rng, 1500, 3).with_columns(weight=rng.uniform(0.5, 2, 1500))
    yield from _metric_checks(data, "weight", "family")


def reports(rng: np.random.Generator) -> Iterator[Check]:
    """900 independent subjects, and then 400 families as in `clustered`."""
    frailty = np.repeat(rng.gamma(0.5, size=400), 3)
    families = _cohort(rng, np.log1p(rng.exponential(size=1200) / frailty) / 2, 3)
    subjects, y = _cohort(rng, rng.exponential(size=900)), rs.Surv("time", "event")
    terms, pair = ["x", rs.categorical("arm")], ({"x": 1, "arm": 1}, {"x": 0, "arm": 2})
    for kind, data, cluster in (("", subjects, None), ("clustered ", families, "family")):
        fit, weibull = (regress(data, y, terms, cluster=cluster) for regress in (rs.cox, rs.aft))
        yield _covers(f"Cox {kind}contrast", fit.contrast(*pair), BETA)
        yield _covers(f"Weibull {kind}contrast", weibull.contrast(*pair), -BETA)
        yield _rejects(f"Wald test of a {kind}term", fit.test_terms()["p_value"][1])
        if cluster is None:
            test = fit.test_terms("likelihood-ratio")
            yield _rejects("Likelihood-ratio test of a term", test["p_value"][1])
        table = rs.subgroups(data, y, "x", "arm", cluster=cluster).table
        yield _covers(f"A {kind}subgroup's", table, math.exp(BETA))
        yield _rejects(f"Test of {kind}interaction", table["p_interaction"][0])


STUDIES: dict[str, Callable[[np.random.Generator], Iterator[Check]]] = {
    study.__name__: study
    for study in (
        plain,
        weighted,
        clustered,
        weightings,
        coarse,
        metrics,
        clustered_metrics,
        reports,
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10_000)
    parser.add_argument("--study", choices=list(STUDIES), action="append")
    arguments = parser.parse_args()
    print("| Study | Check | Aim | Rate | |\n|---|---|---|---|---|")
    failed = False
    for name in arguments.study or STUDIES:
        rng = np.random.default_rng([SEED, list(STUDIES).index(name)])
        hits: Counter[tuple[str, float]] = Counter()
        for _ in range(arguments.replicates):
            hits.update({(check, aim): int(hit) for check, aim, hit in STUDIES[name](rng)})
        for (check, aim), count in hits.items():
            rate = count / arguments.replicates
            missed = round(abs(rate - aim), 9) > MARGIN
            failed |= missed and (name, check) not in KNOWN
            print(f"| {name} | {check} | {aim:.0%} | {rate:.2%} | {'MISSED' if missed else 'ok'} |")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
