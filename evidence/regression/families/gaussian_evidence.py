"""The evidence of a Gaussian linear model: a closed form, or one integral over g."""

import math

import numpy as np
from scipy import special

from evidence._types import Array

_NODES = np.linspace(-1, 1, 161)
_CHUNK = 4096


def log_null(n: int, intercept: bool, total: float) -> float:
    """Return the log evidence with no predictor, for a flat intercept and p(variance) = 1 / variance."""
    free = n - intercept
    return float(special.gammaln(free / 2) - free / 2 * math.log(math.pi * total) - intercept * math.log(n) / 2)


def log_bf_given_g(free: int, size: Array, unexplained: Array, g: Array | float) -> Array:
    """Return the log Bayes factor against the null. `unexplained` is 1 - R^2, and `free` is n less the intercept."""
    return (free - size) / 2 * np.log1p(g) - free / 2 * np.log1p(g * unexplained)


def over_g(free: int, size: Array, unexplained: Array, typical: float) -> tuple[Array, Array]:
    """Return nodes g, one row a model, and the log terms that sum to its Zellner-Siow Bayes factor.

    g is InverseGamma(1/2, typical / 2). The rule is the trapezoid in a stretched log g, centred on the peak,
    which converges geometrically for such a smooth integrand.
    """
    size, unexplained = size[:, None], unexplained[:, None]
    low, high = np.full(size.shape, -60.0), np.full(size.shape, 120.0)
    for _ in range(14):
        middle = (low + high) / 2
        g = np.exp(middle)
        rising = (free - size) * g / (1 + g) - free * g * unexplained / (1 + g * unexplained) + typical / g > 1
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    width, reach = np.sqrt(2 / (size + 1)), 4.2
    log_g = (low + high) / 2 + width * np.sinh(reach * _NODES)
    g = np.exp(log_g)
    step = width * reach * np.cosh(reach * _NODES) * (_NODES[1] - _NODES[0])
    log_prior = (math.log(typical / (2 * math.pi)) - log_g - typical / g) / 2
    return g, log_bf_given_g(free, size, unexplained, g) + log_prior + np.log(step)


def log_bf_zellner_siow(free: int, size: Array, unexplained: Array, typical: float) -> tuple[Array, Array]:
    """Return each model's log Bayes factor, and the change when every other node is left out."""
    value, error = np.zeros((2, len(size)))
    for start in range(0, len(size), _CHUNK):
        part = slice(start, start + _CHUNK)
        terms = over_g(free, size[part], unexplained[part], typical)[1]
        top = terms.max(axis=1)
        terms = np.exp(np.maximum(terms - top[:, None], -700))
        total = terms.sum(axis=1)
        value[part], error[part] = top + np.log(total), np.abs(2 * terms[:, ::2].sum(axis=1) / total - 1)
    return value * (size > 0), error * (size > 0)
