"""The evidence of a Gaussian linear model: a closed form, or one integral over g."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from evidence._types import Array

_NODES = np.linspace(-1, 1, 161)
_CHUNK = 4096


class Conjugate(ABC):
    """A prior under which the coefficients and the variance integrate out.

    `free` is the number of rows less the intercept. For each model, `size` counts the slopes, `unexplained` is
    1 - R^2, and `log_det` is that of the Gram matrix. The last two include the prior's precision if `ridge`.
    """

    method: ClassVar[str] = "closed form"
    ridge: ClassVar[bool] = False
    finite_at_a_perfect_fit: ClassVar[bool] = True

    @abstractmethod
    def log_bf(self, free: int, size: Array, unexplained: Array, log_det: Array) -> tuple[Array, Array]:
        """Return each model's log Bayes factor against the null, and the error of any quadrature."""

    @abstractmethod
    def shrinkage(self, free: int, size: int, unexplained: float, n: int, rng: np.random.Generator) -> Array:
        """Return `n` posterior draws of the factor that multiplies one model's fitted slopes."""


@dataclass(frozen=True)
class Ridge(Conjugate):
    """Independent normal slopes, with `scale` in units of the residual sd."""

    scale: float
    ridge = True

    def log_bf(self, free: int, size: Array, unexplained: Array, log_det: Array) -> tuple[Array, Array]:
        """Return the closed form."""
        return (size * math.log(1 / self.scale**2) - log_det - free * np.log(unexplained)) / 2, np.zeros(len(size))

    def shrinkage(self, free: int, size: int, unexplained: float, n: int, rng: np.random.Generator) -> Array:
        """Return ones: the fit is shrunk already."""
        return np.ones(n)


@dataclass(frozen=True)
class FixedG(Conjugate):
    """Zellner's prior."""

    g: float

    def log_bf(self, free: int, size: Array, unexplained: Array, log_det: Array) -> tuple[Array, Array]:
        """Return the closed form."""
        return _log_bf_given_g(free, size, unexplained, self.g), np.zeros(len(size))

    def shrinkage(self, free: int, size: int, unexplained: float, n: int, rng: np.random.Generator) -> Array:
        """Return g / (1 + g)."""
        return np.full(n, self.g / (1 + self.g))


@dataclass(frozen=True)
class RandomG(Conjugate):
    """Zellner and Siow's prior: g is InverseGamma(1/2, typical / 2)."""

    typical: float
    method = "quadrature"
    finite_at_a_perfect_fit = False

    def log_bf(self, free: int, size: Array, unexplained: Array, log_det: Array) -> tuple[Array, Array]:
        """Return the integral over g."""
        return _log_bf_zellner_siow(free, size, unexplained, self.typical)

    def shrinkage(self, free: int, size: int, unexplained: float, n: int, rng: np.random.Generator) -> Array:
        """Return g / (1 + g) at nodes drawn by their weight."""
        nodes, terms = _over_g(free, np.array([size]), np.array([unexplained]), self.typical)
        g = rng.choice(nodes[0], n, p=special.softmax(terms[0]))
        return g / (1 + g)


def _log_bf_given_g(free: int, size: Array, unexplained: Array, g: Array | float) -> Array:
    """Return the log Bayes factor against the null. `unexplained` is 1 - R^2, and `free` is n less the intercept."""
    return (free - size) / 2 * np.log1p(g) - free / 2 * np.log1p(g * unexplained)


def _over_g(free: int, size: Array, unexplained: Array, typical: float) -> tuple[Array, Array]:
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
    return g, _log_bf_given_g(free, size, unexplained, g) + log_prior + np.log(step)


def _log_bf_zellner_siow(free: int, size: Array, unexplained: Array, typical: float) -> tuple[Array, Array]:
    """Return each model's log Bayes factor, and the change when every other node is left out."""
    value, error = np.zeros((2, len(size)))
    for start in range(0, len(size), _CHUNK):
        part = slice(start, start + _CHUNK)
        terms = _over_g(free, size[part], unexplained[part], typical)[1]
        top = terms.max(axis=1)
        terms = np.exp(np.maximum(terms - top[:, None], -700))
        total = terms.sum(axis=1)
        value[part], error[part] = top + np.log(total), np.abs(2 * terms[:, ::2].sum(axis=1) / total - 1)
    return value * (size > 0), error * (size > 0)
