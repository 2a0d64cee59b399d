"""The Gaussian family."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from evidence._types import Array, Batched
from evidence.errors import EvidenceError
from evidence.models.abilities import Abilities
from evidence.models.joint import Joint
from evidence.regression import gaussian_scale
from evidence.regression.coefficient_priors import JZS, ZellnerSiow
from evidence.regression.families.family import Family
from evidence.regression.families.response import Response
from evidence.regression.least_squares import LeastSquares
from evidence.regression.linear_model import Regression
from evidence.regression.scorers.gaussian_scorers import ExactScorer, GaussianLaplaceScorer, LearnedScaleScorer
from evidence.regression.scorers.scorer import Scorer


class Gaussian(Family):
    """A normal response with p(variance) = 1 / variance. `y` has had its offset taken off."""

    name = "gaussian"
    default_prior = ZellnerSiow()
    prior_with_groups = JZS()
    own = ("sigma",)
    flat_intercept = True
    improper = ("variance",)
    needs_a_coefficient = False
    weighs_variances = True

    def __init__(self, response: Response) -> None:
        super().__init__(response)
        self.y, self.offset = response.y if response.offset is None else response.y - response.offset, None

    @property
    def identity(self) -> tuple[Any, ...]:
        """Nothing: the other families name themselves."""
        return ()

    def check(self, regression: Regression) -> None:
        """Refuse a prior with a mean, which in units of the residual sd would have no meaning."""
        if not regression.prior._centred:
            raise EvidenceError(f"In the Gaussian family a {type(regression.prior).__name__} prior must have mean 0.")

    def null_information(self, regression: Regression) -> Array:
        """Return the rows' weights, since the prior is in units of the residual sd."""
        return self.response.times * (1.0 if self.response.precision is None else self.response.precision)

    def joint(self, regression: Regression) -> Joint:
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

    def scorer(self, regression: Regression) -> Scorer:
        """Return the exact evidence if the prior has one."""
        squares = LeastSquares(regression)
        if regression.learns_scale:
            return LearnedScaleScorer(squares)
        return ExactScorer(squares, squares.conjugate) if squares.conjugate else GaussianLaplaceScorer(squares)

    def evidence_by_scale(self, regression: Regression) -> Batched:
        """Return the exact evidence under a normal prior."""
        return gaussian_scale.Spectra.of_one(LeastSquares(regression)).log_z

    def greatest_log_likelihood(self, regression: Regression) -> float:
        """Return the maximum, by least squares."""
        return LeastSquares(regression).greatest_log_likelihood()

    def statsmodels_fit(self, regression: Regression) -> Any:
        """Return statsmodels' least squares fit. It has no frequencies."""
        from statsmodels.regression.linear_model import WLS

        if self.response.frequency is not None:
            return None
        return WLS(self.y, regression.x, self.null_information(regression)).fit()

    @classmethod
    def means(cls, x: Array, offset: Array, draws: Array, n_classes: int) -> Array:
        """Return the mean response by row and draw."""
        return x @ draws[:, : x.shape[1]].T + offset.reshape(len(x), -1)

    @classmethod
    def mean_response(cls, x: Array, offset: Array, draws: Array, n_classes: int) -> Array:
        """Return each row's mean response."""
        return x @ draws[:, : x.shape[1]].mean(axis=0) + offset

    @classmethod
    def cdf(cls, value: Array, mean: Array, own: Array, size: Array) -> Array:
        """Return the distribution function of a new observation with the variance weight `size`."""
        return special.ndtr((value - mean) * np.sqrt(size) / own[:, 0])
