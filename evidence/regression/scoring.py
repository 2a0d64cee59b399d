"""Cheap values of log Z for many subsets of one regression: exact, by Laplace, or by a quadratic screen."""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg, special

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.regression.block_prior import FLAT
from evidence.regression.coefficient_priors import Cauchy, GPrior, Normal, StudentT
from evidence.regression.families import gaussian_evidence
from evidence.regression.linear_model import Regression


def scorer_for(regression: Regression) -> "Exact | Laplace":
    """Return the best scorer that the family and the prior allow."""
    if regression.family is None:
        regression.refuse_perfect_fit()
        if not isinstance(regression.prior, StudentT | Cauchy):
            return Exact(regression)
    return Laplace(regression)


def columns_of(owner: Array, model: Array) -> Array:
    """Return the design columns of a model."""
    return np.flatnonzero((owner == -1) | model[owner])


def _quadratic(a: Array, b: Array, models: Array, owner: Array) -> tuple[Array, Array]:
    from evidence.regression import _subset_kernels

    form, log_det = np.empty((2, len(models)))
    _subset_kernels.quadratic(np.ascontiguousarray(a), b.copy(), np.ascontiguousarray(models), owner, form, log_det)
    return form, log_det


class Exact:
    """The Gaussian family under a normal prior or a g-prior."""

    def __init__(self, regression: Regression) -> None:
        self.regression = regression
        x, y = regression.centred
        self._slope = regression.owner != -1
        self._precision = regression.coefficient_prior.precision[np.ix_(self._slope, self._slope)]
        self._ridge = isinstance(regression.prior, Normal | StudentT | Cauchy)
        self._gram, self._moment, self._total = x.T @ x + self._ridge * self._precision, x.T @ y, float(y @ y)
        spread = np.sqrt(np.diag(self._gram))
        if np.linalg.eigvalsh(self._gram / spread / spread[:, None])[0] < 1e-12:
            raise EvidenceError(
                f"The columns {', '.join(regression.names[:12])} are collinear at this scale. Standardise them."
            )
        self._free = len(regression.y) - regression.intercept
        self._owner = regression.owner[self._slope]
        self._null = gaussian_evidence.log_null(len(regression.y), regression.intercept, self._total)
        self.method = "closed form" if self._ridge or isinstance(regression.prior, GPrior) else "quadrature"

    def __call__(self, models: Array) -> Array:
        """Return log Z of each model."""
        return self.with_errors(models)[0]

    def with_errors(self, models: Array) -> tuple[Array, Array]:
        """Return log Z of each model, and a bound on its numerical error."""
        form, log_det = _quadratic(self._gram, self._moment, models, self._owner)
        unexplained = np.maximum(1 - form / self._total, 1e-16)
        size = np.einsum("ij,j->i", models, np.bincount(self._owner, minlength=models.shape[1]))
        error = 1e-15 * self._free / unexplained
        if self._ridge:
            log_bf = (size * math.log(self._precision[0, 0]) - log_det - self._free * np.log(unexplained)) / 2
        elif self.method == "closed form":
            log_bf = gaussian_evidence.log_bf_given_g(self._free, size, unexplained, self.regression.typical_g)
        else:
            log_bf, change = gaussian_evidence.log_bf_zellner_siow(
                self._free, size, unexplained, self.regression.typical_g
            )
            error = np.hypot(error, change)
        return self._null + log_bf, error

    def draws(self, model: Array, noise: Callable[[int], Array], rng: np.random.Generator) -> Array:
        """Return draws of the model's coefficients, one for each row of ``noise(dim)``."""
        regression, inside = self.regression, np.flatnonzero(model[self._owner])
        scores = noise(len(inside) + 1)
        root = np.linalg.cholesky(self._gram[np.ix_(inside, inside)])
        projected = np.linalg.solve(root, self._moment[inside])
        explained, kept = projected @ projected, np.ones(len(scores))
        if not self._ridge:
            g = np.full(len(scores), regression.typical_g)
            if self.method == "quadrature":
                left = np.array([max(1 - explained / self._total, 1e-16)])
                nodes, terms = gaussian_evidence.over_g(self._free, np.array([len(inside)]), left, regression.typical_g)
                g = rng.choice(nodes[0], len(scores), p=special.softmax(terms[0]))
            kept = g / (1 + g)
        sd = np.sqrt(np.maximum(self._total - kept * explained, 0) / rng.chisquare(self._free, len(scores)))
        latent = kept[:, None] * projected + (sd * np.sqrt(kept))[:, None] * scores[:, 1:]
        return _with_intercept(regression, model, np.linalg.solve(root.T, latent.T).T, sd, scores[:, 0])


class Laplace:
    """Laplace's approximation, and a screen that is cheaper still.

    A Gaussian model is fitted in its coefficients over the residual sd, and one over that sd. In those terms it
    is a regression of zero on the predictors and minus the response.
    """

    method = "laplace"

    def __init__(self, regression: Regression) -> None:
        from evidence.regression import _subset_kernels as kernels

        self.regression = regression
        family, prior, self._owner = regression.family, regression.coefficient_prior, regression.owner
        self._mean, self._precision, self._block, self._dof = prior.mean, prior.precision, prior.block, prior.dof
        if family is None:
            (x, y), n, slope = regression.centred, len(regression.y), regression.owner != -1
            free, norm, prior = n - regression.intercept, np.linalg.norm(y), prior.of(np.flatnonzero(slope))
            self._owner, self._block = np.r_[self._owner[slope], -1], np.r_[prior.block, FLAT]
            self._mean, self._precision = np.r_[prior.mean, 0], linalg.block_diag(prior.precision, 0.0)
            self._data = (kernels.SQUARES, np.vstack([x.T, -y / norm]).copy(), np.zeros((3, len(y))), free - 1.0)
            self._constant = math.log(2) - free * math.log(norm * math.sqrt(2 * math.pi))
            self._constant -= regression.intercept * math.log(n) / 2
            self._start = np.r_[prior.mean, math.sqrt(free)]
        else:
            code = {"logistic": kernels.LOGISTIC, "probit": kernels.PROBIT, "poisson": kernels.POISSON}[family.name]
            failures = (1.0 if family.trials is None else family.trials) - family.y
            rows = np.array([family.y, failures, np.zeros(len(family.y)) if family.offset is None else family.offset])
            self._data = (code, np.ascontiguousarray(regression.x.T), rows, 0.0)
            self._constant, self._start = family.constant, np.zeros(len(self._owner))
        self._block = np.where(self._block == FLAT, FLAT, np.unique(self._block, return_inverse=True)[1])
        self._proper = self._precision + np.diag(self._block == FLAT)
        diagonal, self._volumes = np.diag(self._proper), None
        if np.count_nonzero(self._proper) == len(diagonal):  # then each term has a share of its own in the determinant
            self._volumes = np.bincount(self._owner + 1, np.log(diagonal) / 2)
        self._kernel = kernels.laplace
        empty = np.zeros(self._owner.max() + 1, bool)
        self._start[self._owner == -1] = self._fit(empty)[1]

    def __call__(self, models: Array) -> Array:
        """Return Laplace's log Z of each model."""
        return np.array([self._fit(model)[0] for model in models]) + self._prior_volume(models) + self._constant

    def parabola(self, around: Array) -> tuple[Array, ...]:
        """Return the quadratic and linear terms of the likelihood at the mode of the model `around`."""
        regression = self.regression
        if regression.family is None:
            return ()
        beta = np.zeros(len(self._owner))
        beta[columns_of(self._owner, around)] = self._fit(around)[1]
        first, second = regression.family.slopes(regression.family.predictor(regression.x, beta))
        information = (regression.x.T * second) @ regression.x
        return information, first @ regression.x + information @ beta

    def screen(self, models: Array, *parabola: Array) -> Array:
        """Return rough values, up to a constant, from a `parabola`."""
        if not parabola:
            return Exact(self.regression)(models)
        pull = self._precision @ self._mean
        form, log_det = _quadratic(parabola[0] + self._precision, parabola[1] + pull, models, self._owner)
        price = np.bincount(self._owner + 1, pull * self._mean)[1:]
        return (form - log_det - np.einsum("ij,j->i", models, price)) / 2 + self._prior_volume(models)

    def draws(self, model: Array, noise: Callable[[int], Array], rng: np.random.Generator) -> Array:
        """Return draws from the model's Laplace fit, one for each row of ``noise(dim)``."""
        _, mode, root = self._fit(model)
        scores = noise(len(mode) + 1)
        beta = mode + np.linalg.solve(root.T, scores[:, 1:].T).T
        if self.regression.family is not None:
            return beta
        sd = np.linalg.norm(self.regression.centred[1]) / np.maximum(beta[:, -1], 0.1 * mode[-1])
        return _with_intercept(self.regression, model, beta[:, :-1] * sd[:, None], sd, scores[:, 0])

    def _prior_volume(self, models: Array) -> Array:
        if self._volumes is not None:
            return (models * self._volumes[1:]).sum(axis=1) + self._volumes[0]
        return _quadratic(self._proper, self._mean, models, self._owner)[1] / 2

    def _fit(self, model: Array) -> tuple[float, Array, Array]:
        columns = columns_of(self._owner, model)
        beta, root = self._start[columns], np.zeros((len(columns), len(columns)))
        value = self._kernel(*self._data, self._precision, self._mean, self._block, self._dof, columns, beta, root)
        return value, beta, root


def _with_intercept(regression: Regression, model: Array, slopes: Array, sd: Array, score: Array) -> Array:
    """Add the Gaussian model's intercept, which is normal given the rest."""
    if not regression.intercept:
        return slopes
    means = regression.column_means[columns_of(regression.owner, model)[1:]]
    return np.column_stack([regression.y.mean() - slopes @ means + sd * score / math.sqrt(len(regression.y)), slopes])
