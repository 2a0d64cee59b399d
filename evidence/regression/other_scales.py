"""What a regression's evidence would be under other priors on its slopes, from one parabola of its likelihood."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from evidence._types import Array, Batched
from evidence.regression import learned_scale
from evidence.regression.block_prior import CoefficientPrior
from evidence.regression.families.smooth import SmoothFamily
from evidence.regression.fitting import newton
from evidence.regression.fitting.log_posterior import LogPosterior
from evidence.regression.fitting.parabolas import Marginal, Parabola
from evidence.regression.gaussian_scale import Spectra
from evidence.regression.least_squares import LeastSquares
from evidence.regression.linear_model import Regression
from evidence.regression.mixed.slopes import slopes_parabola
from evidence.regression.mixed.working_model import WorkingFit

_REACH = 12.0  # of the log of a factor that is mixed over
_HEAVY_WIDTH = 3.0  # a heavy-tailed block that is not mixed over counts as a normal so many times as wide


def gains(regression: Regression, factors: Array, fit: Callable[[], WorkingFit]) -> Array:
    """Return the gain in log Z if the shared prior were wider by each factor. Heavy tails count as one block."""
    if not regression.shares_prior.any() or regression.prior._is_jzs:  # JZS learns a scale for each term
        return np.zeros(len(factors))
    shifts, weights = mixing(regression, regression.coefficient_prior.dof[regression.shares_prior][0])
    if regression.learns_scale:
        factors = np.maximum(factors, 1)  # it can learn any smaller scale, so only a larger one may be lacking
    if regression.family.gaussian and not regression.groups and not regression.term_priors:
        log_z: Batched = Spectra.of_one(LeastSquares(regression)).log_z
    else:
        slopes = Slopes.of(regression, fit)
        log_z = replace(slopes, common=regression.shares_prior[regression.coefficient_owner != -1]).by_scale
    found = np.array([special.logsumexp(log_z(math.log(f) + shifts[None]) + weights) for f in (1, *factors)])
    return found[1:] - found[0]


def mixing(regression: Regression, dof: float, step: float = 0.05) -> tuple[Array, Array]:
    """Return the logs of a factor on a normal prior, and their log weights, that mix it into the stated one."""
    logs = np.arange(-_REACH, _REACH, step)
    if regression.learns_scale:
        shifts = logs + math.log(regression.prior_scale)
        return shifts, learned_scale.log_prior(shifts, regression.prior_scale)
    if dof < math.inf:  # a Student t is a normal whose precision is chi-square
        return logs, -dof * (logs + np.exp(-2 * logs) / 2)
    return np.zeros(1), np.zeros(1)


def sharing_a_scale(regression: Regression) -> Array:
    """Mark the slopes whose prior has one scale for all. With heavy tails, only the terms of one block do."""
    prior, shared = regression.coefficient_prior, regression.shares_prior
    if np.all(prior.dof[shared] == math.inf):
        return shared
    terms = {block: len(set(regression.coefficient_owner[prior.block == block])) for block in set(prior.block[shared])}
    widest = max(terms, key=lambda block: terms[block])
    return (prior.block == widest) & (terms[widest] > 1)


@dataclass(frozen=True, eq=False)
class Slopes:
    """The likelihood and the prior of the slopes alone. The `common` ones share a scale, over which the prior mixes."""

    likelihood: Parabola
    prior: CoefficientPrior
    owner: Array
    common: Array
    mixing: tuple[Array, Array]

    @classmethod
    def of(cls, regression: Regression, fit: Callable[[], WorkingFit]) -> "Slopes":
        """Fit the regression. In the Gaussian family the slopes are in residual sds."""
        slopes = np.flatnonzero(regression.coefficient_owner != -1)
        prior, owner = regression.coefficient_prior.of(slopes), regression.coefficient_owner[slopes]
        common = sharing_a_scale(regression)[slopes]
        likelihood = slopes_parabola(regression, fit()) if regression.groups else likelihood_of_slopes(regression)
        dof = regression.coefficient_prior.dof[regression.shares_prior].min(initial=math.inf)
        return cls(likelihood, prior, owner, common, mixing(regression, dof))

    def with_normal(self, own: Array, sd: Array) -> "Slopes":
        """Return the model in which the marked slopes have independent normal priors about zero."""
        precision = self.prior.precision * np.outer(~own, ~own)
        precision[own, own] = sd**-2.0
        prior = replace(self.prior, mean=self.prior.mean * ~own, precision=precision)
        return replace(self, prior=replace(prior, dof=np.where(own, math.inf, prior.dof)), common=self.common & ~own)

    @cached_property
    def by_scale(self) -> Batched:
        """Log Z, up to the likelihood's constant, by the log of the common scale."""
        fixed, common = self._precision(1.0) * np.outer(~self.common, ~self.common), np.flatnonzero(self.common)
        pull, others = fixed @ self.prior.mean, np.ix_(~self.common, ~self.common)
        constant = (np.linalg.slogdet(fixed[others] / (2 * math.pi))[1] - pull @ self.prior.mean) / 2
        whole = Parabola(constant, self.likelihood.linear + pull, self.likelihood.information + fixed)
        return newton.by_scale(Marginal(whole, common).parabola, self.prior.of(common))

    @cached_property
    def log_z(self) -> float:
        """Log Z, up to the likelihood's constant."""
        shifts, weights = self.mixing
        return float(special.logsumexp(self.by_scale(shifts) + weights) - special.logsumexp(weights))

    @cached_property
    def posterior(self) -> tuple[Array, Array, Array]:
        """The slopes' mean and covariance at the most probable scale, and the prior's precision there."""
        shifts, weights = self.mixing
        precision = self._precision(math.exp(shifts[np.argmax(self.by_scale(shifts) + weights)]))
        covariance = np.linalg.pinv(self.likelihood.information + precision, hermitian=True)
        return covariance @ (self.likelihood.linear + precision @ self.prior.mean), covariance, precision

    def _precision(self, scale: float) -> Array:
        widths = np.where(self.common, scale, np.where(self.prior.dof < math.inf, _HEAVY_WIDTH, 1.0))
        return self.prior.precision / widths / widths[:, None]


def likelihood_of_slopes(regression: Regression) -> Parabola:
    """Return that of a regression without groups, about its posterior's mode."""
    slopes = np.flatnonzero(regression.coefficient_owner != -1)
    if isinstance(regression.family, SmoothFamily):
        likelihood = regression.family.likelihood(regression)
        point = newton.climb(LogPosterior(regression, likelihood)).point
        return Marginal(LogPosterior(regression, likelihood, slopes).parabola(point, 0.0), slopes).parabola
    squares = LeastSquares(regression)
    return Parabola(0.0, squares.x.T @ squares.y / squares.residual_sd, squares.x.T @ squares.x)
