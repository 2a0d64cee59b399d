"""The estimator: a search, a map from the ladder, stages through it, and an audit."""

from dataclasses import replace
from typing import Any

import numpy as np

from evidence._types import FilePath, Seed, Workers
from evidence.errors import EvidenceError, generator
from evidence.estimation.assembly import assemble
from evidence.estimation.audit import audit
from evidence.estimation.budget import Budget
from evidence.estimation.checkpoint import identity, opened
from evidence.estimation.descent import descend
from evidence.estimation.evaluation import evaluator
from evidence.estimation.likelihood_cache import LikelihoodCache
from evidence.estimation.prior_mass.check import check_prior
from evidence.estimation.prior_mass.normalization import normalized_prior
from evidence.estimation.result import Estimate
from evidence.estimation.user_draws import free_draws
from evidence.models.joint import Joint
from evidence.models.model import Model, joint_of
from evidence.parallel.pools import Pool
from evidence.parallel.workers import pool_of
from evidence.reporting.progress import bar
from evidence.search.prior_floor import without_prior_floor
from evidence.search.run import Run
from evidence.search.search import search
from evidence.search.target import Target
from evidence.storage.provenance import Provenance

_MOST_PARAMETERS = 10_000  # finding which of them interact takes a matrix of this size squared


def estimate(
    model: Model,
    *,
    tol: float | None = None,
    n: int | None = None,
    method: str = "auto",
    max_evals: int | None = None,
    explore: int | None = None,
    draws: Any = None,
    normalize_prior: bool = False,
    workers: Workers = None,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
    rng: Seed = None,
) -> Estimate:
    """Estimate a model's log evidence, with an error bar and a verdict on whether it holds.

    Parameters
    ----------
    model : Model, pymc.Model or bambi.Model
    tol : float, default 0.01
        The standard error of log Z to reach.
    n : int, optional
        In place of `tol`: a fixed budget of calls for the integration stage. Fitting the map costs extra.
    method : {"auto", "adastrat", "mc", "haber", "sobol"}, default "auto"
        ``auto`` adapts its map to the posterior. The others use the paper's plain Laplace map.
    max_evals : int, optional
        A cap on all likelihood calls, a gradient counting as one; by default just under two million, plus `n` and
        `explore`.
    explore : int, optional
        The calls to spend in looking for hidden modes. By default 4,000 to 31,000, by the dimension, or more for a
        large model with no gradient; half of that if the model is not vectorised, and none if it is log-concave. With
        0, only a few dozen climbs are made. Once several modes turn up, the search goes on while it finds more.
    draws : array, DataFrame, dict or ArviZ data, optional
        Draws from the posterior by any sampler. They only shape the map, so poor ones cannot bias the result.
    normalize_prior : bool, default False
        Whether to divide the prior by its integral, as one that is cut or ordered needs. The standard error then
        includes that integral's.
    workers : int, concurrent.futures.Executor or dask.distributed.Client, optional
        Who evaluates the likelihood; a number starts that many processes. The result does not depend on it.
    checkpoint : path, optional
        A file that keeps finished work. If the run is interrupted, the same call goes on to the same result.
    progress : bool, optional
        By default a long run shows a bar in a terminal or a notebook, and nowhere else.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    Estimate

    Raises
    ------
    EvidenceError
        If an argument is out of range, or the model raises, or returns NaN, +inf or the wrong shape; or if
        the checkpoint is of another model, other data or another seed.

    Notes
    -----
    With a map T of density q, Z is the integral over the unit cube of prior times likelihood over q, at T(u).
    The map is learned and then frozen, and the estimate uses fresh points only. So at a fixed `n`, the
    estimate of Z is unbiased whatever the map.
    """
    joint, budget = joint_of(model), Budget.checked(tol, n, max_evals, method, explore)
    ours = joint.abilities.built_in
    with opened(checkpoint, map(identity, [joint]), rng) as (journal, seed), pool_of(workers, our_code=ours) as pool:
        cache = LikelihoodCache.of(journal, "", joint)
        found = estimate_joint(
            joint, budget, generator(seed), pool, cache, progress, draws, normalize_prior=normalize_prior
        )
    return replace(found, _provenance=Provenance.noted(seed))


def estimate_joint(
    joint: Joint,
    budget: Budget,
    rng: np.random.Generator,
    pool: Pool,
    cache: LikelihoodCache | None = None,
    progress: bool | None = False,
    draws: Any = None,
    *,
    normalize_prior: bool = False,
) -> Estimate:
    """Estimate one model, with arguments that are already checked."""
    if joint.dim > _MOST_PARAMETERS:
        raise EvidenceError(
            f"The model has {joint.dim:,} parameters, and the limit is {_MOST_PARAMETERS:,}. Integrate some out, or "
            "estimate parts that share no parameter one by one and add their log Z."
        )
    with bar(progress, "Evidence", "calls") as count, evaluator(joint, pool, cache, count) as (likelihood, run_tasks):
        target = Target(without_prior_floor(joint), likelihood, run_tasks)
        known = None if draws is None else free_draws(target, draws)
        if normalize_prior:
            prior, budget = normalized_prior(target.joint, budget, rng)
        else:
            prior = check_prior(target.joint, rng)
        run = Run(target, prior.sampler, budget.wanted, rng, budget.calls_to_explore(joint), known)
        with target.limited_to(budget.for_fitting(0)):
            findings = search(run, plain=budget.method != "auto")
        used, attempts = descend(run, budget, findings)
        verdict = audit(run, budget, used, [a.trial for a in attempts if a.trial and a.trial is not used])
        return assemble(run, budget, prior, used, attempts, verdict)
