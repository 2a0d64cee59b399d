"""The estimators' view of a regression that is not mixed."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.models.abilities import Abilities
from evidence.models.joint import Joint
from evidence.regression import gaussian_scale, variational
from evidence.regression.families.link import LinkFamily
from evidence.regression.families.smooth import SmoothFamily
from evidence.regression.fitting import smooth_joint
from evidence.regression.fitting.log_posterior import LogPosterior
from evidence.regression.least_squares import LeastSquares
from evidence.regression.linear_model import Regression


def joint(regression: Regression) -> Joint:
    """Return the view that suits the family and the prior."""
    family = regression.family
    if not isinstance(family, SmoothFamily):
        return _gaussian(regression)
    if isinstance(family, LinkFamily) and not regression.learns_scale:
        return _with_a_link(family, regression)
    return smooth_joint.joint(LogPosterior(regression, family.likelihood(regression)))


def _gaussian(regression: Regression) -> Joint:
    """Return the estimators' view, in which the residual sd follows the coefficients."""
    prior, squares = regression.coefficient_prior, LeastSquares(regression)
    if regression.learns_scale:
        return gaussian_scale.joint(squares)
    slope = squares.slope

    def log_prior(theta: Array) -> Array:
        sd = theta[:, -1]
        return prior.log_density(theta[:, :-1] / sd[:, None]) + math.log(2) - (slope.sum() + 1) * np.log(sd)

    lower = np.r_[np.full(len(regression.names), -np.inf), 0]
    abilities = Abilities(closed_form=squares.exact if squares.conjugate else None)
    joint = regression.joint_from(regression.parameter_names, lower, log_prior, squares.log_likelihood, abilities)
    centre = np.r_[np.where(slope, 0, squares.level), np.sqrt(squares.total / regression.n_rows)]
    return replace(joint, centre=centre)


def _with_a_link(family: LinkFamily, regression: Regression) -> Joint:
    """Return the estimators' view under a prior of fixed scale."""
    if not regression.names:
        raise EvidenceError("The model has no coefficient. Keep the intercept, or add a term.")
    prior, x = regression.coefficient_prior, regression.x
    abilities = Abilities(
        log_concave=prior.is_normal,
        gradient=lambda b: prior.slopes(b)[0] + sum(first @ rows for rows, first, _ in family.row_slopes(x, b)),
        hessian=lambda b: -_posterior_slopes(family, regression, b)[1],
        moments=partial(variational.moments, family, regression),
    )
    lower = np.full(len(regression.names), -np.inf)
    joint = regression.joint_from(
        regression.names, lower, prior.log_density, partial(family.log_likelihood, x), abilities
    )
    return joint if regression.prior._flat_intercept else replace(joint, sample_prior=prior.sample)


def _posterior_slopes(family: LinkFamily, regression: Regression, beta: Array) -> tuple[Array, Array]:
    """Return the gradient of the log posterior, and minus its Hessian."""
    gradient, precision = regression.coefficient_prior.slopes(beta)
    for x, first, second in family.row_slopes(regression.x, beta):
        scaled = x * np.sqrt(second[:, None])
        gradient, precision = gradient + first @ x, precision + scaled.T @ scaled
    return gradient, precision
