"""Laplace's approximation for any smooth family and any prior, with a screen that is cheaper still."""

import math
from functools import cached_property, lru_cache

import numpy as np

from evidence._types import Array
from evidence.regression import learned_scale
from evidence.regression.families.smooth import SmoothFamily
from evidence.regression.fitting.log_posterior import LogPosterior
from evidence.regression.fitting.newton import Expansion, climb
from evidence.regression.fitting.parabolas import Marginal, Parabola, Spectrum
from evidence.regression.linear_model import Regression
from evidence.regression.scorers.scorer import Noise, Scorer, columns_of, quadratic, screened

_KEPT_CELLS = 2**22  # of the fits that are kept for their draws
_FLAT_STEP = 0.25  # in log tau


class SmoothScorer(Scorer):
    """Its fits run in NumPy, and cost several times those of the compiled scorer."""

    method, exact, costly = "laplace", False, True

    def __init__(self, family: SmoothFamily, regression: Regression) -> None:
        self.family, self.regression = family, regression
        self._slopes = np.flatnonzero(regression.coefficient_owner != -1)
        kept = max(8, _KEPT_CELLS // len(regression.parameter_owner) ** 2)
        self._fit_of = lru_cache(kept)(self._fresh_fit)

    def __call__(self, models: Array) -> Array:
        """Return Laplace's log Z of each model."""
        return np.array([self._fit(model)[0] for model in models])

    def parabola(self, around: Array) -> tuple[Array, ...]:
        """Return the slopes' quadratic and linear terms at the mode of the model `around`, and the log scale there."""
        parabola, log_scale = self._parabola_at(around, self._fit(around)[1])
        marginal = Marginal(parabola, self._slopes).parabola
        return marginal.information, marginal.linear, np.array([log_scale])

    def screen(self, models: Array, *parabola: Array) -> Array:
        """Return rough values, up to a constant, from a `parabola`."""
        information, linear, (log_scale,) = parabola
        owner = self.regression.coefficient_owner[self._slopes]
        if not self.regression.scaled[self._slopes].all():
            prior = self.regression.prior_given(math.exp(log_scale)).of(self._slopes)
            return screened(models, information, linear, prior, owner)
        # The sums at one scale give the curve over all, if a model's eigenvalues are taken to be equal.
        scale = math.exp(log_scale)
        form, log_det = quadratic(information * scale**2 + np.eye(len(owner)), linear * scale, models, owner)
        size = np.einsum("ij,j->i", models, np.bincount(owner, minlength=models.shape[1]))
        return _over_scales(form, np.expm1(log_det / size.clip(1)), size, log_scale, self.regression.prior_scale)

    def draws(self, model: Array, noise: Noise, rng: np.random.Generator) -> Array:
        """Return draws from the model's Laplace fit."""
        _, mode = self._fit(model)
        scores, size = noise(len(mode.point) + 1)[:, 1:], len(mode.spectrum.strength)
        log_scale = np.zeros(len(scores))
        if size:
            nodes = mode.nodes(self.regression.prior_scale)
            log_scale = rng.choice(nodes.log_scale[0], len(scores), p=np.exp(nodes.log_terms[0] - nodes.integral()[0]))
        points = mode.spectrum.points(log_scale, scores)[0]
        return self._posterior(model).coordinates.natural(points)

    def _fit(self, model: Array) -> tuple[float, Expansion]:
        return self._fit_of(model.tobytes())

    def _fresh_fit(self, key: bytes) -> tuple[float, Expansion]:
        model = np.frombuffer(key, bool)
        posterior, (parabola, log_scale) = self._posterior(model), self._reference
        kept = columns_of(self.regression.parameter_owner, model)
        slopes = np.flatnonzero(self.regression.parameter_owner[kept] != -1)
        guess = Spectrum(parabola.of(kept), slopes).mode(log_scale)
        plain = posterior.coordinates.centred(posterior.likelihood.start[None])[0]
        mode = climb(posterior, guess if posterior.value(guess) > posterior.value(plain) else plain)
        return mode.log_z(self.regression.prior_scale), mode

    def _posterior(self, model: Array) -> LogPosterior:
        subset = self.regression.of(columns_of(self.regression.owner, model))
        return LogPosterior(subset, self.family.likelihood(subset))

    @cached_property
    def _reference(self) -> tuple[Parabola, float]:
        """One parabola and scale that give every model its start, so that no fit depends on an earlier one."""
        model = np.full(self.regression.owner.max() + 1, not self.regression.crowded)
        parabola, log_scale = self._parabola_at(model, climb(self._posterior(model)))
        return parabola, log_scale if self.regression.learns_scale else math.log(self.regression.prior_scale)

    def _parabola_at(self, model: Array, mode: Expansion) -> tuple[Parabola, float]:
        """Return the parabola over all parameters, without the slopes' prior."""
        point = np.zeros(len(self.regression.parameter_owner))
        point[columns_of(self.regression.parameter_owner, model)] = mode.point
        whole = LogPosterior(self.regression, self.family.likelihood(self.regression), self._slopes)
        return whole.parabola(point, 0.0), mode.log_scale if model.any() else math.log(self.regression.prior_scale / 2)


def _over_scales(form: Array, gain: Array, size: Array, log_scale: float, prior_scale: float) -> Array:
    """Integrate over tau, given the quadratic form and each slope's information over the prior's at `log_scale`."""
    steps = np.r_[-8:-3:1.0, -3:-1:0.5, -1 : 1 : _FLAT_STEP / 2, 1:3.1:_FLAT_STEP]
    log_weights = learned_scale.log_prior(log_scale + steps, prior_scale) + np.log(np.gradient(steps))
    form, gain, half = (form * (1 + gain) / 2).astype("f"), gain.clip(0, 1e30).astype("f"), (size / 2).astype("f")
    terms = np.empty((len(steps), len(form)), "f")
    for row, (factor, log_weight) in enumerate(zip(np.exp(2 * steps).tolist(), log_weights.tolist(), strict=True)):
        room = 1 + gain * factor
        terms[row] = form * factor / room - half * np.log(room) + max(log_weight, -1e30)
    top = terms.max(axis=0)
    return top.astype(float) + np.log(np.exp(np.maximum(terms - top, -80)).sum(axis=0))
