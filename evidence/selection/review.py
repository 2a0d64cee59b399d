"""Checks of a selection that concern the model and the prior, not the integrals."""

import numpy as np
import pandas as pd
from scipy import special

from evidence._types import Array
from evidence.comparison import scale_conflict
from evidence.numerics.weights import resample
from evidence.regression.engine import Engine
from evidence.regression.linear_model import Regression
from evidence.regression.scorers.scorer import Scorer, columns_of
from evidence.regression.source import Source
from evidence.reporting import doubts, text
from evidence.reporting.doubts import Doubt
from evidence.reporting.findings import POSITIVE
from evidence.selection.model_posterior import ModelPosterior
from evidence.selection.space import Space

_MODELS_SAMPLED, _FEW_TESTED = 8, 3


def fit_of_the_model(
    scorer: Scorer, posterior: ModelPosterior, space: Space, source: Source
) -> tuple[str, tuple[Doubt, ...]]:
    """Say how the data contradict the family, and which assumptions or priors fail in a way that matters.

    The model is checked whole if it is one, and else at its best. The prior is checked where the posterior is.
    """
    regression, best = scorer.regression, posterior.table.models[np.argmax(posterior.table.score)]
    whole = _engine(scorer, best if regression.capped or regression.crowded else np.ones_like(best))
    roomy = whole if 2 * len(whole.regression.owner) <= regression.n_rows else _engine(scorer, best)
    found = roomy.doubts_of_the_model(source)
    # A prior may keep out the very term that it fights. That is likeliest for one of its own, or for a lone treatment.
    suspects = [prior.term for prior in regression.term_priors]
    if space.forced.any() and np.sum(~space.forced) <= _FEW_TESTED and not regression.capped:
        suspects += np.flatnonzero(~space.forced).tolist()
    for term in suspects:
        best = space.including(best, term)
    if not regression.prior._centred:  # that fault lies in the terms that were offered, not in those that won
        return whole.misfit(), (*found, *whole.doubts_of_the_prior(source))
    return whole.misfit(), (
        *found,
        *_engine(scorer, best).doubts_of_the_prior(source, np.flatnonzero(space.forced).tolist()),
    )


def _engine(scorer: Scorer, model: Array) -> Engine:
    return scorer.engine(columns_of(scorer.regression.owner, model))


def wide_prior(scorer: Scorer, credit: pd.Series) -> str:
    """Say if the evidence against some terms comes from the width of their prior."""
    regression, labels = scorer.regression, list(credit.index)
    against = np.flatnonzero(credit <= -POSITIVE).tolist()
    if not against or regression.capped or regression.crowded:
        return ""
    gains = _engine(scorer, np.ones(len(labels), bool)).gains_if_usual(against)
    weaker = {labels[t]: found for t, found in gains.items() if scale_conflict.weakens(credit.iloc[t], found[0])}
    if len(weaker) == 1:
        ((term, (gain, own)),) = weaker.items()
        return scale_conflict.of_a_null({term: own}, credit[term], gain)
    remedy = doubts.narrower(all(own for _, own in weaker.values()))
    return doubts.wide_prior(text.joined(list(weaker), 4), None, remedy) if weaker else ""


def conflict(regression: Regression, posterior: ModelPosterior, rng: np.random.Generator) -> str:
    """Say if the data clearly prefer another scale of the prior.

    The evidence at that scale, over the present one, is the posterior mean of each model's own ratio. A sample of the
    posterior misses the large models that a wide prior rules out, so the largest model gives a second bound.
    """
    table = posterior.table

    def gains(row: int) -> Array:
        model = regression.of(columns_of(regression.owner, table.models[row]))
        return Engine(model).gains_by_scale(scale_conflict.FACTORS)

    picked = resample(np.log(np.maximum(posterior.weight, 1e-300)), _MODELS_SAMPLED, rng)
    rows, counts = np.unique(picked, return_counts=True)
    typical = special.logsumexp([gains(row) for row in rows], axis=0, b=counts[:, None] / _MODELS_SAMPLED)
    sizes = table.models.sum(axis=1)
    largest = int(np.argmax(np.where(sizes == sizes.max(), table.score, -np.inf)))
    log_probability = table.score[largest] - table.score.max() + np.log(posterior.probability.max())
    found = np.maximum(typical, log_probability + gains(largest))
    return scale_conflict.verdict(found, regression.prior_scale)
