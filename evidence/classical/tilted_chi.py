"""A chi variable R whose density is multiplied by exp(pull R).

One over a residual sd has this law wherever an effect is stated in units of that sd.
"""

import math

import numpy as np
from scipy import interpolate, special

from evidence._types import Array

_NODES = np.sinh(np.linspace(-4.2, 4.2, 121))
_KNOTS_PER_UNIT = 24


def peak(dof: float, pull: Array) -> Array:
    """Return the R at which the density of log R is highest."""
    root = np.hypot(pull, 2 * math.sqrt(dof))
    return np.where(pull > 0, (pull + root) / 2, 2 * dof / (root + np.abs(pull)))


def log_mean(dof: float, pull: Array) -> Array:
    """Return the log mean of exp(pull R - pull^2 / 2). SciPy's noncentral t underflows where this does not."""
    top = peak(dof, pull)
    spacing = np.log(np.arcsinh(_NODES[61]) / np.sqrt(dof + top**2))
    constant = (1 - dof / 2) * math.log(2) - math.lgamma(dof / 2)
    return special.logsumexp(_log_terms(dof, pull), axis=1) + spacing + constant


def log_mean_of_many(dof: float, pull: Array) -> Array:
    """Return `log_mean` for an array of any shape. What its peak leaves of it is smooth, so a short table serves."""

    def at_the_peak(pull: Array) -> Array:
        top = peak(dof, pull)
        return dof * np.log(top / math.sqrt(dof)) - ((top - pull) ** 2 - dof) / 2

    places = np.arcsinh(pull / math.sqrt(dof))
    end = np.abs(places).max(initial=0) + 0.2
    knots = np.linspace(-end, end, 9 + int(2 * end * _KNOTS_PER_UNIT))
    known = math.sqrt(dof) * np.sinh(knots)
    rest = interpolate.make_interp_spline(knots, log_mean(dof, known) - at_the_peak(known), k=5)
    return at_the_peak(pull) + rest(places)


def sample(dof: float, pull: Array, rng: np.random.Generator) -> Array:
    """Return one draw for each pull: a cell of the rule by its weight, and a point within it."""
    cumulative = np.cumsum(special.softmax(_log_terms(dof, pull), axis=1), axis=1)
    cell = np.sum(cumulative < rng.random((len(pull), 1)), axis=1)
    node, top = np.interp(cell + rng.random(len(pull)) - 0.5, np.arange(len(_NODES)), _NODES), peak(dof, pull)
    return top * np.exp(node / np.sqrt(dof + top**2))


def _log_terms(dof: float, pull: Array) -> Array:
    """Return the terms of a trapezoid rule in log R, one row for each pull."""
    top = peak(dof, pull)[:, None]
    step = _NODES / np.sqrt(dof + top**2)
    return dof * (np.log(top) + step) - (top * np.exp(step) - pull[:, None]) ** 2 / 2 + np.log(np.hypot(1, _NODES))
