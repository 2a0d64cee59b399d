"""The public entry to subset selection."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from evidence._deferred import Deferred
from evidence._types import FilePath, Seed, Workers
from evidence.comparison.resources import Resources
from evidence.errors import EvidenceError, one_of
from evidence.estimation.budget import Budget
from evidence.estimation.checkpoint import opened
from evidence.files.columns import as_table
from evidence.formulas.spellings import respelled
from evidence.parallel.workers import pool_of
from evidence.regression import classical, from_table
from evidence.regression.effects.grid import Grid
from evidence.regression.effects.sample import sample
from evidence.regression.prior_interface import Prior
from evidence.regression.scorers.scorer import Scorer
from evidence.regression.source import Source
from evidence.reporting.findings import POSITIVE, own_credit
from evidence.reporting.progress import bar
from evidence.selection import averaging, model_posterior, review, tabulation, tasks
from evidence.selection.averaging import Average
from evidence.selection.group_draws import GroupDraws
from evidence.selection.model_priors import ModelPrior
from evidence.selection.outcome import Selection, matched_or_plain
from evidence.selection.refinement import Refiner
from evidence.selection.rerun import Rerun
from evidence.selection.space import MOST_ENUMERATED, Space
from evidence.storage.provenance import Provenance

_SMALL_DESIGN = 7  # terms; the data are then drawn by all of them
_TOL_IN_A_RERUN = 0.02  # for models whose estimates are costly


def select(
    formula: str,
    data: Any,
    *,
    family: str = "logistic",
    prior: Prior | None = None,
    term_priors: Mapping[str, Prior] | None = None,
    group_prior: Prior | None = None,
    model_prior: str | ModelPrior = "beta-binomial",
    always: Sequence[str] | str = (),
    max_terms: int | None = None,
    search: str = "auto",
    standardize: bool = True,
    success: Any = None,
    trials: str | None = None,
    freq_weights: str | None = None,
    var_weights: str | None = None,
    tol: float = 0.005,
    max_evals: int | None = None,
    workers: Workers = None,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
    rng: Seed = None,
) -> Selection:
    """Weigh every subset of a formula's terms by its evidence.

    Parameters
    ----------
    formula : str
        The largest model, such as ``"y ~ . - id"``. A category enters or leaves whole, and an interaction enters
        only with the terms inside it. Group terms are in every model.
    data : DataFrame or mapping of columns
        Every model uses the rows that are complete for the largest.
    family, prior, term_priors, group_prior, standardize, success, trials, freq_weights, var_weights
        As in `glm`.
    model_prior : {"beta-binomial", "uniform"}, priors.Bernoulli or priors.BetaBinomial, default "beta-binomial"
        The prior over the terms that are not forced.
    always : sequence of str, optional
        Terms that every model holds.
    max_terms : int, optional
        The most terms in a model, forced ones included.
    search : {"auto", "enumerate", "stochastic"}, default "auto"
        ``auto`` lists up to about a million models, and searches a larger space with Markov chains.
    tol : float, default 0.005
        The standard error of log Z for each model that gets a Monte Carlo estimate.
    max_evals : int, optional
        A cap on each such estimate's likelihood calls.
    workers, checkpoint
        As in `estimate`. Workers share the scoring, the chains and the estimates.
    progress : bool, optional
        By default a long run shows a bar in a terminal or a notebook, and nowhere else.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    Selection
    """
    one_of("search", search, ("auto", "enumerate", "stochastic"))
    budget = Budget.checked(tol, None, max_evals, "auto")
    regression, source = from_table.regression(
        formula,
        data,
        family=family,
        prior=prior,
        term_priors=term_priors,
        group_prior=group_prior,
        standardize=standardize,
        success=success,
        trials=trials,
        freq_weights=freq_weights,
        var_weights=var_weights,
    )
    labels, table = source.labels, as_table(data)
    forced = [always] if isinstance(always, str) else () if always is None else always
    forced = [name if name in labels else respelled(name, table).text for name in forced]
    space = Space.of(source.design.formula.terms, forced, max_terms, model_prior)
    regression = replace(regression, capped=space.cap < len(space.labels))
    models = space.enumerate() if search != "stochastic" or space.cap == space.forced.sum() else None
    if models is None and search == "enumerate":
        raise EvidenceError(f"There are over {MOST_ENUMERATED:,} models. Set max_terms, or use search='stochastic'.")
    subject = [regression.fingerprint(), *space.labels, space.note] if checkpoint is not None else []
    with (
        opened(checkpoint, subject, rng) as (journal, seed),
        pool_of(workers, our_code=True) as pool,
        bar(progress, "Weighing", "models") as count,
        tasks.dispatcher(regression, space, budget, pool, journal, count) as dispatcher,
    ):
        provenance = Provenance.now(seed)
        random = provenance.stream(0)
        posterior = model_posterior.weigh(space, models, Refiner(dispatcher, random))
        (draws, effects), extra = averaging.mixture_draws(dispatcher.scorer, posterior, random), provenance.stream(2)
        seen = regression.family.response
        average = Average(
            source.design,
            family,
            draws,
            seen.classes,
            trials or var_weights,
            seen.success,
            GroupDraws.of(source.groups, regression.groups, draws, effects, extra),
        )
        misfit, doubts = review.fit_of_the_model(dispatcher.scorer, posterior, space, source)
        again = replace(budget, tol=max(budget.tol or 0, _TOL_IN_A_RERUN)) if dispatcher.scorer.costly else budget
        rare = averaging.rare_draws(average, dispatcher.scorer, posterior.table, extra)
        grid = Grid.of(source.design, source)
        found = tabulation.assemble(
            space,
            posterior,
            average,
            rare,
            (*regression.notes, regression.prior_note),
            misfit,
            doubts,
            _conflict=review.conflict(regression, posterior, extra),
            _tests=Deferred(partial(classical.term_tests, regression, space.needs)),
            _account=Deferred(partial(average.account, grid, rare)),
            _provenance=provenance,
            _rerun=Rerun(regression, space, models is not None, again, Resources(workers, journal, progress), misfit),
        )
        return _described(found, dispatcher.scorer, space, source, grid)


def _described(found: Selection, scorer: Scorer, space: Space, source: Source, grid: Grid) -> Selection:
    """Add what needs both the data and the verdicts: a picture of the terms that matter, and a word on the prior."""
    credit = own_credit(matched_or_plain(found.inclusion, space.needs), found._lift)
    ranked = np.argsort(-credit.fillna(0).to_numpy(), kind="stable").tolist()
    if len(ranked) > _SMALL_DESIGN:
        ranked = [term for term in ranked if credit.iloc[term] >= POSITIVE] or ranked[:1]
    described = sample(scorer.regression, source, grid, ranked)
    return replace(
        found,
        _sample=replace(described, methods=(*described.methods, space.prose)),
        _conflict=found._conflict or review.wide_prior(scorer, credit),
    )
