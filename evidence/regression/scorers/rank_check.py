"""A g-prior on a design of too low a rank. Small models can still be weighed, but each must be checked."""

import math

import numpy as np

from evidence._types import Array
from evidence.regression.linear_model import Regression
from evidence.regression.mixed.scorer import MixedScorer
from evidence.regression.scorers.scorer import Noise, Scorer, columns_of, quadratic

_SUSPECT = math.log(1e-10)  # the determinant of a model's correlations


def scorer_of(regression: Regression) -> Scorer:
    """Return the best scorer of the regression's subsets."""
    scorer = MixedScorer(regression) if regression.mixed else regression.family.scorer(regression)
    return _RankChecked(scorer) if regression.collinear else scorer


class _RankChecked(Scorer):
    def __init__(self, scorer: Scorer) -> None:
        self._scorer, self.regression = scorer, scorer.regression
        self.method, self.exact, self.dear, self.few = scorer.method, scorer.exact, scorer.dear, scorer.few
        slope = self.regression.coefficient_owner != -1
        precision = self.regression.coefficient_prior.precision[np.ix_(slope, slope)]
        unit = np.sqrt(np.maximum(np.diag(precision), 1e-300))
        self._correlations, self._owner = precision / unit / unit[:, None], self.regression.coefficient_owner[slope]

    def __call__(self, models: Array) -> Array:
        return self._scorer(self._checked(models))

    def with_errors(self, models: Array) -> tuple[Array, Array]:
        return self._scorer.with_errors(self._checked(models))

    def parabola(self, around: Array) -> tuple[Array, ...]:
        return self._scorer.parabola(around)

    def screen(self, models: Array, *parabola: Array) -> Array:
        return self._scorer.screen(self._checked(models), *parabola)

    def draws(self, model: Array, noise: Noise, rng: np.random.Generator) -> Array:
        return self._scorer.draws(model, noise, rng)

    def effects(self, model: Array, draws: Array, rng: np.random.Generator) -> Array:
        return self._scorer.effects(model, draws, rng)

    def _checked(self, models: Array) -> Array:
        log_det = quadratic(self._correlations, np.zeros(len(self._owner)), models, self._owner)[1]
        for model in models[~(log_det > _SUSPECT)]:
            self.regression.of(columns_of(self.regression.owner, model)).coefficient_prior  # noqa: B018 (it raises)
        return models
