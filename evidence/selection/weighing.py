"""The two ways to weigh a space of models: list them all, or tour it with chains."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.selection.enumeration import score_all
from evidence.selection.ledger import LAPLACE, METHODS, MONTE_CARLO, Correction, Ledger, log_relevance, log_sides
from evidence.selection.refinement import Refiner
from evidence.selection.scoring import Exact, Laplace
from evidence.selection.search import BURN_IN, Chains, Tour
from evidence.selection.space import Space

Count = Callable[[int], object]
_COMMON_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Weighing:
    """The outcome. `weight` sums to one and stands for the whole space; `probability` is each model's own."""

    ledger: Ledger
    probability: Array
    weight: Array
    prior_sides: Array
    sides: Array
    error: Array  # of the inclusion probabilities
    log_error: Array  # of their log odds
    tour: Tour | None = None


def weigh(space: Space, models: Array | None, scorer: Exact | Laplace, refiner: Refiner) -> Weighing:
    """Weigh the listed `models`, or search the space if there is no list."""
    if models is None:
        return _by_search(space, scorer, refiner, refiner.count)
    return _by_enumeration(space, scorer, models, refiner, refiner.count)


def _by_enumeration(space: Space, scorer: Exact | Laplace, models: Array, refiner: Refiner, count: Count) -> Weighing:
    """Weigh every one of `models`."""
    ledger, correction = score_all(space, scorer, models, refiner.rng, count, refiner.most_fits), None
    if isinstance(scorer, Laplace):
        correction = refiner.refine(ledger, ledger.probability, _anchors(space, ledger))
    probability = ledger.probability
    prior_sides, sides = (log_sides(models, s) - special.logsumexp(s) for s in (ledger.log_prior, ledger.score))
    return Weighing(
        ledger,
        probability,
        probability,
        prior_sides,
        sides,
        _error(ledger, probability, correction),
        _log_error(ledger, correction),
    )


def _by_search(space: Space, scorer: Exact | Laplace, refiner: Refiner, count: Count) -> Weighing:
    """Weigh the space by Markov chains."""
    rng, similarity = refiner.rng, _similarity(scorer, len(space.labels))
    chains, correction = Chains(space, scorer, similarity, rng, count), None
    early = chains.sweeps(BURN_IN)[0][BURN_IN // 2 :].reshape(-1, len(space.labels))
    if isinstance(scorer, Laplace):  # learn Laplace's error first, so that the chains aim at the true posterior
        picked = early[rng.permutation(len(early))[: refiner.allowance // 2 + 2 * len(space.labels)]]
        trial = _ledger(
            space, scorer, chains, np.unique(np.vstack([picked, space.forced, space.neighbours(picked[0])]), axis=0)
        )
        correction = refiner.estimate(trial, np.arange(len(trial.models)))
        chains.shift = correction or chains.shift
    chains.sweeps(BURN_IN)
    tour = chains.run()

    visited = tour.states.reshape(-1, len(space.labels))
    last = visited[-len(tour.states[0]) :]
    best = last[np.argmax(chains.log_z(last) + space.log_prior(last))]
    extra = [space.forced, space.neighbours(best), space.neighbours(space.forced)]
    models, row = np.unique(np.vstack([visited, *extra]), axis=0, return_inverse=True)
    row = row.ravel()[: len(visited)].reshape(tour.states.shape[:2])
    ledger = _ledger(space, scorer, chains, models)
    weight = np.bincount(row.ravel(), minlength=len(models)) / row.size
    if isinstance(scorer, Laplace):  # the chains followed corrected Laplace values, whatever is estimated below
        aimed = replace(ledger, error=np.full(len(models), correction.scatter if correction else 0.1))
        error = np.hypot(tour.error, _error(aimed, weight, correction))
        refiner.refine(ledger, ledger.probability, ledger.find(space.forced))
    else:
        error = tour.error
    log_total = _log_total(ledger.score, row)
    # Where heredity or the cap never let a term flip, the listed models still bound its odds.
    sides = np.where(tour.log_sides > -np.inf, tour.log_sides, log_sides(models, ledger.score) - log_total)
    if space.needs.any():
        blind = Chains(space, lambda m: np.zeros(len(m)), similarity, rng, lambda _: None)
        blind.sweeps(BURN_IN)
        prior_sides = blind.run().log_sides
    else:
        with np.errstate(divide="ignore"):
            prior_sides = np.log([1 - space.prior_inclusion(), space.prior_inclusion()])
    return Weighing(
        ledger,
        np.exp(ledger.score - log_total),
        weight,
        prior_sides,
        sides,
        error,
        np.hypot(tour.log_error, _log_error(ledger, correction)),
        tour,
    )


def _ledger(space: Space, scorer: Exact | Laplace, chains: Chains, models: Array) -> Ledger:
    log_z, error = (
        scorer.with_errors(models) if isinstance(scorer, Exact) else (chains.log_z(models), np.zeros(len(models)))
    )
    return Ledger(models, space.log_prior(models), log_z, error, np.full(len(models), METHODS.index(scorer.method)))


def _log_total(score: Array, row: Array) -> float:
    """Estimate the sum of all scores: half of the chains name some models, and the others say how often they occur."""
    found, often = [], 0.0
    for ours, theirs in ((row[:, ::2], row[:, 1::2]), (row[:, 1::2], row[:, ::2])):
        found.append(special.logsumexp(score[np.unique(ours)]))
        often += max(np.isin(theirs, ours).mean(), 0.5 / theirs.size)
    return float(max(special.logsumexp(found) - np.log(often), special.logsumexp(score)))


def _anchors(space: Space, ledger: Ledger) -> Array:
    """Return the null model, and the best model with and without each term."""
    score = ledger.score
    best = [np.argmax(np.where(column == side, score, -np.inf)) for column in ledger.models.T for side in (False, True)]
    return np.r_[ledger.find(space.forced), best]


def _error(ledger: Ledger, weight: Array, correction: Correction | None) -> Array:
    """Carry the errors of log Z over to the inclusion probabilities, to first order."""
    rows = np.flatnonzero(weight > 1e-9)
    rows = rows[np.argsort(-weight[rows])[:100_000]]
    models = ledger.models[rows].astype(float)
    pull = weight[rows, None] * (models - weight[rows] @ models)
    variance = ledger.error[rows] ** 2 @ pull**2
    rough = ledger.method[rows] < MONTE_CARLO
    if correction is not None:  # its error is common to all the rough models
        shared = pull[rough].T @ np.column_stack([np.ones(rough.sum()), models[rough]])
        variance += np.sum(shared @ correction.covariance * shared, axis=1)
    screened = ledger.method[rows] < LAPLACE
    # Calibration leaves the screen's errors with a mean near zero, but they are not independent.
    common = _COMMON_SHARE * np.minimum(ledger.error[rows][screened], 1) @ np.abs(pull[screened])
    return np.sqrt(variance + common**2)


def _log_error(ledger: Ledger, correction: Correction | None) -> Array:
    """Return the error of each term's log odds, which stays finite where its probability rounds to 0 or 1."""
    score = ledger.score
    rows = np.flatnonzero(log_relevance(ledger.models, score) > np.log(1e-7))
    screened = np.minimum(ledger.error[rows], 1) * (ledger.method[rows] < LAPLACE)
    rough, errors = ledger.method[rows] < MONTE_CARLO, []
    for term, sides in enumerate(log_sides(ledger.models, score).T):
        held = ledger.models[rows, term]
        pull = np.exp(score[rows] - sides[held.astype(int)]) * np.where(held, 1, -1)
        shared = np.r_[pull[rough].sum(), pull[rough] @ ledger.models[rows[rough]]]
        errors.append(
            np.sum((pull * ledger.error[rows]) ** 2)
            + (shared @ correction.covariance @ shared if correction else 0)
            + (_COMMON_SHARE * np.abs(pull) @ screened) ** 2
        )
    return np.sqrt(errors)


def _similarity(scorer: Exact | Laplace, n_terms: int) -> Array:
    """Return the largest absolute correlation between the columns of each two terms."""
    owner = scorer.regression.owner
    x = scorer.regression.x[:5000, owner >= 0]
    x = (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-100)
    first = np.searchsorted(owner[owner >= 0], np.arange(n_terms))
    return np.maximum.reduceat(np.maximum.reduceat(np.abs(x.T @ x) / len(x), first, axis=0), first, axis=1)
