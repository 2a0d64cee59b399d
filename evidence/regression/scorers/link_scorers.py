"""Laplace's approximation for a family with a link, and a screen that is cheaper still."""

import math
from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from scipy import optimize

from evidence._types import Array
from evidence.regression.linear_model import Regression
from evidence.regression.scorers.scorer import Noise, Scorer, columns_of, quadratic
from evidence.regression.scorers.subset_fits import PriorVolume, SubsetFits

if TYPE_CHECKING:
    from evidence.regression.families.link import LinkFamily


class LinkScorer(Scorer):
    """A subclass finds the modes."""

    method, exact = "laplace", False

    def __init__(self, family: "LinkFamily", regression: Regression) -> None:
        self.family, self.regression = family, regression
        self._volume = PriorVolume(regression.coefficient_prior, regression.owner)

    @abstractmethod
    def mode(self, model: Array) -> tuple[Array, Array]:
        """Return the mode, and the Cholesky factor of the precision there."""

    def parabola(self, around: Array) -> tuple[Array, ...]:
        """Return the quadratic and linear terms of the likelihood at the mode of the model `around`."""
        x, beta = self.regression.x, np.zeros(len(self.regression.owner))
        beta[columns_of(self.regression.owner, around)] = self.mode(around)[0]
        first, second = self.family.slopes(self.family.predictor(x, beta))
        information = (x.T * second) @ x
        return information, first @ x + information @ beta

    def screen(self, models: Array, *parabola: Array) -> Array:
        """Return rough values, up to a constant, from a `parabola`."""
        prior, owner = self.regression.coefficient_prior, self.regression.owner
        pull = prior.precision @ prior.mean
        form, log_det = quadratic(parabola[0] + prior.precision, parabola[1] + pull, models, owner)
        price = np.bincount(owner + 1, pull * prior.mean)[1:]
        return (form - log_det - np.einsum("ij,j->i", models, price)) / 2 + self._volume(models)

    def draws(self, model: Array, noise: Noise, rng: np.random.Generator) -> Array:
        """Return draws from the model's Laplace fit."""
        mode, root = self.mode(model)
        return mode + np.linalg.solve(root.T, noise(len(mode) + 1)[:, 1:].T).T


class CompiledScorer(LinkScorer):
    """For the families that the compiled fit knows."""

    def __init__(self, family: "LinkFamily", regression: Regression) -> None:
        super().__init__(family, regression)
        assert family.kernel is not None
        failures = (1.0 if family.trials is None else family.trials) - family.y
        rows = np.array([family.y, failures, np.zeros(len(family.y)) if family.offset is None else family.offset])
        xt, owner = np.ascontiguousarray(regression.x.T), regression.owner
        self._fits = SubsetFits(family.kernel, xt, rows, 0.0, regression.coefficient_prior, owner, np.zeros(len(owner)))

    def __call__(self, models: Array) -> Array:
        """Return Laplace's log Z of each model."""
        return self._fits.log_z(models) + self.family.constant

    def mode(self, model: Array) -> tuple[Array, Array]:
        """Return the mode, and the Cholesky factor of the precision there."""
        return self._fits.fit(model)[1:]


class NewtonScorer(LinkScorer):
    """For any family, through its own `slopes`. It is far slower than the compiled fit."""

    def __call__(self, models: Array) -> Array:
        """Return Laplace's log Z of each model."""
        return np.array([self._fit(model)[0] for model in models])

    def mode(self, model: Array) -> tuple[Array, Array]:
        """Return the mode, and the Cholesky factor of the precision there."""
        return self._fit(model)[1:]

    def _fit(self, model: Array) -> tuple[float, Array, Array]:
        family, subset = self.family, self.regression.of(columns_of(self.regression.owner, model))
        beta = np.zeros(len(subset.names))
        if not len(beta):
            return float(family.log_likelihood(subset.x, beta[None])[0]), beta, np.zeros((0, 0))
        found = optimize.minimize(
            lambda b: -(family.log_likelihood(subset.x, b[None]) + subset.coefficient_prior.log_density(b[None]))[0],
            beta,
            jac=lambda b: -family.posterior_slopes(subset, b)[0],
            hess=lambda b: family.posterior_slopes(subset, b)[1],
            method="trust-exact",
        )
        root = np.linalg.cholesky(found.hess)
        return len(beta) * math.log(2 * math.pi) / 2 - found.fun - np.log(np.diag(root)).sum(), found.x, root
