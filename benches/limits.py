"""For each job, the work that sets its floor and the memory that riskset may use."""

from dataclasses import dataclass

from benches.jobs import Estimator, Job
from benches.machine import Work, cores

_EVALUATIONS = 4
_CURVE_ROW_BYTES = 8 * 8

EXPLANATION = f"""\
The floor is the longer of a job's bytes and its multiply-adds at those rates. Sorting, `exp`,
`log` and page faults are not counted, so jobs that must sort stay well above it.

- Bytes: each column used is read once (8 bytes a value, 1 bit for the event), and a curve's eight
  columns are written for each distinct time. A regression reads its columns once for each of
  {_EVALUATIONS} evaluations of the likelihood.
- Multiply-adds, for each evaluation with k coefficients: 2k a row for the linear predictor and the
  score, and k(k + 1)/2 a row for the information. Cox adds k(k + 1)/2 for each event time.

Memory is the peak resident size during the first call, beyond the input, result included. Limits:

- Cox on whole days: 32 bytes a row, plus 3(p + 1) sums for each time, for each core and the total.
- Kaplan-Meier and log-rank on whole days: under 1 byte a row, which leaves no per-row storage.
- Otherwise: one copy of the covariates, 64 bytes a row, and the table of a curve."""


@dataclass(frozen=True)
class Limits:
    work: Work
    memory_bytes: float


def limits(job: Job) -> Limits:
    data = job.cohort()
    times = data["time"].n_unique()
    event_times = data["time"].filter(data["event"]).n_unique()
    return Limits(_work(job, times, event_times), _memory_bytes(job, times))


def _work(job: Job, times: int, event_times: int) -> Work:
    outcome = job.rows * (8 + 1 / 8 + 8 * job.entry)
    if job.estimator is Estimator.KAPLAN_MEIER:
        return Work(outcome + times * _CURVE_ROW_BYTES)
    if not job.is_regression:
        return Work(outcome + 8 * job.rows)  # The group or the risk.
    is_cox = job.estimator is Estimator.COX
    k = job.p if is_cox else job.p + 2  # The intercept and the scale.
    triangle = k * (k + 1) / 2
    multiply_adds = job.rows * (2 * k + triangle) + is_cox * event_times * triangle
    return Work(_EVALUATIONS * (outcome + 8 * job.p * job.rows), _EVALUATIONS * multiply_adds)


def _memory_bytes(job: Job, times: int) -> float:
    match job.estimator:
        case Estimator.COX if job.tied:
            return 32 * job.rows + 8 * 3 * (job.p + 1) * times * (cores() + 1)
        case Estimator.KAPLAN_MEIER | Estimator.LOGRANK if job.tied:
            return job.rows
        case Estimator.COX | Estimator.WEIBULL:
            return (8 * job.p + 64) * job.rows
        case Estimator.CONCORDANCE:
            return (8 + 64) * job.rows
        case Estimator.KAPLAN_MEIER:
            return 64 * job.rows + times * _CURVE_ROW_BYTES
        case _:
            return 64 * job.rows
