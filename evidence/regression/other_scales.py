"""What a regression's evidence would be if its slopes had a narrower or a wider prior."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.regression import learned_scale
from evidence.regression.mixed import slopes

if TYPE_CHECKING:
    from evidence.regression.linear_model import Regression

_LOG_MIXING = np.arange(-12, 12, 0.05)


def gains(regression: "Regression", factors: Array) -> Array:
    """Return the gain in log Z at each factor, from one fit. A heavy-tailed prior counts as one block."""
    if not np.any(regression.owner != -1) or regression.prior._plain_contrasts:  # JZS learns a scale for each term
        return np.zeros(len(factors))
    dof, shifts, weights = regression.coefficient_prior.dof, np.zeros(1), np.zeros(1)
    if regression.learns_scale:
        shifts = _LOG_MIXING + math.log(regression.prior_scale)
        weights = learned_scale.log_prior(shifts, regression.prior_scale)
        factors = np.maximum(factors, 1)  # it can learn any smaller scale, so only a larger one may be lacking
    elif dof < math.inf:  # a Student t is a normal whose precision is chi-square
        shifts, weights = _LOG_MIXING, -dof * (_LOG_MIXING + np.exp(-2 * _LOG_MIXING) / 2)
    log_z = (slopes.evidence_by_scale if regression.groups else regression.family.evidence_by_scale)(regression)
    found = np.array([special.logsumexp(log_z(math.log(f) + shifts[None]) + weights) for f in (1, *factors)])
    return found[1:] - found[0]
