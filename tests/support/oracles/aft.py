"""The accelerated failure time likelihood as it is defined, differentiated by differences."""

import math

import numpy as np

_erfc = np.vectorize(math.erfc)

# The survival and the density of z.
_STANDARD = {
    "weibull": (lambda z: np.exp(-np.exp(z)), lambda z: np.exp(z - np.exp(z))),
    "lognormal": (
        lambda z: _erfc(z / math.sqrt(2)) / 2,
        lambda z: np.exp(-z * z / 2) / math.sqrt(2 * math.pi),
    ),
    "loglogistic": (lambda z: 1 / (1 + np.exp(z)), lambda z: np.exp(z) / (1 + np.exp(z)) ** 2),
}


def row_log_likelihoods(parameters, distribution, x, lower, upper, entry):
    """`x` holds the intercept's column; `upper` is infinite for a right-censored row."""
    exponential = distribution == "exponential"
    survival, density = _STANDARD["weibull" if exponential else distribution]
    sigma = 1.0 if exponential else np.exp(parameters[-1])
    with np.errstate(all="ignore"):

        def z(time):
            return (np.log(time) - x @ parameters[: x.shape[1]]) / sigma

        inside = survival(z(np.maximum(lower, entry))) - survival(z(upper))
        chance = np.where(lower == upper, density(z(upper)) / (sigma * upper), inside)
        return np.log(chance / survival(z(entry)))


def jacobian(function, at, step=2e-3):
    """Five-point differences, with the parameter as the last axis."""

    def along(d):
        near, far = (function(at + k * d) - function(at - k * d) for k in (1, 2))
        return (8 * near - far) / (12 * step)

    return np.stack([along(d) for d in step * np.eye(len(at))], axis=-1)
