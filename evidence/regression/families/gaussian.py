"""The Gaussian family."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.models.abilities import Abilities
from evidence.models.joint import Joint
from evidence.regression.coefficient_priors import ZellnerSiow
from evidence.regression.families.family import Family
from evidence.regression.least_squares import LeastSquares
from evidence.regression.linear_model import Regression
from evidence.regression.prior_interface import Prior
from evidence.regression.scorers.gaussian_scorers import ExactScorer, GaussianLaplaceScorer
from evidence.regression.scorers.scorer import Scorer


class Gaussian(Family):
    """A normal response with p(variance) = 1 / variance. `y` has had its offset taken off."""

    name = "gaussian"
    default_prior = ZellnerSiow()
    flat_intercept = True
    improper = ("variance",)
    needs_a_coefficient = False

    def __init__(self, y: Array, trials: Array | None = None, offset: Array | None = None) -> None:
        super().__init__(y if offset is None else y - offset)

    @property
    def identity(self) -> tuple[Any, ...]:
        """Nothing: the other families name themselves."""
        return ()

    def check(self, prior: Prior) -> None:
        """Refuse a prior with a mean, which in units of the residual sd would have no meaning."""
        if not prior._centred:
            raise EvidenceError(f"In the Gaussian family a {type(prior).__name__} prior must have mean 0.")

    def null_information(self, regression: Regression) -> Array:
        """Return ones, since the prior is in units of the residual sd."""
        return np.ones(len(self.y))

    def joint(self, regression: Regression) -> Joint:
        """Return the estimators' view, in which the residual sd follows the coefficients."""
        prior, squares, n = regression.coefficient_prior, LeastSquares(regression), regression.n_rows
        x, y, slope, level = squares.x, squares.y, squares.slope, squares.level

        def log_prior(theta: Array) -> Array:
            sd = theta[:, -1]
            return prior.log_density(theta[:, :-1] / sd[:, None]) + math.log(2) - (slope.sum() + 1) * np.log(sd)

        def log_likelihood(theta: Array) -> Array:
            beta, sd = theta[:, :-1], theta[:, -1]
            of_the_mean = regression.intercept * n * (level - beta @ squares.column_means) ** 2
            residual = np.sum((y - beta[:, slope] @ x.T) ** 2, axis=1) + of_the_mean
            return -residual / (2 * sd**2) - n * np.log(sd) - n / 2 * math.log(2 * math.pi)

        names = (*regression.names, "(sigma)" if "sigma" in regression.names else "sigma")
        lower = np.r_[np.full(len(regression.names), -np.inf), 0]
        abilities = Abilities(closed_form=squares.exact if squares.conjugate else None)
        joint = regression.joint_from(names, lower, log_prior, log_likelihood, abilities)
        return replace(joint, centre=np.r_[np.where(slope, 0, level), np.sqrt(y @ y / n)])

    def scorer(self, regression: Regression) -> Scorer:
        """Return the exact evidence if the prior has one."""
        squares = LeastSquares(regression)
        return ExactScorer(squares, squares.conjugate) if squares.conjugate else GaussianLaplaceScorer(squares)

    @classmethod
    def mean_response(cls, x: Array, offset: Array, draws: Array) -> Array:
        """Return each row's mean response."""
        return x @ draws.mean(axis=0) + offset
