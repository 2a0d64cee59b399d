"""Giving each peak's Laplace map the posterior's own profiles, and correcting it by what pilots show."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from evidence._types import Array, Batched
from evidence.maps.contract import EVEN, ORDINARY, FittedMap, has_a_long_tail, pilot
from evidence.maps.folded import FoldedMap
from evidence.maps.refined import axes
from evidence.maps.refined.map import RefinedMap
from evidence.numerics.bijections import Affine
from evidence.numerics.interface import Map
from evidence.numerics.mixture import Component, Mixture, light_dof, log_densities
from evidence.numerics.optimise import Peak
from evidence.numerics.roots import symmetric_root
from evidence.numerics.shear import Shear
from evidence.numerics.weights import Sample, normalised
from evidence.reporting import map_messages as say
from evidence.search.findings import Findings
from evidence.search.folding import Folding
from evidence.search.peaks import FEW_AXES, FoldedTarget
from evidence.search.run import Run

_MOST_CORRECTIONS = 6
_POINTS_PER_AXIS = 24  # a correction estimates a covariance
_SMALL_PILOT, _PILOT, _LARGE_PILOT = 128, 512, 1024  # large ones are there to find rare large weights
_EVEN = 0.97  # at this efficiency a log-concave posterior has next to no such weights
_GOOD_UNCORRECTED = 0.8  # a model's own moments are corrected only below this efficiency
# Corrections stop when one gains under a twentieth, or when the map is good and the last stage would cost only a few.
_LEAST_GAIN, _GOOD_ENOUGH, _PILOTS_PER_STAGE = 1.05, 0.9, 8
# The map passes at the first efficiency. The second will do if the rungs below are slow, or if the posterior is
# log-concave, which hides nothing, so that uneven weights are only a matter of cost.
_GOOD, _FAIR = 0.7, 0.1
_PROMISING, _HOPELESS = 0.15, 0.003
_MISSED_DRAW = np.log(30)  # a draw of the user's with such a weight lies where the map hardly goes
_DRAWS_WEIGHED, _USUAL_MISSES = 1000, 0.03


def fit(run: Run, findings: Findings, tried: Sequence[FittedMap]) -> FittedMap:
    """Return a map with one part for each peak."""
    target, peaks = run.target, findings.peaks
    if target.joint.abilities.log_concave:
        return _of_a_concave_posterior(run, findings)
    folding = Folding.of(target.dim, (), findings.landscape.f.folding.relabellings if findings.landscape else ())
    folded = FoldedTarget(target, folding, np.ones(target.dim))

    def one_copy(z: Array) -> Array:
        return np.add(*folded.parts(z)) if folding.relabellings else target(z)

    starts = [axes.aligned(run, _share_of(target.probe, peaks, k), peak) for k, peak in enumerate(peaks)]
    if len(peaks) == 1 and (with_a_base := starts[0][1]):
        peaks = with_a_base
        starts = [(RefinedMap.from_slices(_share_of(target.probe, peaks, k), peak), ()) for k, peak in enumerate(peaks)]
    fits = [_corrected(run, _share_of(one_copy, peaks, k), start, findings) for k, (start, _) in enumerate(starts)]
    # Skew along many axes can hide a narrow peak from the search, but not from a map that has that skew.
    if len(peaks) == 1 and (spike := axes.spike_in(run, peaks[0], fits[0][1])):
        both = tuple(sorted([*peaks, spike], key=lambda peak: -peak.log_mass))
        return fit(run, replace(findings, peaks=both, seems_concave=False), tried)
    parts, samples = [part for part, _ in fits], [pilots[-1] for _, pilots in fits]
    shares = normalised(0.9 * np.array([max(sample.log_z, -1e300) for sample in samples]))
    mixture = Mixture.blend([(share + 1e-3, part.defended()) for share, part in zip(shares, parts, strict=True)])
    cube_map: Map = FoldedMap(mixture, folding) if folding.relabellings else mixture
    even = findings.seems_concave and len(peaks) == 1 and samples[0].efficiency > _EVEN
    n = max(_SMALL_PILOT if even else _LARGE_PILOT, _POINTS_PER_AXIS // 3 * target.dim)
    sample = pilot(target, cube_map, n, run.rng)
    faults = (say.MISSES_THE_DRAWS,) if _misses_the_draws(run, sample, mixture, folding) else ()
    return FittedMap(
        map=cube_map,
        name="refined",
        findings=findings,
        pilot=sample,
        first_stage=EVEN if even else ORDINARY,
        objection=say.first_sentence(faults[0]) if faults else _objection(findings, sample),
        faults=faults,
        promising=sample.efficiency > _PROMISING and len(peaks) == 1 and peaks[0].regular,
        frames=tuple(part.bijection for part in parts if sample.efficiency > _PROMISING or peaks[0].regular),
    )


def _share_of(f: Batched, peaks: Sequence[Peak], k: int) -> Batched:
    """Return the log of the part of a density that belongs to peak `k`. The parts add up to the whole."""
    shapes = [Component(Affine(peak.z, peak.root), light_dof(len(peak.z))) for peak in peaks]
    masses = np.array([[peak.log_mass] for peak in peaks])
    return f if len(peaks) == 1 else lambda z: f(z) + special.log_softmax(log_densities(shapes, z) + masses, axis=0)[k]


def _corrected(run: Run, f: Batched, current: RefinedMap, findings: Findings) -> tuple[RefinedMap, list[Sample]]:
    """Correct the map for as long as that pays. Also return the pilots."""
    n, before = max(_SMALL_PILOT if findings.seems_concave else _PILOT, _POINTS_PER_AXIS * findings.dim), 0.0
    pilots = []
    for turn in range(_MOST_CORRECTIONS):
        pilots.append(sample := pilot(f, current, n, run.rng))
        if not sample.efficiency:
            break
        current = current.corrected(sample)
        final = run.wanted * min(1.0, 1 / sample.efficiency - 1)  # roughly what the last stage will cost
        cheap = sample.efficiency > _GOOD_ENOUGH and final < _PILOTS_PER_STAGE * n
        poor = _is_costly_below(findings) and sample.efficiency < _GOOD and (turn < 3 or sample.efficiency > _HOPELESS)
        if cheap or (sample.efficiency < _LEAST_GAIN * before and not poor):
            break
        n, before = (
            int(2 * n if poor and turn < 4 else np.clip(final / (2 * _PILOTS_PER_STAGE), n, 4 * n)),
            sample.efficiency,
        )
        if run.target.left < len(findings.peaks) * (n + 2 * _LARGE_PILOT):
            break
    return current.widened(), pilots


def _is_costly_below(findings: Findings) -> bool:
    """Whether only slow rungs are left, so that this map is worth larger pilots and more points."""
    return findings.dim > FEW_AXES and not (findings.hierarchy and findings.hierarchy.is_sparse)


def _objection(findings: Findings, sample: Sample) -> str:
    large = _is_costly_below(findings)
    if sample.efficiency < (_FAIR if large else _GOOD):
        return say.uneven(sample.efficiency)
    # In many dimensions even sound weights are nearly lognormal, and only a whole stage can tell that from a tail.
    return say.LONG_TAIL if has_a_long_tail(sample) and not large else ""


def _misses_the_draws(run: Run, sample: Sample, mixture: Mixture, folding: Folding) -> bool:
    """Whether the user's chain has been where the pilot has not. Uneven weights put some draws there anyway."""
    if run.draws is None or not sample.efficiency:
        return False
    some, large = folding.from_free(run.draws[:: max(1, len(run.draws) // _DRAWS_WEIGHED)]), sample.log_z + _MISSED_DRAW
    missed = np.sum(
        run.target(some) + folding.log_copies - mixture.log_density(some) > large - np.log(sample.efficiency)
    )
    return bool(missed > 1 + len(some) * _USUAL_MISSES * (1 - sample.efficiency) ** 4)


def _of_a_concave_posterior(run: Run, findings: Findings) -> FittedMap:
    """Return the map with no defence. A model that knows its own moments seldom needs a correction either."""
    target, peak = run.target, findings.peaks[0]
    sliced, sample = RefinedMap.from_slices(target.probe, replace(peak, root=symmetric_root(peak.root))), None
    if moments := target.joint.abilities.moments and target.joint.abilities.moments(peak.z, peak.root):
        shear = None if moments.cubic is None else Shear.for_cubic(moments.cubic)
        found = replace(sliced, centre=moments.centre, root=moments.root, shear=shear).widened(0.01)
        sample = pilot(target, found, _SMALL_PILOT, run.rng)
        if _GOOD_UNCORRECTED < sample.efficiency <= _EVEN:  # so few points can be trusted only if all agree
            sample = pilot(target, found, _LARGE_PILOT, run.rng)
        even = sample.efficiency > _EVEN
    if sample is None or sample.efficiency <= _GOOD_UNCORRECTED:
        found, pilots = _corrected(run, target, sliced, findings)
        even = pilots[-1].efficiency > _EVEN
        n = max(_SMALL_PILOT if even else _PILOT, _POINTS_PER_AXIS // 3 * target.dim)
        sample = pilot(target, found, int(min(n, max(target.left, 16))), run.rng)
    return FittedMap(
        map=found,
        name="refined",
        findings=findings,
        pilot=sample,
        first_stage=EVEN if even else ORDINARY,
        objection="" if sample.efficiency > _FAIR else say.uneven(sample.efficiency),
        scouted=True,
        frames=(found.bijection,),
    )
