"""The two ways to weigh a space of models: list them all, or tour it with chains."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.regression.scoring import Exact, Laplace
from evidence.selection.chains import BURN_IN, Chains, Tour
from evidence.selection.enumeration import score_all
from evidence.selection.gibbs import Walker, similarity
from evidence.selection.model_table import LAPLACE, METHODS, MONTE_CARLO, Correction, Ledger
from evidence.selection.refinement import Refiner
from evidence.selection.space import Space
from evidence.selection.tasks import Crew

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


def weigh(space: Space, models: Array | None, refiner: Refiner) -> Weighing:
    """Weigh the listed `models`, or search the space if there is no list."""
    return _by_search(space, refiner) if models is None else _by_enumeration(space, models, refiner)


def _by_enumeration(space: Space, models: Array, refiner: Refiner) -> Weighing:
    """Weigh every one of `models`."""
    ledger, correction = score_all(space, refiner.crew, models, refiner.rng, refiner.most_fits), None
    scorer = refiner.crew.scorer
    if isinstance(scorer, Laplace):
        correction = refiner.refine(ledger, ledger.probability, _anchors(space, ledger))
    probability = ledger.probability
    prior_sides, sides = (ledger.log_sides(s) - special.logsumexp(s) for s in (ledger.log_prior, ledger.score))
    return Weighing(
        ledger,
        probability,
        probability,
        prior_sides,
        sides,
        _error(ledger, probability, correction),
        _log_error(ledger, correction),
    )


def _by_search(space: Space, refiner: Refiner) -> Weighing:
    """Weigh the space by Markov chains."""
    rng, crew, scorer = refiner.rng, refiner.crew, refiner.crew.scorer
    chains, correction = Chains(space, crew.walk, rng), None
    early = chains.sweeps(BURN_IN)[0][BURN_IN // 2 :].reshape(-1, len(space.labels))
    if isinstance(scorer, Laplace):  # learn Laplace's error first, so that the chains aim at the true posterior
        picked = early[rng.permutation(len(early))[: refiner.allowance // 2 + 2 * len(space.labels)]]
        trial = _ledger(space, crew, np.unique(np.vstack([picked, space.forced, space.neighbours(picked[0])]), axis=0))
        correction = refiner.estimate(trial, np.arange(len(trial.models)))
        chains.shift = correction.coefficients[1:] if correction else chains.shift
    chains.sweeps(BURN_IN)
    tour = chains.run()

    visited = tour.states.reshape(-1, len(space.labels))
    last = visited[-len(tour.states[0]) :]
    best = last[np.argmax(crew.log_z(last) + space.log_prior(last))]
    extra = [space.forced, space.neighbours(best), space.neighbours(space.forced)]
    models, row = np.unique(np.vstack([visited, *extra]), axis=0, return_inverse=True)
    row = row.ravel()[: len(visited)].reshape(tour.states.shape[:2])
    ledger = _ledger(space, crew, models)
    weight = np.bincount(row.ravel(), minlength=len(models)) / row.size
    if isinstance(scorer, Laplace):  # the chains followed corrected Laplace values, whatever is estimated below
        aimed = replace(ledger, error=np.full(len(models), correction.scatter if correction else 0.1))
        error = np.hypot(tour.error, _error(aimed, weight, correction))
        refiner.refine(ledger, ledger.probability, ledger.find(space.forced))
    else:
        error = tour.error
    log_total = _log_total(ledger.score, row)
    # Where heredity or the cap never let a term flip, the listed models still bound its odds.
    sides = np.where(tour.log_sides > -np.inf, tour.log_sides, ledger.log_sides(ledger.score) - log_total)
    if space.needs.any():
        blind = Chains(space, Walker(space, similarity(scorer.regression), lambda m: np.zeros(len(m))), rng)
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


def _ledger(space: Space, crew: Crew, models: Array) -> Ledger:
    scorer = crew.scorer
    log_z, error = crew.exact(models) if isinstance(scorer, Exact) else (crew.log_z(models), np.zeros(len(models)))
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
    # The best of a side holds at least an equal share of it, which rules out nearly all models at once.
    rows = np.flatnonzero(ledger.log_relevance(score) > -np.log(2 * len(score)))
    columns, score = ledger.models[rows].T, score[rows]
    best = [rows[np.argmax(np.where(column == side, score, -np.inf))] for column in columns for side in (False, True)]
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
    rows = np.flatnonzero(ledger.log_relevance(score) > np.log(1e-7))
    screened = np.minimum(ledger.error[rows], 1) * (ledger.method[rows] < LAPLACE)
    rough, errors = ledger.method[rows] < MONTE_CARLO, []
    for term, sides in enumerate(ledger.log_sides(score).T):
        held = ledger.models[rows, term]
        pull = np.exp(score[rows] - sides[held.astype(int)]) * np.where(held, 1, -1)
        shared = np.r_[pull[rough].sum(), pull[rough] @ ledger.models[rows[rough]]]
        errors.append(
            np.sum((pull * ledger.error[rows]) ** 2)
            + (shared @ correction.covariance @ shared if correction else 0)
            + (_COMMON_SHARE * np.abs(pull) @ screened) ** 2
        )
    return np.sqrt(errors)
