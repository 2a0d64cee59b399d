"""Rough values of log Z for the subsets of a mixed model's fixed terms."""

import math
from functools import lru_cache

import numpy as np

from evidence._types import Array
from evidence.regression.engine import Engine
from evidence.regression.families.family import TakesGroups
from evidence.regression.linear_model import Regression
from evidence.regression.mixed.slopes import slopes_parabola
from evidence.regression.mixed.working_model import WorkingFit
from evidence.regression.scorers.scorer import Noise, Scorer, columns_of, screened

_KEPT_FITS = 32
_FEW_IF_GAUSSIAN = 256  # models; an analysis of variance with four factors has 167


class MixedScorer(Scorer):
    """Laplace's approximation in the variances, on the working model."""

    method, exact, costly = "laplace", False, True

    def __init__(self, regression: Regression) -> None:
        self.regression, self._fit_of = regression, lru_cache(_KEPT_FITS)(self._fresh_fit)
        self.few = self.few if isinstance(regression.family, TakesGroups) else _FEW_IF_GAUSSIAN

    def __call__(self, models: Array) -> Array:
        """Return Laplace's log Z of each model."""
        return np.array([self._fit(model).log_z for model in models])

    def parabola(self, around: Array) -> tuple[Array, ...]:
        """Return the slopes' quadratic and linear terms at the variances of the model `around`, and their scale."""
        fit = self._fit(around)
        parabola, learned = slopes_parabola(self.regression, fit), fit.model.regression.learns_scale
        scale = self.regression.prior_scale if self.regression.learns_scale else 1.0
        if learned:
            scale = math.exp(fit.peak.z[-1])
        return parabola.information, parabola.linear, np.array([scale], float)

    def screen(self, models: Array, *parabola: Array) -> Array:
        """Return rough values, up to a constant, from a `parabola`."""
        slopes = np.flatnonzero(self.regression.owner != -1)
        prior = self.regression.prior_given(parabola[2][0]).of(slopes)
        return screened(models, parabola[0], parabola[1], prior, self.regression.owner[slopes])

    def engine(self, columns: Array) -> Engine:
        """Return the engine of the model with these columns, which starts from the fit that scored it."""
        fit = self._fit_of(tuple(columns.tolist()))
        return Engine(self.regression.of(columns), fit)

    def draws(self, model: Array, noise: Noise, rng: np.random.Generator) -> Array:
        """Return draws from the model's rough fit."""
        fit = self._fit(model)
        scores = noise(len(fit.peak.z) + 1)[:, 1:]
        found = fit.model.parameters(fit.peak.z + scores @ fit.peak.root, rng)
        return np.insert(found, [len(fit.model.flat)] * len(fit.own), fit.own, axis=1)

    def effects(self, model: Array, draws: Array, rng: np.random.Generator) -> Array:
        """Return the groups' effects, given rows of the model's parameters."""
        return self._fit(model).model.effects(draws, rng)

    def _fit(self, model: Array) -> WorkingFit:
        return self._fit_of(tuple(columns_of(self.regression.owner, model).tolist()))

    def _fresh_fit(self, columns: tuple[int, ...]) -> WorkingFit:
        return WorkingFit.of(self.regression.of(np.array(columns, int)))
