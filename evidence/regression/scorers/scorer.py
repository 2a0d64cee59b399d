"""What a selection asks of a scorer. A model is a row of booleans, one a term."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from evidence._types import Array
from evidence.regression.block_prior import FLAT, CoefficientPrior
from evidence.regression.engine import Engine
from evidence.regression.linear_model import Regression

Noise = Callable[[int], Array]  # gives standard normal rows of a given length


class Scorer(ABC):
    """Values that are not `exact` get corrected by Monte Carlo estimates of the models that matter."""

    regression: Regression
    method: str
    exact: bool
    few = 64  # so few models are all estimated
    costly = False  # whether a fit costs so much that a selection should make fewer

    @abstractmethod
    def __call__(self, models: Array) -> Array:
        """Return log Z of each model."""

    def with_errors(self, models: Array) -> tuple[Array, Array]:
        """Return log Z of each model, and a bound on its numerical error."""
        return self(models), np.zeros(len(models))

    def parabola(self, around: Array) -> tuple[Array, ...]:
        """Return what `screen` needs to know of the likelihood at the mode of the model `around`."""
        return ()

    def screen(self, models: Array, *parabola: Array) -> Array:
        """Return rough values, up to a constant."""
        return self(models)

    def engine(self, columns: Array) -> Engine:
        """Return the engine of the model with these columns."""
        return Engine(self.regression.of(columns))

    @abstractmethod
    def draws(self, model: Array, noise: Noise, rng: np.random.Generator) -> Array:
        """Return draws of the model's coefficients and of the other parameters, one for each row of `noise`."""

    def effects(self, model: Array, draws: Array, rng: np.random.Generator) -> Array:
        """Return the groups' effects, given rows of the model's parameters."""
        return np.empty((len(draws), 0))


def columns_of(owner: Array, model: Array) -> Array:
    """Return the design columns of a model."""
    return np.flatnonzero((owner == -1) | model[owner])


def quadratic(a: Array, b: Array, models: Array, owner: Array) -> tuple[Array, Array]:
    """Return b' inv(a) b and log det a, over each model's columns."""
    from evidence.regression.scorers import _subset_kernels

    form, log_det = np.empty((2, len(models)))
    _subset_kernels.quadratic(np.ascontiguousarray(a), b.copy(), np.ascontiguousarray(models), owner, form, log_det)
    return form, log_det


class PriorVolume:
    """Half the log determinant of the prior's precision, over each model's columns."""

    def __init__(self, prior: CoefficientPrior, owner: Array) -> None:
        self._proper, self._mean, self._owner = prior.precision + np.diag(prior.block == FLAT), prior.mean, owner
        diagonal, self._by_term = np.diag(self._proper), None
        if np.count_nonzero(self._proper) == len(diagonal):  # then each term has a share of its own in the determinant
            self._by_term = np.bincount(owner + 1, np.log(diagonal) / 2)

    def __call__(self, models: Array) -> Array:
        """Return the volume of each model."""
        if self._by_term is not None:
            return (models * self._by_term[1:]).sum(axis=1) + self._by_term[0]
        return quadratic(self._proper, self._mean, models, self._owner)[1] / 2


def screened(models: Array, information: Array, linear: Array, prior: CoefficientPrior, owner: Array) -> Array:
    """Return the integral of a parabola under each model's prior, taken to be normal, up to a constant."""
    pull = prior.precision @ prior.mean
    form, log_det = quadratic(information + prior.precision, linear + pull, models, owner)
    price = np.bincount(owner + 1, pull * prior.mean)[1:]
    return (form - log_det - np.einsum("ij,j->i", models, price)) / 2 + PriorVolume(prior, owner)(models)
