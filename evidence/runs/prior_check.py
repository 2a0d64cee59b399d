"""Whether a prior given as a bare density integrates to one; and, as a by-product, a way to draw from it."""

import math
from dataclasses import dataclass

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.maps.base import pilot, resample
from evidence.maps.curvature import axis_scales
from evidence.maps.fitting import Fitter, PriorSampler
from evidence.maps.mode import possible_start
from evidence.maps.target import Target
from evidence.models.joint import Joint
from evidence.runs import diagnostics
from evidence.runs.stages import run_to_tolerance

_BUDGET = 400_000
_TOLERANCE = 0.01


@dataclass(frozen=True)
class PriorCheck:
    """The verdict. A caveat leaves log Z as it is defined; a fault makes it wrong as an evidence."""

    sampler: PriorSampler | None = None
    integral: float = math.nan
    improper: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()
    faults: tuple[str, ...] = ()


def check_prior(joint: Joint, rng: np.random.Generator) -> PriorCheck:
    """Integrate the prior with the estimator itself. This makes no likelihood call."""
    target = Target.of_the_prior(joint)
    sample = joint.sample_prior
    if joint.normalised:
        return PriorCheck(
            sample and (lambda n, rng: target.bounds.free(sample(n, rng))),
            math.inf if joint.improper else 1.0,
            joint.improper,
        )
    if joint.improper:
        return PriorCheck(integral=math.inf, improper=joint.improper, caveats=(improper_caveat(joint.improper),))
    start = possible_start(target)
    if start is None:
        target.audit()
        return PriorCheck(caveats=(_unchecked("it was zero at every point tried"),))
    improper = _improper_axes(Target(target.joint), start)
    if improper:
        return PriorCheck(integral=math.inf, improper=improper, caveats=(improper_caveat(improper),))

    target.limit = 0.7 * _BUDGET
    fit = Fitter(target, None, (5 * _TOLERANCE) ** -2, rng).adaptive()
    target.limit = math.inf
    stages = run_to_tolerance(target, fit, "auto", _TOLERANCE, target.n_evals + _BUDGET // 5, rng)
    last = stages[-1]
    settled = last.std_error < 0.05 and not diagnostics.obstacles(target, fit, last)
    if not settled or (abs(last.log_z) > 0.15 and diagnostics.doubts(stages, fit, "")):
        return PriorCheck(caveats=(_unchecked("its integral did not settle"),))
    target.audit()

    def sampler(n: int, rng: np.random.Generator) -> Array:
        points = pilot(target, fit.map, int(n * np.clip(2 * fit.cost, 2, 20)), rng)
        return points.z[resample(points.log_weight, n, rng)]

    # A hierarchical prior has a long neck, of which this brief run may well miss a few per cent.
    slack = 0.15 if fit.route == "mixture" and last.log_z < 0 else 0.01
    if abs(last.log_z) <= slack + 5 * last.std_error:
        return PriorCheck(sampler, math.exp(last.log_z))
    last = run_to_tolerance(target, fit, "auto", _TOLERANCE / 5, target.n_evals + _BUDGET // 5, rng)[-1]
    integral = math.exp(min(last.log_z, 700))
    shown = f"{integral:.2g}" if abs(last.log_z) > 0.1 else f"{integral:.3g}"
    fault = (
        f"The prior integrates to {shown if abs(last.log_z) < 700 else f'exp({last.log_z:.0f})'}, not 1, which shifts "
        f"log Z by {last.log_z:+.2f}. Add the missing constant, {-last.log_z:+.2f}, to log_prior."
    )
    return PriorCheck(sampler, integral, faults=(fault,))


def improper_caveat(names: tuple[str, ...]) -> str:
    """Return the warning for a prior that is improper in the named parameters."""
    return (
        f"The prior looks improper in {', '.join(names[:6])}{', ...' * (len(names) > 6)}, so log Z has an arbitrary "
        "constant. Bayes factors are undefined unless that prior is shared by the models compared."
    )


def _unchecked(why: str) -> str:
    return (
        f"Could not confirm that the prior integrates to 1: {why}. If it is improper, Bayes factors are undefined "
        "unless that prior is shared by the models compared."
    )


def _improper_axes(target: Target, start: Array) -> tuple[str, ...]:
    """Name the axes along which the mass in each further decade, towards an end of the range, does not fall."""
    bounds, dim = target.bounds, target.dim
    near = np.where(bounds.boxed, 5.0, np.where(bounds.one_sided, 100.0, 1e40))
    far = np.where(bounds.boxed, 7.0, np.where(bounds.one_sided, 200.0, 1e80))
    # A symmetric point can be special: equal group effects make any hierarchical prior diverge as its scale falls.
    value = float(target.probe(start[None])[0])
    scale = axis_scales(target.probe, start, value, np.ones(dim))
    nearby = start + 0.3 * np.minimum(scale, 1 + np.abs(start)) * np.sin(np.arange(1, dim + 1))
    start = nearby if target.probe(nearby[None])[0] > -np.inf else start
    improper = np.zeros(dim, bool)
    for side in (-1, 1):
        try:
            inner, outer = (target.probe(np.where(np.eye(dim, dtype=bool), side * d, start)) for d in (near, far))
        except EvidenceError:  # no sensible point lies out there, so the user's function may refuse it
            continue
        stretch = np.where(bounds.boxed | bounds.one_sided, 0.0, np.log(far / near))
        improper |= (inner > -np.inf) & (outer + stretch > inner - 0.5)
    labels = target.joint.layout.labels
    return tuple(labels[axis] if len(labels) == dim else "a parameter" for axis in np.flatnonzero(improper))
