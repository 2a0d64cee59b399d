"""A mixed model with every effect as a parameter, for the estimators' hierarchical map."""

import numpy as np

from evidence._types import Array, Batched
from evidence.numerics.densities import LOG_ROOT_TAU
from evidence.regression import learned_scale
from evidence.regression.families.family import TakesGroups
from evidence.regression.groups import LARGEST_LOG
from evidence.regression.linear_model import Regression

_CELLS = 2**15  # rows times points, at a time
_STEP = 1e-5  # of a difference in a covariance's coordinates


class AllEffects:
    """The coordinates are the coefficients, logs of the family's own parameters, the groups', log tau and the effects.

    The effects are standard normal under the prior, and so are slopes with a learned scale.
    """

    def __init__(self, regression: Regression, family: TakesGroups) -> None:
        self.regression, self._family, self._groups = regression, family, regression.groups
        sizes = len(regression.owner), len(regression.family.own), len(self._groups.names), int(regression.learns_scale)
        self._cuts, self.dim = np.cumsum(sizes), sum(sizes) + self._groups.n_effects
        self._scaled = regression.scaled
        self._offset = 0.0 if regression.family.offset is None else regression.family.offset

    def to_values(self, z: Array) -> Array:
        """Return the parameters that a result lists."""
        beta, own, coordinates, log_tau, _ = self._parts(z)
        groups = self._groups.values(coordinates, np.ones(len(z)))
        return np.hstack([beta * self._units(log_tau), np.exp(own), groups, np.exp(log_tau)])

    def log_prior(self, z: Array) -> Array:
        """Return the log density of each row."""
        beta, own, coordinates, log_tau, effects = self._parts(z)
        of_logs = learned_scale.log_prior(own, 1.0).sum(axis=1) + self._groups.log_prior(coordinates)
        of_logs += learned_scale.log_prior(log_tau, self.regression.prior_scale).sum(axis=1)
        inside = np.all(np.abs(np.hstack([own, log_tau])) < LARGEST_LOG, axis=1)
        of_effects = -np.sum(effects**2, axis=1) / 2 - effects.shape[1] * LOG_ROOT_TAU
        return np.where(inside, self.regression.coefficient_prior.log_density(beta) + of_logs + of_effects, -np.inf)

    def log_likelihood(self, z: Array) -> Array:
        """Return the log likelihood of each row."""
        return np.concatenate([self._likelihood(part, with_gradient=False)[0] for part in self._batches(z)])

    def value_and_gradient(self, z: Array) -> tuple[Array, Array]:
        """Return the log of prior times likelihood, and its gradient."""
        with np.errstate(all="ignore"):
            values, gradients = zip(
                *(self._likelihood(part, with_gradient=True) for part in self._batches(z)), strict=True
            )
            beta, own, coordinates, log_tau, effects = self._parts(z)
            parts = [
                self.regression.coefficient_prior.gradients(beta),
                1 - np.exp(2 * own),
                _differences(self._groups.log_prior, coordinates),
                1 - np.exp(2 * log_tau) / self.regression.prior_scale**2,
                -effects,
            ]
            return np.concatenate(values) + self.log_prior(z), np.concatenate(gradients) + np.hstack(parts)

    def _batches(self, z: Array) -> list[Array]:
        return np.array_split(z, max(1, min(len(z), len(z) * len(self.regression.x) // _CELLS)))

    def _parts(self, z: Array) -> list[Array]:
        beta, own, coordinates, log_tau, effects = np.split(z, self._cuts, axis=1)
        return [
            beta,
            own.clip(-LARGEST_LOG, LARGEST_LOG),
            coordinates,
            log_tau.clip(-LARGEST_LOG, LARGEST_LOG),
            effects,
        ]

    def _units(self, log_tau: Array) -> Array:
        return np.exp(log_tau.sum(axis=1)[:, None] * self._scaled)

    def _by_term(self, effects: Array) -> list[Array]:
        terms, ends = self._groups.terms, np.cumsum([term.n_groups * term.width for term in self._groups.terms])
        return [
            own.reshape(len(own), t.n_groups, t.width)
            for t, own in zip(terms, np.split(effects, ends, 1), strict=False)
        ]

    def _likelihood(self, z: Array, *, with_gradient: bool) -> tuple[Array, Array]:
        beta, own, coordinates, log_tau, standard = self._parts(z)
        groups, units, roots, pieces = (
            self._groups,
            self._units(log_tau),
            self._groups.roots(coordinates),
            self._by_term(standard),
        )
        effects = np.hstack(
            [(v @ root.mT).reshape(len(z), v.shape[1] * v.shape[2]) for v, root in zip(pieces, roots, strict=True)]
        )
        eta = (beta * units) @ self.regression.x.T + (groups.matrix @ effects.T).T + self._offset
        values, by_eta, by_own = self._family.at_predictors(eta, np.exp(own))
        if not with_gradient:
            return values, z
        by_beta, pulls = by_eta @ self.regression.x * units, self._by_term((groups.matrix.T @ by_eta.T).T)
        by_groups = []
        for (term, its), pull, v in zip(groups.split(coordinates), pulls, pieces, strict=True):
            by_groups.append(np.einsum("nkij,nij->nk", _differences(term.root, its), pull.mT @ v))
        by_tau = np.sum(by_beta * beta * self._scaled, axis=1)[:, None][:, : log_tau.shape[1]]
        by_effects = [(pull @ root).reshape(len(z), -1) for pull, root in zip(pulls, roots, strict=True)]
        return values, np.hstack([by_beta, by_own * np.exp(own), *by_groups, by_tau, *by_effects])


def _differences(function: Batched, points: Array) -> Array:
    """Return the derivatives by point and coordinate. One call serves all, since a small call is mostly overhead."""
    n, size = points.shape
    values = function((points[:, None, None] + np.multiply.outer([_STEP, -_STEP], np.eye(size))).reshape(-1, size))
    values = values.reshape(n, 2, size, *values.shape[1:])
    return (values[:, 0] - values[:, 1]) / (2 * _STEP)
