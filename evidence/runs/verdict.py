"""Putting a finished run's numbers and checks together."""

import numpy as np

from evidence._types import Array
from evidence.maps.adaptation import Fit
from evidence.maps.base import normalised
from evidence.maps.target import Target
from evidence.runs import diagnostics
from evidence.runs.budget import Budget
from evidence.runs.posterior import Posterior
from evidence.runs.prior_check import PriorCheck
from evidence.runs.result import Diagnostics, Estimate
from evidence.runs.stages import Stage


def assemble(
    target: Target, fit: Fit, stages: list[Stage], prior: PriorCheck, budget: Budget, rng: np.random.Generator
) -> Estimate:
    """Return the result of a run."""
    joint, last = target.joint, stages[-1]
    faults = [
        *budget.doubts(stages, fit),
        *diagnostics.obstacles(target, fit, last),
        *budget.shortfall(last, target.n_evals),
        *prior.faults,
    ]
    caveats = [*joint.caveats, *prior.caveats]
    log_z, std_error, method = last.log_z, last.std_error, budget.method
    if joint.exact is not None and method == "auto":  # the points then serve only to describe the posterior
        log_z, std_error, method = joint.exact()
        caveats += ["log Z is exact, but the posterior's summary and draws are rough. Raise max_evals."] * bool(faults)
        faults = []
    faults = [*joint.faults, *faults]
    order = rng.permutation(len(last.kept.z))
    posterior = Posterior(joint.layout, np.empty((0, len(joint.layout.labels))), np.empty(0))
    if len(order):
        posterior = Posterior(joint.layout, target.values(last.kept.z[order]), normalised(last.kept.log_weight[order]))
    return Estimate(
        log_z=log_z,
        std_error=std_error,
        dof=last.dof,
        n_evals=target.n_evals,
        method=method,
        reliable=not faults,
        warnings=(*faults, *caveats),
        notes=(*joint.notes, *diagnostics.flatness_note(fit.flatness)),
        diagnostics=Diagnostics(
            ess=last.ess,
            tail_index=last.tail_index,
            map=fit.route,
            n_modes=fit.n_modes,
            prior_integral=prior.integral,
            stages=tuple((len(stage.log_terms), stage.log_z, stage.std_error) for stage in stages),
        ),
        _posterior=posterior,
        _curves=_curves(last, rng),
        _regression=joint.regression,
        _rows=joint.rows,
        _improper=prior.improper,
    )


def _curves(last: Stage, rng: np.random.Generator) -> dict[str, Array]:
    """Boil the last stage's terms down to the two curves of the diagnostic plots."""
    n = len(last.log_terms)
    count = np.unique(np.geomspace(1, n, 150).round().astype(int))
    share = normalised(last.log_terms) if last.log_z > -np.inf else np.full(n, np.nan)
    late = count[count >= n / 64]
    with np.errstate(divide="ignore"):
        running = last.log_z + np.log(np.cumsum(rng.permutation(share))[late - 1] * n / late)
    heaviest = np.cumsum(np.sort(share)[::-1])[count - 1]
    return {"weights": np.array([count / n, heaviest]), "running": np.array([late, running])}
