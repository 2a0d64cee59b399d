"""The structure of a model with gradients: what interacts, what sets the scales, and where their peaks are."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from evidence._types import Array
from evidence.numerics.optimise import Ascent
from evidence.search.hierarchy import kinks, scale_parameters
from evidence.search.hierarchy.conditional import Split
from evidence.search.hierarchy.marginal_peaks import MarginalPeak, climb_outer, marginal
from evidence.search.hierarchy.mean_field import MeanField
from evidence.search.hierarchy.sparsity import interactions, split_of
from evidence.search.hierarchy.typical_sets import typical_sets
from evidence.search.run import Run
from evidence.search.scales import rises_again
from evidence.search.target import Target

_MOST_INTERACTING = 3000  # coordinates that all interact; a factorisation then takes about a second
_COLUMNS_AT_ONCE = 256
_MATTERS = 9.0  # a peak whose log mass is this far below the largest holds about 1e-4 of it
_SAME_MODE = 0.5  # the gap in Laplace's log density between two inner fits that are taken for one
MOST_COVERED = 2  # more are likely to be a few of many, as when a mixture's labels can be swapped
_MOST_REVISIONS = 5
_MOST_KINKS = 6  # axes; so many can join the outer ones, whose density need not be smooth
_UNIT = 0.3  # the log of a scale moves in steps of about this size, whatever the data's units
# Changes in the log volume of the inner fit, over two sds of an outer coordinate. The first marks a scale. Past the
# second, the joint density's mode lies far from the mass.
_SCALE, _FUNNEL = 0.5, 3.0
_NEARBY, _STEPS_TO_THE_MODE = 1.25, 100  # sds; a true funnel's mode is at least _FUNNEL / 2 away


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """A split of the coordinates, and the peaks over the outer ones that matter, heaviest first."""

    split: Split
    peaks: tuple[MarginalPeak, ...]
    pull: Array  # of each outer coordinate on the volume of the inner ones
    kinked: bool  # whether the gradient jumps along some inner axes
    linked: bool = True  # whether one inner fit for each outer point leads to all the peaks
    seen: int = 0  # modes that another part of the search has counted

    @property
    def n_modes(self) -> int:
        """The number of modes that are known to matter."""
        return max(len(self.peaks), self.seen)

    @property
    def covers_all(self) -> bool:
        """Whether a map of this form can reach every one of them."""
        return self.linked and self.seen <= len(self.peaks)

    @property
    def is_a_funnel(self) -> bool:
        """Whether the joint density's mode is no guide to the mass."""
        return bool(np.any(self.pull > _FUNNEL))

    @property
    def is_sparse(self) -> bool:
        """Whether it covers every mode, with inner fits that take only a few gradients each."""
        return self.covers_all and not self.kinked and len(self.split.pattern.members) < len(self.split.inner) / 3

    @property
    def scales(self) -> Array:
        """The outer coordinates that set the widths of the inner ones."""
        return self.split.outer[self.pull > _SCALE]

    def point(self, peak: MarginalPeak) -> Array:
        """Return a peak as a point of the free space."""
        return self.split.joined(peak.z[None], peak.inner[None, None])[0, 0]

    @property
    def sd(self) -> Array:
        """A typical sd of each coordinate at the heaviest peak."""
        return self.split.joined(np.linalg.norm(self.peaks[0].root, axis=1)[None], self.split.scale[None, None])[0, 0]


def find_hierarchy(run: Run, *, with_kinks: bool) -> Hierarchy | None:
    """Return the model's structure, or None if gradients reveal none. One with many kinks is only a last resort."""
    sets = typical_sets(run)
    for first in range(min(2, len(sets))):  # between symmetric modes, the first fit may sit on the saddle
        if hierarchy := _from_typical(run, sets[first], with_kinks):
            starts = [*(fit.mean for fit in sets[first + 1 :]), *_beyond_valleys(run.target, hierarchy)]
            hierarchy = with_peaks_above(run.target, hierarchy, starts)
            if hierarchy.peaks[0].regular:
                hierarchy = replace(hierarchy, pull=_pull(run.target, hierarchy.split, hierarchy.peaks[0]))
                if hierarchy.is_a_funnel and _has_its_mode_nearby(run.target, hierarchy):
                    return replace(hierarchy, pull=np.minimum(hierarchy.pull, _FUNNEL))
                return hierarchy
    return None


def with_peaks_above(target: Target, hierarchy: Hierarchy, starts: Sequence[Array]) -> Hierarchy:
    """Climb from each point of the free space, and add the peaks that are new."""
    split, peaks = hierarchy.split, list(hierarchy.peaks)
    for z in starts:
        peak = climb_outer(target, split, z[split.outer], z[split.inner], hierarchy.sd[split.outer], peaks)
        same = (known.holds(peak.z, peak.value) and _leads_to(target, split, known, peak) for known in peaks)
        if peak.value > -np.inf and not any(same):
            peaks = sorted([*peaks, peak], key=lambda peak: -peak.log_mass)
            peaks = [peak for peak in peaks if peak.log_mass > peaks[0].log_mass - _MATTERS]
        if len(peaks) > MOST_COVERED:
            return replace(hierarchy, peaks=tuple(peaks), linked=False)
    pairs = itertools.permutations(peaks, 2)
    linked = len(peaks) <= MOST_COVERED and all(_leads_to(target, split, a, b) for a, b in pairs)
    return replace(hierarchy, peaks=tuple(peaks), linked=linked)


def _from_typical(run: Run, typical: MeanField, with_kinks: bool) -> Hierarchy | None:
    target = run.target
    graph, z, scale = _graph(target, typical, run.rng), typical.mean.copy(), typical.scale
    split = split_of(graph, scale_parameters.constrained(target, z), scale)
    if split.pattern.floats > _MOST_INTERACTING**2:
        return None
    rough = _kinks(run, split, z, scale)
    kinked = len(rough) > min(_MOST_KINKS, len(split.inner) / 2)
    if kinked and not with_kinks:
        return None
    if len(rough) and not kinked:
        split = split_of(graph, np.r_[split.outer, rough], scale)
    more, sd = (np.empty(0, int), 2 * scale[split.outer]) if len(split.outer) else _further_outer(run, split, z)
    for turn in range(_MOST_REVISIONS + 1):
        split = split_of(graph, np.r_[split.outer, more], scale) if len(more) else split
        peak = climb_outer(target, split, z[split.outer], z[split.inner], sd, [])
        if kinked or turn == _MOST_REVISIONS or len(split.outer) >= min(scale_parameters.MOST_OUTER, target.dim - 1):
            break
        if peak.regular:  # a second look, at a true fit, can show what the rough one hid
            z[split.outer], z[split.inner], sd = peak.z, peak.inner, np.linalg.norm(peak.root, axis=1)
            more, their_sd = _further_outer(run, split, z) if len(split.outer) else (more, sd)
        else:  # a scale that was overlooked runs off down its funnel
            more = split.inner[[np.argmax(np.abs(peak.inner - z[split.inner]) / np.maximum(split.scale, _UNIT))]]
            their_sd = scale[more]
        if not len(more):
            break
        sd = np.r_[sd, their_sd]
    return Hierarchy(split, (peak,), np.zeros(len(split.outer)), kinked) if peak.regular else None


def _kinks(run: Run, split: Split, z: Array, scale: Array) -> Array:
    """Return inner axes with a kink. Each look finds the largest jumps, so those axes are held for the next."""
    found = np.empty(0, int)
    while len(found) <= _MOST_KINKS:
        moved = np.isin(np.arange(len(z)), np.setdiff1d(split.inner, found))
        task = (z, scale * moved, int(run.rng.integers(2**63)))
        (more,) = run.target.share_out(kinks.kinked_axes, [task], [kinks.CALLS])[0]
        if not len(more):
            break
        found = np.r_[found, more]
    return found


def _further_outer(run: Run, split: Split, z: Array) -> tuple[Array, ...]:
    task = (split, z, int(run.rng.integers(2**63)))
    return run.target.share_out(scale_parameters.find_outer, [task], [scale_parameters.calls_needed(split)])[0][:2]


def _graph(target: Target, typical: MeanField, rng: np.random.Generator) -> Array:
    z = typical.mean + typical.scale * rng.uniform(0.2, 0.6, target.dim) * rng.choice([-1, 1], target.dim)
    parts = np.array_split(np.arange(target.dim), math.ceil(target.dim / _COLUMNS_AT_ONCE))
    done = target.share_out(interactions, [(z, typical.scale, part) for part in parts], [len(p) + 1 for p in parts])
    graph = np.unpackbits(np.vstack([bits for (bits,) in done]), axis=1, count=target.dim).view(bool)
    return graph | graph.T | np.eye(target.dim, dtype=bool)


def _beyond_valleys(target: Target, hierarchy: Hierarchy) -> list[Array]:
    split, peak = hierarchy.split, hierarchy.peaks[0]

    def heights(outer: Array) -> Array:
        values, _, regular = marginal(target, split, outer, peak.inner)
        return np.where(regular, values, -np.inf)

    return [hierarchy.point(replace(peak, z=outer)) for outer in rises_again(heights, peak)]


def _pull(target: Target, split: Split, peak: MarginalPeak) -> Array:
    if not len(split.outer):
        return np.empty(0)
    moves = 2 * np.diag(np.linalg.norm(peak.root, axis=1))
    outer = peak.z + np.vstack([0 * moves[0], moves, -moves])
    heights, modes, _ = marginal(target, split, outer, peak.inner)
    with np.errstate(invalid="ignore"):
        volume = heights - target.probe(split.joined(outer, modes[:, None])[:, 0])
        return np.nan_to_num(np.abs(volume[1:] - volume[0]), posinf=0.0).reshape(2, -1).max(axis=0)


def _has_its_mode_nearby(target: Target, hierarchy: Hierarchy) -> bool:
    """Whether the joint density peaks where the marginal does. Overlapping modes change the volume as a scale would."""
    z, sd, outer = hierarchy.point(hierarchy.peaks[0])[None], hierarchy.sd, hierarchy.split.outer

    def has_left(x: Array, _: Array) -> Array:
        return np.any(np.abs(x - z)[:, outer] > _NEARBY * sd[outer], axis=1)

    ascent = Ascent(target.objective, z, target.probe(z), sd[None]).run(_STEPS_TO_THE_MODE, has_left)
    return bool(ascent.finished[0] and not has_left(ascent.x, ascent.value)[0])


def _leads_to(target: Target, split: Split, start: MarginalPeak, end: MarginalPeak) -> bool:
    """Whether Newton's method, at the outer coordinates of `end`, gets from one's inner mode to the other's."""
    if not len(split.outer):
        return _is_near(split, start.inner, end.inner) and abs(start.value - end.value) < 1
    height, mode, _ = (part[0] for part in marginal(target, split, end.z[None], start.inner))
    return bool(abs(height - end.value) < _SAME_MODE) and _is_near(split, mode, end.inner)


def _is_near(split: Split, inner: Array, other: Array) -> bool:
    """Whether two inner modes are one. Small shifts along many axes add up to a valley."""
    shift = np.abs(inner - other) / split.scale
    return bool(shift.max() < 1 and np.linalg.norm(shift) < 2)
