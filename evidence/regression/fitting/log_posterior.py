"""A smooth regression's log posterior with its derivatives, in centred coordinates."""

import math

import numpy as np

from evidence._types import Array
from evidence.regression.block_prior import CoefficientPrior
from evidence.regression.families.likelihood import Likelihood
from evidence.regression.fitting.coordinates import Coordinates
from evidence.regression.fitting.parabolas import Parabola, made_concave
from evidence.regression.linear_model import Regression


class LogPosterior:
    """All but the prior of the `left_out` coefficients, which by default are those with a learned scale."""

    def __init__(self, regression: Regression, likelihood: Likelihood, left_out: Array | None = None) -> None:
        self.regression, self.likelihood = regression, likelihood
        slope = regression.coefficient_owner != -1
        inside = ~regression.scaled
        if left_out is not None:
            inside[left_out] = False
        self.left_out, self._inside = np.flatnonzero(~inside), np.flatnonzero(inside)
        self._prior = self._prior_of(self._inside)
        ordered = int(np.sum(~slope)) * regression.family.ordered
        self.coordinates = Coordinates(len(slope), ordered, len(likelihood.start) - len(slope), self.left_out)
        self._orders = 0.0 if regression.flat.any() else math.lgamma(ordered + 1)

    def _prior_of(self, coefficients: Array) -> CoefficientPrior:
        return self.regression.coefficient_prior.of(coefficients)

    def log_prior(self, points: Array) -> Array:
        """Return the log prior at rows of the parameters."""
        size, own = self.coordinates.size, self.coordinates.own
        of_own = self.likelihood.own_prior.log_density(points[:, size : size + own]).sum(axis=1) if own else 0.0
        return self._prior.log_density(points[:, self._inside]) + self._orders + of_own

    def values(self, centred: Array) -> Array:
        """Return the log density at each row."""
        points = self.coordinates.natural(centred)
        return self.likelihood.values(points) + self.log_prior(points) + centred[:, self.coordinates.logs].sum(axis=1)

    def value(self, centred: Array) -> float:
        """Return it at one point."""
        return float(self.values(centred[None])[0])

    def gradients(self, centred: Array) -> Array:
        """Return its gradient at each row."""
        coordinates, points = self.coordinates, self.coordinates.natural(centred)
        found, ordered, logs = self.likelihood.gradients(points), coordinates.ordered, coordinates.logs
        found[:, self._inside] += self._prior.gradients(points[:, self._inside])
        found[:, coordinates.size :] += self.likelihood.own_prior.slopes(points[:, coordinates.size :])[0]
        found[:, :ordered] = found[:, :ordered] @ coordinates.sums
        found[:, logs] = found[:, logs] * np.exp(centred[:, logs]) + 1
        return found

    def slopes(self, centred: Array) -> tuple[Array, Array]:
        """Return its gradient, and minus its Hessian."""
        coordinates, inside = self.coordinates, self._inside
        point, own = coordinates.natural(centred[None])[0], np.arange(coordinates.size, len(centred))
        gradient, information = self.likelihood.slopes(point)
        pull, precision = self._prior.slopes(point[inside])
        gradient[inside] += pull
        information[inside[:, None], inside] += precision
        if len(logs := coordinates.logs):
            pull, precision = self.likelihood.own_prior.slopes(point[own])
            gradient[own] += pull
            information[own, own] += precision
            jacobian = coordinates.jacobian(centred)
            gradient = gradient @ jacobian
            information = jacobian.T @ information @ jacobian
            information[logs, logs] -= gradient[logs]
            gradient[logs] += 1
        return gradient, information

    def parabola(self, centred: Array, value: float) -> Parabola:
        """Return a concave parabola through a point. At a smooth mode it is the true one."""
        gradient, information = self.slopes(centred)
        logs = self.coordinates.logs
        information[logs, logs] += gradient[logs].clip(0)
        if not self.likelihood.concave or not self._prior.is_normal:
            information = made_concave(information)
        return Parabola.at(centred, value, gradient, information)
