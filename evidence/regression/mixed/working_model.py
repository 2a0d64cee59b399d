"""A rough fit of any mixed model: the linear model that matches its likelihood at the mode, iterated."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.numerics.densities import LOG_ROOT_TAU
from evidence.numerics.optimise import Peak
from evidence.regression.families.family import TakesGroups
from evidence.regression.least_squares import refuse_rounding
from evidence.regression.linear_model import Regression
from evidence.regression.mixed.precise_sums import PreciseSums
from evidence.regression.mixed.variance_fit import climb
from evidence.regression.mixed.variances import Variances
from evidence.regression.scale_priors import Folded

_MOST_ROUNDS, _SETTLED, _LONGEST_STEP = 40, 1e-3, 2.0  # the last two in the linear predictor
_LEAST_WEIGHT = 1e-8
_VAST = (6.0, 8.0)  # log sds, between which only a very close fit still gains
_EXACT = (
    "The terms and the groups fit the response exactly, so no variance is left and the evidence is infinite. "
    "Is the response constant within each cell or group?"
)


@dataclass(frozen=True, eq=False)
class WorkingFit:
    """For the Gaussian family the model is exact, and only `log_z` is rough."""

    model: Variances
    peak: Peak
    log_z: float
    own: Array  # the family's parameters, unless it is the Gaussian
    eta: Array | None = None

    @classmethod
    def of(cls, regression: Regression) -> "WorkingFit":
        """Fit a regression."""
        family = regression.family
        if isinstance(family, TakesGroups):
            return _iterated(regression, family)
        model = _gaussian(regression)
        peak = climb(model, model.start)
        return cls(model, peak, peak.log_mass, np.empty(0))


def _gaussian(regression: Regression) -> Variances:
    """Return a Gaussian regression's marginal model, unless its evidence is infinite."""
    family = regression.family
    if not np.ptp(family.y) > 1e-13 * np.abs(family.y).max():
        raise EvidenceError("The response is constant, so a Gaussian model has no evidence.")
    model = Variances(regression, family.y, family.null_information(regression), known_sd=False)
    if isinstance(model.sums, PreciseSums):
        is_sd = np.r_[regression.groups.is_sd, np.ones(len(model.start) - model.first_scale, bool)]
        low, high = model.log_likelihood(np.outer(_VAST, is_sd))
        if not high < low + 1.9:  # with an effect for each row, even a perfect fit gains nothing
            refuse_rounding(regression, model.sums.residual(model.unbounded), _EXACT)
    return model


def working_residuals(family: TakesGroups, eta: Array, own: Array) -> tuple[Array, Array]:
    """Return the residuals and the weights of the linear model that matches the likelihood at `eta`."""
    first, second = family.working(eta, own)
    weight = np.maximum(second, _LEAST_WEIGHT)
    return first / weight, weight


def _iterated(regression: Regression, family: TakesGroups) -> WorkingFit:
    offset = 0.0 if regression.family.offset is None else regression.family.offset
    eta, own, start, of_own = family.first_predictor(), np.full(len(regression.family.own), 0.5), None, 0.0
    for _ in range(_MOST_ROUNDS):
        residual, weight = working_residuals(family, eta, own)
        model = Variances(regression, eta - offset + residual, weight, known_sd=True)
        peak = climb(model, model.start if start is None else start)
        beta, effects, _ = model.mode_given(start := peak.z)
        step = regression.x @ beta + regression.groups.matrix @ effects + offset - eta
        at_the_mode = float(family.at_predictors(eta[None], own[None])[0][0] + np.sum(weight * residual**2) / 2)
        if np.abs(step).max() < _SETTLED:
            break
        eta = eta + step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        if len(own):
            own, of_own = _dispersion(family, eta)
    return WorkingFit(model, peak, peak.log_mass + at_the_mode + of_own, own, eta)


def _dispersion(family: TakesGroups, eta: Array) -> tuple[Array, float]:
    """Return the most probable phi given the predictor, and the log of its prior times its posterior's width."""

    def prior(log_phi: float) -> float:
        return log_phi + float(Folded().log_density(np.exp(log_phi)))

    def depth(log_phi: float) -> float:
        return -float(family.at_predictors(eta[None], np.exp([[log_phi]]))[0][0]) - prior(log_phi)

    found = optimize.minimize_scalar(depth, bounds=(-7, 3), method="bounded", options={"xatol": 1e-3})
    curvature = (depth(found.x + 0.05) + depth(found.x - 0.05) - 2 * found.fun) / 0.05**2
    return np.exp([found.x]), prior(found.x) + LOG_ROOT_TAU - math.log(max(curvature, 0.5)) / 2
