"""Newton's method for a smooth regression, which also moves a learned scale to its most probable value."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from evidence._types import Array, Batched
from evidence.regression import learned_scale
from evidence.regression.block_prior import CoefficientPrior
from evidence.regression.families.likelihood import Likelihood
from evidence.regression.fitting.log_posterior import LogPosterior
from evidence.regression.fitting.parabolas import Parabola, Spectrum, made_concave
from evidence.regression.linear_model import Regression

_SETTLED = 1e-3  # the next step's squared length, in standard deviations; its gain is counted all the same
_MOST_STEPS, _MOST_HALVINGS = 200, 40
_STEPS_WITH_A_FREE_SCALE = 30
_LONGEST_LOG_STEP = 2.0
_NEXT_TO_FLAT = 1e-9  # a precision, for a predictor of size one


@dataclass(frozen=True, eq=False)
class Expansion:
    """A parabola of the posterior given the scale, and its mode."""

    point: Array
    log_scale: float
    parabola: Parabola
    spectrum: Spectrum

    def log_z(self, scale: float) -> float:
        """Return Laplace's approximation, with any learned scale integrated out."""
        if not len(self.spectrum.strength):
            return self.spectrum.marginal.parabola.constant
        return float(self.nodes(scale).integral()[0][0])

    def frame(self) -> tuple[Array, Array]:
        """Return the centre of the Gaussian at this scale, and as rows the steps that a unit of each score makes."""
        size = len(self.point)
        points = self.spectrum.points(np.full(size + 1, self.log_scale), np.eye(size + 1, size, -1))[0]
        return points[0], points[1:] - points[0]

    def nodes(self, scale: float) -> learned_scale.Nodes:
        """Return the rule for the integral over a learned scale."""
        return learned_scale.Nodes.of(self.spectrum.log_z, scale, (1, len(self.spectrum.strength)), self.log_scale)


def climb(
    posterior: LogPosterior, start: Array | None = None, log_scale: float | None = None, most_steps: int = _MOST_STEPS
) -> Expansion:
    """Find the mode at this `log_scale`, or else at the most probable one."""
    coordinates, slopes = posterior.coordinates, posterior.left_out
    point = coordinates.centred(posterior.likelihood.start[None])[0] if start is None else start
    value, free, now = posterior.value(point), log_scale is None and len(slopes) > 0, log_scale or 0.0
    for count in range(most_steps):
        parabola = posterior.parabola(point, value)
        spectrum = Spectrum(parabola, slopes)
        if free and count < _STEPS_WITH_A_FREE_SCALE:
            now = float(
                learned_scale.peak(spectrum.log_z, posterior.regression.prior_scale, near=now if count else None)[0, 0]
            )
        step, precision = spectrum.mode(now) - point, math.exp(-2 * now)
        if step @ parabola.information @ step + precision * step[slopes] @ step[slopes] < _SETTLED:
            break
        step /= max(1.0, np.abs(step[coordinates.logs]).max(initial=0) / _LONGEST_LOG_STEP)
        before = value - precision * point[slopes] @ point[slopes] / 2
        for _ in range(_MOST_HALVINGS):
            trial = point + step
            if (found := posterior.value(trial)) - precision * trial[slopes] @ trial[slopes] / 2 > before:
                point, value = trial, found
                break
            step /= 2
        else:
            break
    return Expansion(point, now, parabola, spectrum)


def by_scale(parabola: Parabola, prior: CoefficientPrior) -> Batched:
    """Return the integral of a parabola under a prior, taken to be normal, by the log of a factor on its width."""
    unit = linalg.solve_triangular(np.linalg.cholesky(prior.precision), np.eye(len(prior.mean)), lower=True)
    gradient = parabola.linear - parabola.information @ prior.mean
    at_the_mean, pull = parabola.constant + (parabola.linear + gradient) @ prior.mean / 2, unit @ gradient
    return Spectrum(Parabola(at_the_mean, pull, unit @ parabola.information @ unit.T), np.arange(len(pull))).log_z


def most_likely(regression: Regression, likelihood: Likelihood) -> Array:
    """Return the parameters at the likelihood's maximum; or far out, if the data separate the classes."""
    flat = _NoPrior(regression, likelihood)
    return flat.coordinates.natural(climb(flat).spectrum.mode(0.0)[None])[0]


class _NoPrior(LogPosterior):
    def __init__(self, regression: Regression, likelihood: Likelihood) -> None:
        super().__init__(regression, likelihood)
        self.left_out = np.empty(0, int)
        sizes = np.repeat(np.einsum("ij,ij->j", regression.x, regression.x) / len(regression.x), regression.widths)
        self._precision = _NEXT_TO_FLAT * np.r_[sizes + 1e-100, np.ones(self.coordinates.own)]

    def _prior_of(self, coefficients: Array) -> CoefficientPrior:
        return CoefficientPrior(np.empty(0), np.empty((0, 0)), np.empty(0, int), np.empty(0))

    def value(self, centred: Array) -> float:
        return float(
            self.likelihood.values(self.coordinates.natural(centred[None]))[0] - self._precision @ centred**2 / 2
        )

    def parabola(self, centred: Array, value: float) -> Parabola:
        jacobian, logs = self.coordinates.jacobian(centred), self.coordinates.logs
        gradient, information = self.likelihood.slopes(self.coordinates.natural(centred[None])[0])
        gradient, information = gradient @ jacobian, jacobian.T @ information @ jacobian
        information[logs, logs] -= gradient[logs].clip(max=0)
        information = made_concave(information + np.diag(self._precision))
        return Parabola.at(centred, value, gradient - self._precision * centred, information)
