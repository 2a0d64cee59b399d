"""The two ways to weigh a space of models: list them all, or sample them with chains."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.selection import matching
from evidence.selection.chains import BURN_IN, Chains, ChainSummary
from evidence.selection.enumeration import score_all
from evidence.selection.gibbs import GibbsSampler, similarity
from evidence.selection.model_table import LAPLACE, METHODS, MONTE_CARLO, Correction, ModelTable
from evidence.selection.refinement import Refiner
from evidence.selection.space import Space
from evidence.selection.tasks import Dispatcher

_COMMON_SHARE = 0.3  # of the screen's errors, taken to move together
_LAPLACE_ERROR = 0.1  # typical, where too few estimates are good enough to measure it


@dataclass(frozen=True, eq=False)
class ModelPosterior:
    """`weight` sums to one and stands for the whole space; `probability` is each model's own."""

    table: ModelTable
    probability: Array
    weight: Array
    prior_sides: Array
    sides: Array
    error: Array  # of the inclusion probabilities
    log_error: Array  # of their log odds
    log_bf_matched: Array
    summary: ChainSummary | None = None


def weigh(space: Space, models: Array | None, refiner: Refiner) -> ModelPosterior:
    """Weigh the listed `models`, or search the space if there is no list."""
    return _by_search(space, refiner) if models is None else _by_enumeration(space, models, refiner)


def reweighed(space: Space, models: Array, log_z: Array, error: Array, method: Array) -> tuple[Array, Array]:
    """Return the inclusion probabilities and their errors, from values of log Z that were found under another prior."""
    table = ModelTable(models, space.log_prior(models), log_z, error, method)
    sides = table.log_sides(table.score)
    return np.exp(sides[1] - np.logaddexp(*sides)), _error(table, table.probability, None)


def _by_enumeration(space: Space, models: Array, refiner: Refiner) -> ModelPosterior:
    """Weigh every one of `models`."""
    table, correction = score_all(space, refiner.dispatcher, models, refiner.rng, refiner.most_fits(len(models))), None
    scorer = refiner.dispatcher.scorer
    if not scorer.exact:
        correction = refiner.refine(table, table.probability, _anchors(space, table))
    probability = table.probability
    prior_sides, sides = (table.log_sides(s) - special.logsumexp(s) for s in (table.log_prior, table.score))
    return ModelPosterior(
        table,
        probability,
        probability,
        prior_sides,
        sides,
        _error(table, probability, correction),
        _log_error(table, correction),
        matching.log_bayes_factors(space, table),
    )


def _by_search(space: Space, refiner: Refiner) -> ModelPosterior:
    """Weigh the space by Markov chains."""
    rng, dispatcher, scorer = refiner.rng, refiner.dispatcher, refiner.dispatcher.scorer
    chains, correction = Chains(space, dispatcher.walk, rng), None
    early = chains.sweeps(BURN_IN)[0][BURN_IN // 2 :].reshape(-1, len(space.labels))
    if not scorer.exact:  # learn Laplace's error first, so that the chains aim at the true posterior
        picked = early[rng.permutation(len(early))[: refiner.allowance // 2 + 2 * len(space.labels)]]
        trial = _table_of(
            space, dispatcher, np.unique(np.vstack([picked, space.forced, space.neighbours(picked[0])]), axis=0)
        )
        correction = refiner.estimate(trial, np.arange(len(trial.models)))
        chains.shift = correction.coefficients[1:] if correction else chains.shift
    chains.sweeps(BURN_IN)
    summary = chains.run()

    visited = summary.states.reshape(-1, len(space.labels))
    last = visited[-len(summary.states[0]) :]
    best = last[np.argmax(dispatcher.log_z(last) + space.log_prior(last))]
    extra = [space.forced, space.neighbours(best), space.neighbours(space.forced)]
    models, row = np.unique(np.vstack([visited, *extra]), axis=0, return_inverse=True)
    row = row.ravel()[: len(visited)].reshape(summary.states.shape[:2])
    table = _table_of(space, dispatcher, models)
    weight = np.bincount(row.ravel(), minlength=len(models)) / row.size
    if not scorer.exact:  # the chains followed corrected Laplace values, whatever is estimated below
        aimed = replace(table, error=np.full(len(models), correction.scatter if correction else _LAPLACE_ERROR))
        error = np.hypot(summary.error, _error(aimed, weight, correction))
        refiner.refine(table, table.probability, table.find(space.forced))
    else:
        error = summary.error
    log_total = _log_total(table.score, row)
    # Where heredity or the cap never let a term flip, the listed models still bound its odds.
    sides = np.where(summary.log_sides > -np.inf, summary.log_sides, table.log_sides(table.score) - log_total)
    if space.needs.any():
        blind = Chains(space, GibbsSampler(space, similarity(scorer.regression), lambda m: np.zeros(len(m))), rng)
        blind.sweeps(BURN_IN)
        unseen = blind.run()
        prior_sides, prior_matched = unseen.log_sides, unseen.matched_log_odds
    else:
        with np.errstate(divide="ignore"):
            prior_sides = np.log([1 - space.prior_inclusion(), space.prior_inclusion()])
        prior_matched = np.full(len(space.labels), space.matched_prior_log_odds())
    return ModelPosterior(
        table,
        np.exp(table.score - log_total),
        weight,
        prior_sides,
        sides,
        error,
        np.hypot(summary.log_error, _log_error(table, correction)),
        summary.matched_log_odds - prior_matched,
        summary,
    )


def _table_of(space: Space, dispatcher: Dispatcher, models: Array) -> ModelTable:
    scorer = dispatcher.scorer
    log_z, error = dispatcher.exact(models) if scorer.exact else (dispatcher.log_z(models), np.zeros(len(models)))
    return ModelTable(models, space.log_prior(models), log_z, error, np.full(len(models), METHODS.index(scorer.method)))


def _log_total(score: Array, row: Array) -> float:
    """Estimate the sum of all scores: half of the chains name some models, and the others say how often they occur."""
    found, often = [], 0.0
    for ours, theirs in ((row[:, ::2], row[:, 1::2]), (row[:, 1::2], row[:, ::2])):
        found.append(special.logsumexp(score[np.unique(ours)]))
        often += max(np.isin(theirs, ours).mean(), 0.5 / theirs.size)
    return float(max(special.logsumexp(found) - np.log(often), special.logsumexp(score)))


def _anchors(space: Space, table: ModelTable) -> Array:
    """Return the null model, and the best model with and without each term."""
    score = table.score
    # The best of a side holds at least an equal share of it, which rules out nearly all models at once.
    rows = np.flatnonzero(table.log_relevance(score) > -np.log(2 * len(score)))
    columns, score = table.models[rows].T, score[rows]
    best = [rows[np.argmax(np.where(column == side, score, -np.inf))] for column in columns for side in (False, True)]
    return np.r_[table.find(space.forced), best, matching.leaders(space, table, 1)]


def _error(table: ModelTable, weight: Array, correction: Correction | None) -> Array:
    """Carry the errors of log Z over to the inclusion probabilities, to first order."""
    rows = np.flatnonzero(weight > 1e-9)
    rows = rows[np.argsort(-weight[rows])[:100_000]]
    models = table.models[rows].astype(float)
    pull = weight[rows, None] * (models - weight[rows] @ models)
    variance = table.error[rows] ** 2 @ pull**2
    rough = table.method[rows] < MONTE_CARLO
    if correction is not None:  # its error is common to all the rough models
        shared = pull[rough].T @ np.column_stack([np.ones(rough.sum()), models[rough]])
        variance += np.sum(shared @ correction.covariance * shared, axis=1)
    screened = table.method[rows] < LAPLACE
    # Calibration leaves the screen's errors with a mean near zero, but they are not independent.
    common = _COMMON_SHARE * np.minimum(table.error[rows][screened], 1) @ np.abs(pull[screened])
    return np.sqrt(variance + common**2)


def _log_error(table: ModelTable, correction: Correction | None) -> Array:
    """Return the error of each term's log odds, which stays finite where its probability rounds to 0 or 1."""
    score = table.score
    rows = np.flatnonzero(table.log_relevance(score) > np.log(1e-7))
    screened = np.minimum(table.error[rows], 1) * (table.method[rows] < LAPLACE)
    rough, errors = table.method[rows] < MONTE_CARLO, []
    for term, sides in enumerate(table.log_sides(score).T):
        held = table.models[rows, term]
        pull = np.exp(score[rows] - sides[held.astype(int)]) * np.where(held, 1, -1)
        shared = np.r_[pull[rough].sum(), pull[rough] @ table.models[rows[rough]]]
        errors.append(
            np.sum((pull * table.error[rows]) ** 2)
            + (shared @ correction.covariance @ shared if correction else 0)
            + (_COMMON_SHARE * np.abs(pull) @ screened) ** 2
        )
    return np.sqrt(errors)
