"""The estimator: model, then map, then integration, then result."""

from typing import Any

from evidence._types import Seed
from evidence.errors import generator
from evidence.maps.fitting import Fitter
from evidence.maps.target import Target
from evidence.models.model import Model, joint_of
from evidence.reporting.progress import bar
from evidence.runs.budget import Budget
from evidence.runs.chains import free_draws
from evidence.runs.prior_check import check_prior
from evidence.runs.result import Estimate
from evidence.runs.verdict import assemble
from evidence.runs.workers import evaluator


def estimate(
    model: Model,
    *,
    tol: float | None = None,
    n: int | None = None,
    method: str = "auto",
    max_evals: int | None = None,
    draws: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    rng: Seed = None,
) -> Estimate:
    """Estimate a model's log evidence, with an error bar and a verdict on whether it holds.

    Parameters
    ----------
    model : Model
    tol : float, default 0.01
        The standard error of log Z to reach.
    n : int, optional
        In place of `tol`: a fixed budget for the integration stage. Fitting the map costs extra.
    method : {"auto", "adastrat", "mc", "haber", "sobol"}, default "auto"
        ``auto`` adapts its map to the posterior. The others use the paper's plain Laplace map.
    max_evals : int, optional
        A cap on all likelihood calls; by default just under two million, plus `n`.
    draws : array, DataFrame, dict or ArviZ data, optional
        Draws from the posterior by any sampler. They only shape the map, so poor ones cannot bias the result.
    workers : int, optional
        The number of processes that evaluate the likelihood. The result does not depend on it.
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
        If an argument is out of range, or the model raises, or returns NaN, +inf or the wrong shape.

    Notes
    -----
    With a map T of density q, Z is the integral over the unit cube of prior times likelihood over q, at T(u).
    The map is learned and then frozen, and the estimate uses fresh points only. So at a fixed `n`, the
    estimate of Z is unbiased whatever the map.
    """
    joint, random = joint_of(model), generator(rng)
    budget = Budget.checked(tol, n, max_evals, method)
    with (
        bar(progress, "Evidence", "calls") as count,
        evaluator(joint.log_likelihood, workers, count) as likelihood,
    ):
        target = Target(joint, likelihood)
        known = None if draws is None else free_draws(target, draws)
        prior = check_prior(joint, random)
        fitter = Fitter(target, prior.sampler, budget.wanted, random)
        with budget.for_the_map(target):
            fit = fitter.adaptive(known) if method == "auto" else fitter.plain(known)
        target.audit()
        stages = budget.integrate(target, fit, random)
        if budget.may_escalate(target, fit, stages):
            with budget.for_the_map(target):
                fit = fitter.escalated()
            stages = budget.integrate(target, fit, random)
        target.audit()
        return assemble(target, fit, stages, prior, budget, random)
