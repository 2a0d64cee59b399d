"""Whether a prior given as a bare density integrates to one; and, as a by-product, a way to draw from it."""

import math
from dataclasses import dataclass

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.estimation import diagnostics
from evidence.estimation.choice import adaptive_map
from evidence.estimation.stages import run_to_tolerance
from evidence.exploration.climbs import possible_start
from evidence.exploration.differences import axis_scales
from evidence.exploration.findings import Search
from evidence.exploration.pilots import pilot
from evidence.exploration.survey import PriorSampler
from evidence.exploration.target import Target
from evidence.maps.weights import resample
from evidence.models.joint import Joint
from evidence.reporting import run_messages as say

_MAP_CALLS, _STAGE_CALLS = 280_000, 80_000  # of the prior alone, which is cheap
_ROUGHEST = 0.05  # a larger standard error confirms nothing
_LOST_IN_A_NECK = 0.15  # a hierarchical prior has a long one, of which this brief run may well miss a few per cent
_SIGNIFICANT = 5  # standard errors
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
            math.inf if joint.improper else 1.0 if joint.prior_apart else math.nan,
            joint.improper,
        )
    if joint.improper:
        return PriorCheck(integral=math.inf, improper=joint.improper, caveats=(say.improper_prior(joint.improper),))
    start = possible_start(target)
    if start is None:
        target.audit()
        return PriorCheck(caveats=(say.PRIOR_NOT_FOUND,))
    improper = _improper_axes(Target(target.joint), start)
    if improper:
        return PriorCheck(integral=math.inf, improper=improper, caveats=(say.improper_prior(improper),))

    target.limit = _MAP_CALLS
    fit = adaptive_map(Search(target, None, _ROUGHEST**-2, rng))
    target.limit = math.inf
    stages = run_to_tolerance(target, fit, "auto", _TOLERANCE, target.n_evals + _STAGE_CALLS, rng)
    last = stages[-1]
    settled = last.std_error < _ROUGHEST and not diagnostics.lasting_faults(target, fit, last)
    if not settled or (abs(last.log_z) > _LOST_IN_A_NECK and diagnostics.stage_faults(stages, fit, "")):
        return PriorCheck(caveats=(say.PRIOR_UNSETTLED,))
    target.audit()

    def sampler(n: int, rng: np.random.Generator) -> Array:
        points = pilot(target, fit.map, int(n * np.clip(2 * fit.cost, 2, 20)), rng)
        return points.z[resample(points.log_weight, n, rng)]

    slack = _LOST_IN_A_NECK if fit.route == "mixture" and last.log_z < 0 else _TOLERANCE
    if abs(last.log_z) <= slack + _SIGNIFICANT * last.std_error:
        return PriorCheck(sampler, math.exp(last.log_z))
    last = run_to_tolerance(target, fit, "auto", _TOLERANCE / 5, target.n_evals + _STAGE_CALLS, rng)[-1]
    return PriorCheck(sampler, math.exp(min(last.log_z, 700)), faults=(say.unnormalised_prior(last.log_z),))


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
