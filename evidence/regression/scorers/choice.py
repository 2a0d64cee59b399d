"""Which scorer a regression gets."""

import math

import numpy as np

from evidence._types import Array
from evidence.regression.families.link import LinkFamily
from evidence.regression.families.smooth import SmoothFamily
from evidence.regression.least_squares import LeastSquares
from evidence.regression.linear_model import Regression
from evidence.regression.scorers import term_prior_scorer
from evidence.regression.scorers.gaussian_scorers import ExactScorer, GaussianLaplaceScorer, LearnedScaleScorer
from evidence.regression.scorers.link_scorers import CompiledScorer
from evidence.regression.scorers.mixed_scorer import MixedScorer
from evidence.regression.scorers.scorer import Noise, Scorer, columns_of, quadratic
from evidence.regression.scorers.smooth_scorer import SmoothScorer

_SUSPECT = math.log(1e-10)  # the determinant of a model's correlations


def scorer_of(regression: Regression) -> Scorer:
    """Return the best scorer of the regression's subsets."""
    scorer = _unchecked(regression)
    return _RankChecked(scorer) if regression.collinear else scorer


def _unchecked(regression: Regression) -> Scorer:
    family = regression.family
    if term_prior_scorer.applies(regression):
        return term_prior_scorer.TermPriorScorer(regression)
    if regression.mixed:
        return MixedScorer(regression)
    if isinstance(family, LinkFamily) and family.kernel and not regression.learns_scale:
        return CompiledScorer(family, regression)
    if isinstance(family, SmoothFamily):
        return SmoothScorer(family, regression)
    squares = LeastSquares(regression)
    if regression.learns_scale:
        return LearnedScaleScorer(squares)
    return ExactScorer(squares, squares.conjugate) if squares.conjugate else GaussianLaplaceScorer(squares)


class _RankChecked(Scorer):
    """For a g-prior on a design of too low a rank. Small models can still be weighed, but each must be checked."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer, self.regression = scorer, scorer.regression
        self.method, self.exact, self.costly, self.few = scorer.method, scorer.exact, scorer.costly, scorer.few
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
