"""Comparing a few named models."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from evidence._types import Array, FilePath, Seed, Workers
from evidence.comparison import scale_conflict
from evidence.comparison.ranking import Comparison
from evidence.comparison.resources import Resources
from evidence.comparison.sensitivity import Sensitivity, across_scales
from evidence.errors import EvidenceError, positive_number
from evidence.estimation.budget import Budget
from evidence.estimation.checkpoint import identity, opened
from evidence.estimation.estimate import estimate_joint
from evidence.estimation.likelihood_cache import LikelihoodCache
from evidence.estimation.result import Estimate
from evidence.models.model import Built, Model, as_model, joint_of
from evidence.models.observations import Rows
from evidence.parallel.pools import Pool
from evidence.parallel.workers import pool_of
from evidence.storage.journal import Journal
from evidence.storage.provenance import Provenance


def compare(
    models: Mapping[str, Model | Estimate],
    *,
    prior_odds: Mapping[str, float] | Sequence[float] | None = None,
    tol: float | None = None,
    n: int | None = None,
    method: str = "auto",
    max_evals: int | None = None,
    explore: int | None = None,
    normalize_prior: bool = False,
    workers: Workers = None,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
    rng: Seed = None,
) -> Comparison:
    """Compare models by their evidence.

    Parameters
    ----------
    models : mapping of str to Model or Estimate
        Models are estimated, each with randomness of its own; results are taken as they are. A PyMC or Bambi model
        serves as it is.
    prior_odds : mapping of str to float, or sequence of float, optional
        Each model's relative prior probability. By default they are equal.
    tol, n, method, max_evals, explore, normalize_prior, workers, progress
        As in `estimate`, for each model.
    checkpoint : path, optional
        As in `estimate`. One file serves all the models.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    Comparison

    Raises
    ------
    EvidenceError
        If two regressions were fitted to different rows or responses. Other models of different data are flagged.
    """
    if not isinstance(models, Mapping) or not models:
        raise EvidenceError("models must map names to models or results, as in {'small': a, 'large': b}.")
    prior = _prior_probabilities(prior_odds, list(models))
    models = {name: m if isinstance(m, Estimate) else as_model(m) for name, m in models.items()}
    _require_same_rows(models)
    budget = Budget.checked(tol, n, max_evals, method, explore)
    subject = (
        f"{name}: {model.log_z if isinstance(model, Estimate) else identity(joint_of(model))}"
        for name, model in models.items()
    )
    ours = all(isinstance(m, Estimate) or joint_of(m).abilities.built_in for m in models.values())
    with opened(checkpoint, subject, rng) as (journal, seed), pool_of(workers, our_code=ours) as pool:
        provenance = Provenance.now(seed)
        results = _estimated(models, budget, provenance.stream(0), pool, journal, progress, normalize_prior)
    rerun = partial(_sensitivity, budget, Resources(workers, journal, progress))
    regressions = all(r._rescalable is not None for r in results.values())
    found = Comparison(_results=results, _prior=prior, _provenance=provenance, _rerun=rerun if regressions else None)
    if regressions and len(results) > 1:
        found = replace(found, _conflict=_conflict(found) or _wide_prior(found))
    # A model that lacks a real effect breaks assumptions too, and loses for it. Its faults mislead nobody.
    settings = [own for name in (found._richest, found._best) if (own := results[name]._setting)]
    doubts = tuple(dict(doubt for own in reversed(settings) for doubt in own.doubts).items())
    return replace(found, _doubts=doubts, _sample=settings[0].sample) if settings else found


def _wide_prior(found: Comparison) -> str:
    """Say if the best model leads a larger one only so clearly because that one's prior expects huge effects."""
    best, second = found._ranking().index[:2]
    larger, added = found.results[second], found._added(second, best)
    if found._added(best, second) or found._other_differences(best, second):
        return ""
    if not added or larger._rescalable is None or larger._setting is None:
        return ""
    log_bf, gains = found.bayes_factor(second, best).log_bf, larger._rescalable.gains_if_usual(added)
    terms = {larger._setting.terms[place]: own for place, (_, own) in gains.items()}
    return scale_conflict.of_a_null(terms, log_bf, sum(gain for gain, _ in gains.values()))


def _conflict(found: Comparison) -> str:
    """Say if the data clearly prefer the priors of all the slopes to be narrower or wider."""
    models = [(r.log_z + math.log(p), r._rescalable) for r, p in zip(found.results.values(), found._prior, strict=True)]
    scores = np.array([score for score, _ in models])
    gains = np.array([model.gains_by_scale(scale_conflict.FACTORS) for _, model in models if model is not None])
    weighed = special.log_softmax(scores)[:, None] + gains
    decisive = models[int(np.argmax(weighed.max(axis=1)))][1]
    assert decisive is not None
    return scale_conflict.verdict(special.logsumexp(weighed, axis=0), decisive.prior_scale)


def _estimated(
    models: Mapping[str, Model | Estimate],
    budget: Budget,
    rng: np.random.Generator,
    pool: Pool,
    journal: Journal | None,
    progress: bool | None,
    normalize_prior: bool = False,
) -> dict[str, Estimate]:
    joints = {name: joint_of(model) for name, model in models.items() if not isinstance(model, Estimate)}
    # Opening a cache checks its model, and all must pass before anything is written.
    caches = {name: LikelihoodCache.of(journal, str(name), joint) for name, joint in joints.items()}
    results = {
        name: model
        if isinstance(model, Estimate)
        else estimate_joint(joints[name], budget, stream, pool, caches[name], progress, normalize_prior=normalize_prior)
        for (name, model), stream in zip(models.items(), rng.spawn(len(models)), strict=True)
    }
    if all(r.log_z == -math.inf for r in results.values()):
        raise EvidenceError("No model has any evidence above zero. Estimate each one and read its warnings.")
    return results


def _sensitivity(budget: Budget, resources: Resources, own: Comparison, scales: Sequence[float] | None) -> Sensitivity:
    regressions = {name: r._rescalable for name, r in own.results.items() if r._rescalable is not None}
    reference, rng = own._best, own._provenance.stream(1)

    def at(factor: float) -> tuple[pd.DataFrame, Sequence[str]]:
        other = own
        if factor != 1:
            models = {name: Built(regression.rescaled(factor).joint()) for name, regression in regressions.items()}
            other = replace(own, _results=_estimated(models, budget, rng, pool, journal, resources.progress))
        factors = [other.bayes_factor(name, reference) for name in regressions]
        rows = (
            other._ranking()
            .loc[list(regressions)]
            .assign(log_bf=[f.log_bf for f in factors], std_error=[f.std_error for f in factors])
        )
        rows["reliable"] &= not own._doubted(list(regressions))
        return rows[["log_bf", "std_error", "probability", "probability_error", "reliable"]], [
            w for w in other.warnings if w not in own.warnings
        ]

    with resources.again() as (pool, journal):
        first = next(iter(regressions.values()))
        return across_scales(first.prior_scale, scales, reference, at, first.scaled_in_words)


def _prior_probabilities(odds: Mapping[str, float] | Sequence[float] | None, names: list[str]) -> Array:
    if isinstance(odds, pd.Series) and not isinstance(odds.index, pd.RangeIndex):
        odds = odds.to_dict()
    if isinstance(odds, Mapping):
        if set(odds) != set(names):
            raise EvidenceError(f"prior_odds must name exactly the models {names}, not {list(odds)}.")
        odds = [odds[name] for name in names]
    odds = [1.0] * len(names) if odds is None else odds
    if np.ndim(odds) != 1 or len(odds) != len(names):
        raise EvidenceError(f"prior_odds must hold one number for each of the {len(names)} models.")
    weights = np.array([positive_number("prior_odds", value) for value in odds])
    return weights / weights.sum()


def _require_same_rows(models: Mapping[str, Model | Estimate]) -> None:
    """Refuse regressions on other rows. Other models are only flagged, since a term of theirs may hold data too."""
    every = {name: _rows_of_a_regression(model) for name, model in models.items()}
    known = [(name, rows) for name, rows in every.items() if rows is not None]
    for index, (name, rows) in enumerate(known):
        for other, theirs in known[:index]:
            if not rows.same_as(theirs):
                raise EvidenceError(
                    f"{other!r} ({theirs.used} rows) and {name!r} ({rows.used} rows) were fitted to different rows or "
                    "responses, so their evidence cannot be compared. Drop incomplete rows first, with data.dropna()."
                )


def _rows_of_a_regression(model: Model | Estimate) -> Rows | None:
    if isinstance(model, Estimate):
        return model._rows if model._setting else None
    joint = joint_of(model)
    return joint.rows() if joint.setting else None
