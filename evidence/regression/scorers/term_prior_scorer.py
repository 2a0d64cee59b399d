"""The evidence of the subsets of a Gaussian regression in which some terms have normal priors of their own.

Given the scale that the other terms share, it is a closed form but for a tilted chi integral.
"""

import math
from functools import cached_property

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.classical import tilted_chi
from evidence.regression import other_scales
from evidence.regression.least_squares import LeastSquares
from evidence.regression.linear_model import Regression
from evidence.regression.scorers.scorer import Noise, Scorer, columns_of, quadratic

_LEAST_UNEXPLAINED = 1e-5  # below it, the normal equations lose the digits that a mixed model's fit keeps
_ROUNDING, _CELLS, _MOST_SLOPES = 1e-5, 2**20, 200  # in log Z; models times nodes at a time
_NEGLIGIBLE = 1000.0  # in the log of a node's prior weight; strong data can overcome less


def applies(regression: Regression) -> bool:
    """Whether the priors are of this kind, and the fit is not so close that rounding would matter."""
    if not (regression.family.gaussian and regression.term_priors) or regression.groups or regression.collinear:
        return False
    prior, shared = regression.coefficient_prior, regression.shares_prior
    one_scale = np.all(prior.dof[shared] == math.inf) or len(set(prior.block[shared])) == 1
    if not one_scale or any(own.dof < math.inf for own in regression.term_priors) or regression.crowded:
        return False
    squares = LeastSquares(regression)
    return (
        squares.slope.sum() <= _MOST_SLOPES
        and squares.residual_sd**2 * squares.free > _LEAST_UNEXPLAINED * squares.total
    )


class TermPriorScorer(Scorer):
    """A trapezoid rule over the log of the shared scale."""

    method, exact = "quadrature", True

    def __init__(self, regression: Regression) -> None:
        self.regression, self._squares = regression, LeastSquares(regression)
        slopes, unit = np.flatnonzero(self._squares.slope), math.sqrt(self._squares.total)
        self._prior, self._owner = regression.coefficient_prior.of(slopes), regression.owner[slopes]
        self._shared = regression.shares_prior[slopes]
        self._gram, self._moment = self._squares.x.T @ self._squares.x, self._squares.x.T @ self._squares.y / unit
        self._pull = self._prior.precision @ self._prior.mean

    @cached_property
    def _rule(self) -> tuple[Array, Array]:
        """The logs of the scale and of their weights. The step is about the least width that a posterior can have."""
        dof = self._prior.dof[self._shared].min(initial=math.inf)
        logs, weights = other_scales.mixing(self.regression, dof, min(0.25, 1 / math.sqrt(2 * self._shared.sum() + 1)))
        kept = weights > weights.max() - _NEGLIGIBLE
        return logs[kept], special.log_softmax(weights[kept])

    def __call__(self, models: Array) -> Array:
        """Return log Z of each model."""
        return self.with_errors(models)[0]

    def with_errors(self, models: Array) -> tuple[Array, Array]:
        """Return log Z of each model, and a bound on its numerical error."""
        parts = np.array_split(models, 1 + len(models) * len(self._rule[0]) // _CELLS)
        log_z, error = np.hstack([self._integrals(part) for part in parts])
        return log_z, error

    def draws(self, model: Array, noise: Noise, rng: np.random.Generator) -> Array:
        """Return draws of the model's coefficients and residual sd, with the scale at the rule's nodes."""
        inside, squares = np.flatnonzero(model[self._owner]), self._squares
        roots = np.linalg.cholesky(self._posterior_precisions[:, inside[:, None], inside])
        fitted, pulled = np.linalg.solve(roots, np.column_stack([self._moment, self._pull])[inside]).transpose(2, 0, 1)
        log_det = 2 * np.log(np.einsum("nii->ni", roots)).sum(axis=1)
        explained, of_pull, mixed = np.sum([fitted**2, pulled**2, fitted * pulled], axis=2)
        terms, scores = self._log_terms(model[None], log_det, explained, of_pull, mixed)[0], noise(len(inside) + 1)
        node = rng.choice(len(terms), len(scores), p=special.softmax(terms))
        left = np.sqrt(1 - explained[node])
        sd = left / tilted_chi.sample(squares.free, mixed[node] / left, rng)
        slopes = fitted[node] + sd[:, None] * (pulled[node] + scores[:, 1:])
        for own in np.unique(node):
            slopes[node == own] = np.linalg.solve(roots[own].T, slopes[node == own].T).T
        unit = math.sqrt(squares.total)
        return squares.completed(columns_of(self.regression.owner, model), unit * slopes, unit * sd, scores[:, 0])

    @cached_property
    def _posterior_precisions(self) -> Array:
        """Those of the slopes at each node, in residual sds."""
        widths = np.exp(np.outer(self._rule[0], self._shared))
        return self._gram + self._prior.precision / widths[:, :, None] / widths[:, None]

    def _integrals(self, models: Array) -> Array:
        def forms(linear: Array) -> Array:
            return np.array([quadratic(own, linear, models, self._owner) for own in self._posterior_precisions]).T

        explained, log_det = forms(self._moment).transpose(1, 0, 2)
        of_pull, both = np.zeros(explained.shape), explained
        if self._pull.any():
            of_pull, both = forms(self._pull)[:, 0], forms(self._pull + self._moment)[:, 0]
        terms = self._log_terms(models, log_det, explained, of_pull, (both - of_pull - explained) / 2)
        log_z, error = special.logsumexp(terms, axis=1), np.full(len(models), _ROUNDING)
        if terms.shape[1] > 1:  # the rule's error is far below that of one with twice the step
            error += (2 * np.exp(terms[:, ::2] - log_z[:, None]).sum(axis=1) - 1) ** 2
        return np.array([log_z, error])

    def _log_terms(self, models: Array, log_det: Array, explained: Array, of_pull: Array, mixed: Array) -> Array:
        """Return the rule's terms by model and node, from the quadratic forms of the data's and the prior's pulls."""
        free, (logs, weights) = self._squares.free, self._rule
        price, volume = (part[:, None] for part in quadratic(self._prior.precision, self._pull, models, self._owner))
        n_shared = models[:, self._owner[self._shared]].sum(axis=1, keepdims=True)
        terms = (volume - log_det - free * np.log1p(-explained)) / 2 - n_shared * logs + weights
        if self._pull.any():
            tilt = mixed / np.sqrt(1 - explained)
            terms += tilted_chi.log_mean_of_many(free, tilt) + (tilt**2 + of_pull - price) / 2
        return self._squares.log_null + terms
