"""Scoring every model: exactly if possible, else by a screen, with Laplace fits wherever they could matter."""

from collections.abc import Callable

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.maps.weights import resample
from evidence.regression.scoring import Exact
from evidence.selection.model_table import LAPLACE, METHODS, SCREEN, Correction, Ledger
from evidence.selection.space import Space
from evidence.selection.tasks import Crew

_FIRST_BATCH = 256
_AUDITS = 64
_DOUBT = 1e-3  # the screened models' probability, each times its error
_RELEVANT = np.log(2e-4)


def score_all(space: Space, crew: Crew, models: Array, rng: np.random.Generator, most_fits: int) -> Ledger:
    """Return the ledger of `models`."""
    n, log_prior, scorer = len(models), space.log_prior(models), crew.scorer
    if isinstance(scorer, Exact):
        log_z, error = crew.exact(models)
        return Ledger(models, log_prior, log_z, error, np.full(n, METHODS.index(scorer.method), np.int8))
    ledger = Ledger(models, log_prior, np.full(n, -np.inf), np.zeros(n), np.full(n, SCREEN, np.int8))

    def fit(rows: Array) -> None:
        rows = np.unique(rows[ledger.method[rows] == SCREEN])
        ledger.log_z[rows], ledger.error[rows], ledger.method[rows] = crew.fits(models[rows]), 0.0, LAPLACE

    if n <= _FIRST_BATCH:
        fit(np.arange(n))
        return ledger
    # A parabola at the full model judges what leaving a term out costs; one at a good model, what adding it gains.
    wide = crew.screen(models, np.ones(models.shape[1], bool))
    fit(np.r_[0, _largest(wide + log_prior, _AUDITS), rng.integers(n, size=_AUDITS)])
    near = crew.screen(models, models[_climb(space, ledger, fit)])
    batch = _FIRST_BATCH
    while True:
        screened = ledger.method == SCREEN
        hopeful = _recalibrate(ledger, wide, near)
        relevance = np.where(screened, ledger.log_relevance(hopeful), -np.inf)
        doubt = np.clip(ledger.error, 1e-3, 1)
        relevance += np.log(doubt)
        share = special.softmax(hopeful) * screened * doubt
        enough = share.sum() < _DOUBT and relevance.max() < _RELEVANT and batch > _FIRST_BATCH
        if enough or not screened.any() or np.sum(~screened) > most_fits:
            break
        # Random picks, also from well down the list, test the screen where it claims that nothing lies.
        audits = [resample(power * relevance, _AUDITS + batch // 8, rng) for power in (1.0, 0.3)]
        urgent = _largest(relevance, batch)
        fit(
            np.concatenate(
                [
                    _largest(share, batch * (share.sum() > _DOUBT)),
                    urgent[relevance[urgent] > _RELEVANT],
                    *audits,
                ]
            )
        )
        batch = min(2 * batch, most_fits // 8)
    _climb(space, ledger, fit)
    return ledger


def _climb(space: Space, ledger: Ledger, fit: Callable[[Array], None]) -> int:
    """Fit the best model's neighbours until none is better, so that no fault of the screen can hide them."""
    best = -1
    while best != (best := int(np.argmax(ledger.score))):
        fit(np.concatenate([[best], *map(ledger.find, space.neighbours(ledger.models[best]))]).astype(int))
    return best


def _recalibrate(ledger: Ledger, wide: Array, near: Array) -> Array:
    """Correct the screened values by the fitted ones. Return scores raised by the benefit of the doubt."""
    fitted, base = np.flatnonzero(ledger.method != SCREEN), (wide + near) / 2
    best = fitted[np.argmax(ledger.score[fitted])]
    spread = wide - near - (wide - near)[best]
    distance = np.maximum((base + ledger.log_prior)[best] - base - ledger.log_prior, 0)
    looseness = 1 + distance / 8 + np.abs(spread) / 2  # a parabola is worse far from where it was drawn
    features = np.column_stack([ledger.models[fitted], spread[fitted]])
    correction = Correction.fit(features, (ledger.log_z - base)[fitted], 1 / looseness[fitted])
    screened = ledger.method == SCREEN
    guess = base + correction(ledger) + correction.coefficients[-1] * spread
    # No guess may outrank the best fitted model. If it deserves to, it is fitted in the next round.
    ledger.log_z[screened] = np.minimum(guess, ledger.score[best] - ledger.log_prior - 1e-6)[screened]
    ledger.error[screened] = correction.scatter * looseness[screened]
    return ledger.score + np.minimum(ledger.error**2 / 2, 2.5 * ledger.error)


def _largest(values: Array, count: int) -> Array:
    count = min(count, len(values) - 1)
    return np.argpartition(-values, count)[:count]
