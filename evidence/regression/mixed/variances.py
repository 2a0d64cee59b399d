"""A linear model as a function of its variances alone, with the coefficients and the effects integrated out."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg, special

from evidence._types import Array
from evidence.classical import tilted_chi
from evidence.numerics.densities import LOG_ROOT_TAU
from evidence.regression.block_prior import FLAT
from evidence.regression.groups import LARGEST_LOG
from evidence.regression.linear_model import Regression
from evidence.regression.mixed import precise_sums
from evidence.regression.mixed.sums import Factor, Sums, solved
from evidence.regression.scale_priors import Folded, InverseChi


class Variances:
    """The coordinates are those of the group terms, and then the log scale of each block of the prior that has one.

    Every prior on the coefficients is normal given those. The residual sd is integrated out too, unless the weights are
    the precisions themselves, as in the working model of another family.
    """

    def __init__(self, regression: Regression, y: Array, weight: Array, *, known_sd: bool) -> None:
        prior, self.regression, self.groups, self.known_sd = (
            regression.coefficient_prior,
            regression,
            regression.groups,
            known_sd,
        )
        self.flat = prior.block == FLAT
        root = np.linalg.cholesky(prior.precision + np.diag(self.flat))
        self._unit = linalg.solve_triangular(root, np.eye(len(root)), lower=True)
        # In the Gaussian family a prior's mean is in residual sds, so it cannot be taken off the response.
        self._pull = root.T @ prior.mean if prior.mean.any() and not known_sd else None
        self._mean = prior.mean * known_sd + self.flat * (weight @ y / weight.sum())  # centring saves digits
        data = self.groups, regression.x @ self._unit.T, y - regression.x @ self._mean, weight
        self.sums = Sums(*data)
        if not known_sd and precise_sums.needed(self.sums, weight.sum()):
            self.sums = precise_sums.PreciseSums(*data)
        heavy = prior.block_dof < math.inf
        self._members = prior.members[:, heavy] > 0
        self._scale_priors: list[Folded] = [InverseChi(1.0, dof) for dof in prior.block_dof[heavy].tolist()]
        if regression.learns_scale:
            self._members = np.column_stack([self._members, regression.scaled])
            self._scale_priors.append(Folded(regression.prior_scale))
        self.unbounded = self.flat | self._members.any(axis=1)  # the coefficients that no fixed scale holds back
        self.first_scale, self.free = len(self.groups.names), regression.n_rows - int(self.flat.sum())
        self.start = np.r_[self.groups.start, [math.log(own.scale * 0.8) for own in self._scale_priors]]
        seen = regression.family.response
        self._constant = int(self.flat.sum()) * LOG_ROOT_TAU
        if not known_sd:
            self._constant = float(special.gammaln(self.free / 2)) - self.free / 2 * math.log(math.pi)
            self._constant += 0.0 if seen.precision is None else float(seen.times @ np.log(seen.precision)) / 2

    def log_prior(self, coordinates: Array) -> Array:
        """Return the log density of each row."""
        logs = coordinates[:, self.first_scale :].clip(-LARGEST_LOG, LARGEST_LOG)
        own = np.where(np.abs(logs) < LARGEST_LOG, logs, -np.inf)
        for prior in set(self._scale_priors):
            alike = [other == prior for other in self._scale_priors]
            own[:, alike] += prior.log_density(np.exp(logs[:, alike]))
        return self.groups.log_prior(coordinates[:, : self.first_scale]) + own.sum(axis=1)

    def log_likelihood(self, coordinates: Array) -> Array:
        """Return the marginal likelihood. It counts as zero where a variance is so vast that the digits run out."""
        values = np.empty(len(coordinates))
        for rows, factor in self.factors(coordinates):
            misfit = np.exp(factor.log_squares) if self.known_sd else self.free * factor.log_squares
            values[rows] = self._constant - (factor.log_det + misfit) / 2
            if self._pull is not None:
                shift, tilt = self._towards_the_mean(factor)
                left = self._pull @ self._pull - np.sum(shift**2, axis=1) - tilt**2
                values[rows] += tilted_chi.log_mean(self.free, tilt) - left / 2
        return np.where(np.isnan(values), -np.inf, values)

    def __call__(self, coordinates: Array) -> Array:
        """Return the log of prior times likelihood."""
        return self.log_prior(coordinates) + self.log_likelihood(coordinates)

    def factors(self, coordinates: Array) -> Iterator[tuple[slice, Factor]]:
        """Yield batches of the rows with their factorisation."""
        for start in range(0, len(coordinates), self.sums.batch):
            some = coordinates[start : start + self.sums.batch]
            scales = np.exp(some[:, self.first_scale :].clip(-LARGEST_LOG, LARGEST_LOG) @ self._members.T)
            roots = self.groups.roots(some[:, : self.first_scale])
            yield slice(start, start + len(some)), self.sums.factorised(roots, scales, self.flat)

    def mode_given(self, coordinates: Array) -> tuple[Array, Array, Factor]:
        """Return the most probable coefficients and effects at one point, and its factorisation."""
        ((_, factor),) = self.factors(coordinates[None])
        shift, tilt = self._towards_the_mean(factor)
        sd = np.exp(factor.log_squares / 2) / tilted_chi.peak(self.free, tilt)
        standard = factor.coefficients(shift if self._pull is None else shift * sd)
        effects = factor.effects(standard, np.zeros((1, self.groups.n_effects)))
        return self._mean + standard[0] @ self._unit, effects[0], factor

    def parameters(self, coordinates: Array, rng: np.random.Generator) -> Array:
        """Draw the coefficients and any residual sd at each row, and add the groups' sds and correlations."""
        beta, sd = np.empty((len(coordinates), len(self.flat))), np.ones(len(coordinates))
        for rows, factor in self.factors(coordinates):
            shift, tilt = self._towards_the_mean(factor)
            if self._pull is not None:
                sd[rows] = np.exp(factor.log_squares / 2) / tilted_chi.sample(self.free, tilt, rng)
            elif not self.known_sd:
                sd[rows] = np.sqrt(np.exp(factor.log_squares) / rng.chisquare(self.free, len(factor.log_det)))
            beta[rows] = factor.coefficients(sd[rows, None] * (shift + rng.standard_normal(beta[rows].shape)))
        own = sd[:, None][:, : not self.known_sd]
        return np.hstack(
            [self._mean + beta @ self._unit, own, self.groups.values(coordinates[:, : self.first_scale], sd)]
        )

    def effects(self, parameters: Array, rng: np.random.Generator) -> Array:
        """Draw the groups' effects, given rows of the coefficients, the family's own parameters and the groups'."""
        size, found = len(self.flat), np.empty((len(parameters), self.groups.n_effects))
        step = max(1, min(self.sums.batch, 2**20 // max(1, self.sums.own.size)))
        for start in range(0, len(parameters), step):
            some = parameters[start : start + step]
            sd = np.ones(len(some)) if self.known_sd else some[:, size]
            roots = [
                term.root_of_values(own, sd) for term, own in self.groups.split(some[:, -len(self.groups.names) :])
            ]
            factor = self.sums.factorised(roots, np.ones((len(some), size)), np.zeros(size, bool))
            standard = np.linalg.solve(self._unit.T, (some[:, :size] - self._mean).T).T
            noise = sd[:, None] * rng.standard_normal((len(some), self.groups.n_effects))
            found[start : start + step] = factor.effects(standard, noise)
        return found

    def _towards_the_mean(self, factor: Factor) -> tuple[Array, Array]:
        """Return how a prior's mean in residual sds moves the coefficients' scores, and tilts the law of that sd."""
        n, own = len(factor.log_det), slice(self.sums.n_dense, -1)
        if self._pull is None:
            return np.zeros((n, len(self.flat))), np.zeros(n)
        shift = solved(factor.lower[:, own, own][:, ::-1, ::-1], np.tile(self._pull[::-1], (n, 1)))[:, ::-1]
        return shift, np.sum(shift * factor.lower[:, -1, own], axis=1) * np.exp(-factor.log_squares / 2)
