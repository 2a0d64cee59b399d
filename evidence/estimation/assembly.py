"""Putting a finished run's numbers and checks together."""

import math
from functools import partial

import numpy as np

from evidence._deferred import Deferred
from evidence._types import Array
from evidence.estimation.audit import Trial, Verdict
from evidence.estimation.budget import Budget
from evidence.estimation.descent import Attempt
from evidence.estimation.mode_table import mode_table
from evidence.estimation.posterior import Posterior
from evidence.estimation.prior_mass.check import PriorCheck
from evidence.estimation.result import Diagnostics, Estimate
from evidence.estimation.stages import Stage
from evidence.numerics.weights import normalised
from evidence.reporting import run_messages as say
from evidence.search.run import Run


def assemble(
    run: Run, budget: Budget, prior: PriorCheck, used: Trial, attempts: list[Attempt], verdict: Verdict
) -> Estimate:
    """Return the result of a run."""
    target, joint, rng, findings, last = run.target, run.target.joint, run.rng, used.fit.findings, used.stages[-1]
    faults, caveats = [*verdict.faults, *prior.faults], [*joint.caveats, *prior.caveats]
    log_z, std_error, method = last.log_z, verdict.std_error, budget.method
    if joint.abilities.closed_form is not None and method == "auto":
        # The points then serve only to describe the posterior.
        log_z, std_error, method = joint.abilities.closed_form()
        if faults:
            caveats.append(say.ROUGH_POSTERIOR)
        faults = []
    faults = [*(fault for fault in joint.faults if fault not in prior.mended), *faults]
    shift = 0.0
    if prior.divided:
        shift, std_error = -prior.log_integral, math.hypot(std_error, prior.error)
    modes = mode_table(target, findings, last.kept)
    of_the_prior, of_the_posterior, of_open_axes = findings.reach.shares
    order = rng.permutation(len(last.kept.z))
    posterior = Posterior(joint.layout, np.empty((0, len(joint.layout.labels))), np.empty(0))
    if len(order):
        order = np.tile(order, max(1, joint.fewest_values // len(order)))
        posterior = Posterior(joint.layout, target.values(last.kept.z[order]), normalised(last.kept.log_weight[order]))
    return Estimate(
        log_z=log_z + shift,
        std_error=std_error,
        dof=last.dof,
        n_evals=target.n_evals,
        method=method,
        reliable=not faults,
        reach=of_the_prior,
        warnings=(*faults, *caveats),
        notes=(*joint.notes, *prior.notes, *verdict.notes),
        diagnostics=Diagnostics(
            ess=last.ess,
            tail_index=last.tail_index,
            map=used.fit.name,
            n_modes=max(1, len(modes.shares)) if findings.landscape and budget.method == "auto" else findings.n_modes,
            prior_integral=prior.integral,
            stages=tuple((len(stage.log_terms), stage.log_z + shift, stage.std_error) for stage in used.stages),
            n_explored=int(findings.reach.calls),
            attempts=tuple((attempt.rung, attempt.calls, attempt.outcome) for attempt in attempts),
            reach_in_posterior=of_the_posterior,
            reach_on_open_axes=of_open_axes,
        ),
        _posterior=posterior,
        _modes=modes,
        _curves=_curves(last, shift, rng),
        _rescalable=joint.abilities.rescalable,
        _account=Deferred(joint.abilities.account and partial(joint.abilities.account, posterior)),
        _rows=joint.rows(),
        _setting=joint.setting,
        _improper=prior.improper,
    )


def _curves(last: Stage, shift: float, rng: np.random.Generator) -> dict[str, Array]:
    """Boil the last stage's terms down to the two curves of the diagnostic plots."""
    n = len(last.log_terms)
    count = np.unique(np.geomspace(1, n, 150).round().astype(int))
    share = normalised(last.log_terms) if last.log_z > -np.inf else np.full(n, np.nan)
    late = count[count >= n / 64]
    with np.errstate(divide="ignore"):
        running = last.log_z + shift + np.log(np.cumsum(rng.permutation(share))[late - 1] * n / late)
    heaviest = np.cumsum(np.sort(share)[::-1])[count - 1]
    return {"weights": np.array([count / n, heaviest]), "running": np.array([late, running])}
