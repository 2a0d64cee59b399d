"""Noticing that a posterior repeats itself: that an axis wraps round, or that labels can be swapped."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.numerics.optimise import Peak
from evidence.search.relabelling import Chart, Relabelling
from evidence.search.target import Target

_TESTS = 3  # points
_FLAT = 1e-3  # a change of the log density that means nothing
_AT_THE_END, _INSIDE = 1e-10, 2e-3  # of an axis's range
_SAME = 1e-6  # relative difference of two log densities; single precision is about this rough
_FAR_BELOW = 14.0  # log density at a cut, under the peak's, at which the cut has no effect
_APART = 3.0  # standard deviations between a peak and its copy
_MOST_CANDIDATES = 255
_STEP = 1e-5


def angles(target: Target, peak: Peak, rng: np.random.Generator) -> tuple[Array, bool]:
    """Return the axes whose ends have the same density and slope, and whether the peak reaches any of their ends."""
    axes = np.setdiff1d(np.flatnonzero(target.bounds.boxed), target.joint.cells).astype(int)
    declared, reached = np.isin(axes, target.joint.periodic), np.zeros(len(axes), bool)
    wraps, tested = np.ones(len(axes), bool), False
    for point in target.bounds.constrain(_around(peak, rng))[0]:
        rows = np.flatnonzero(wraps)
        if len(rows) and (height := _in_units(target, point[None])[0]) > -np.inf:
            joins, at_the_end = _joins(target, point, axes[rows], _SAME * (1 + abs(height)))
            wraps[rows], tested = declared[rows] | joins, True
            reached[rows] |= (at_the_end > height - _FAR_BELOW) & (np.abs(at_the_end - height) > _FLAT)
    found = declared | (wraps & tested)
    return axes[found], bool(np.any(reached & found))


def _joins(target: Target, point: Array, axes: Array, noise: float) -> tuple[Array, Array]:
    """Return whether each axis through a point joins up smoothly, and the log density where it does."""

    def ends(axes: Array, share: float) -> Array:
        x = np.vstack([_with(target, point, axes, at) for at in (share, 1 - share)])
        return np.maximum(_in_units(target, x), -1e100).reshape(2, -1)

    low, high = ends(axes, _AT_THE_END)
    joins = (low > -1e100) & (np.abs(low - high) < noise + _SAME * np.abs(low) + _FLAT / 10)
    if joins.any():
        # A peak in the middle of its range has equal ends too, but their bend is a kink, which shrinks more slowly.
        far, near = (np.abs(np.sum(ends(axes[joins], h), axis=0) - (low + high)[joins]) for h in (_INSIDE, _INSIDE / 8))
        joins[joins] = near < far / 24 + noise
    return joins, low


def relabellings(target: Target, peak: Peak, rng: np.random.Generator) -> tuple[Relabelling, ...]:
    """Return the sets of labels that can be swapped, and whose swapping moves the peak to a copy of itself."""
    z = np.vstack([_around(peak, rng), _around(peak, rng, 4.0)])
    height = target.probe(z)
    z, height = z[height > -np.inf], height[height > -np.inf]
    if len(z) < _TESTS or target.joint.cells:
        return ()
    found = _verified(target, peak, _alike_axes(target, peak), None, z, height)
    if target.joint.on_cube or (found and target.joint.layout.size == target.dim):
        return found
    named = _verified(target, peak, _alike_names(target.joint.layout.labels), _chart(target), z, height)
    return max(found, named, key=lambda swaps: sum(swap.log_copies for swap in swaps))


def _around(peak: Peak, rng: np.random.Generator, width: float = 1.0) -> Array:
    return peak.z + width * rng.standard_normal((_TESTS, len(peak.z))) @ peak.root.T


def _with(target: Target, point: Array, axes: Array, share: float) -> Array:
    """Return copies of a point, each with one axis at this share of its range."""
    x, low, high = np.tile(point, (len(axes), 1)), target.joint.lower[axes], target.joint.upper[axes]
    x[np.arange(len(axes)), axes] = (1 - share) * low + share * high
    return x


def _in_units(target: Target, x: Array) -> Array:
    z = target.bounds.free(x)
    return target.probe(z) - target.bounds.constrain(z)[1]


def _alike_axes(target: Target, peak: Peak) -> list[list[int]]:
    """Group the axes that have the same effect at a point where all coordinates are equal, which no swap moves."""
    for level in (0.3, *np.quantile(peak.z, [0.5, 0.0, 1.0], method="nearest")):
        effects = [target.probe(level + step * np.eye(target.dim)) for step in (0.37, -0.61)]
        if np.isfinite(effects).all():
            alike = np.all([np.isclose(effect, effect[:, None], rtol=1e-11, atol=1e-11) for effect in effects], axis=0)
            return [np.flatnonzero(row).tolist() for row in np.unique(alike, axis=0)[::-1] if row.sum() > 1]
    return []


def _alike_names(labels: tuple[str, ...]) -> list[list[int]]:
    """Group the parameters whose names differ in their first number alone."""
    groups = defaultdict(list)
    for column, label in enumerate(labels):
        groups[re.sub(r"\d+", "", label, count=1)].append(column)
    return [group for group in groups.values() if len(group) > 1]


def _chart(target: Target) -> Chart:
    joint, bounds = target.joint, target.bounds

    def from_values(values: Array) -> Array:
        # A model may refuse swapped values, or leave some out, as it would with draws. They are then impossible.
        with np.errstate(all="ignore"), suppress(EvidenceError):
            if len(x := joint.from_values(values)) == len(values):
                return np.nan_to_num(bounds.free(x), nan=1e100, posinf=1e100, neginf=-1e100)
        return np.full((len(values), joint.dim), 1e100)

    def to_values(z: Array) -> Array:
        with np.errstate(all="ignore"):
            return target.values(z)

    def log_prior(z: Array) -> Array:
        x, log_jacobian = bounds.constrain(z)
        return np.nan_to_num(joint.log_prior(x).values + log_jacobian, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

    return Chart(to_values, from_values, log_prior)


def _candidates(groups: list[list[int]]) -> Iterator[Array]:
    """Yield sets of groups that might move together: those of one size, and the smallest sets first."""
    for size in sorted({len(group) for group in groups}):
        same = [group for group in groups if len(group) == size]
        sets = (rows for count in range(1, len(same)) for rows in itertools.combinations(same, count))
        yield from map(np.array, [*itertools.islice(sets, _MOST_CANDIDATES), same])


def _verified(
    target: Target, peak: Peak, groups: list[list[int]], chart: Chart | None, z: Array, height: Array
) -> tuple[Relabelling, ...]:
    found: list[Relabelling] = []
    for columns in _candidates(groups):
        if any(np.intersect1d(columns, known.columns).size for known in found):
            continue
        candidate = Relabelling(columns, chart)
        if _holds(target, candidate, z[:1], height[:1]) and _holds(target, candidate, z, height):
            found.append(candidate)
    return tuple(keyed for relabelling in found if (keyed := _keyed(relabelling, peak)))


def _holds(target: Target, relabelling: Relabelling, z: Array, height: Array) -> bool:
    """Try one swap and one rotation, from which all other orders follow."""
    labels = np.arange(relabelling.labels)
    for order in np.unique([np.r_[1, 0, labels[2:]], np.roll(labels, 1)], axis=0):
        moved = relabelling.moved(z, np.tile(order, (len(z), 1)))
        log_jacobian = relabelling.log_jacobian(z, moved)
        if not np.all(np.abs(target.probe(moved) + log_jacobian - height) < _SAME * (1 + np.abs(height))):
            return False
        if relabelling.chart is not None:
            steps = z[0] + _STEP * np.vstack([np.eye(target.dim), -np.eye(target.dim)])
            up, down = np.split(relabelling.moved(steps, np.tile(order, (len(steps), 1))), 2)
            if not abs(np.linalg.slogdet((up - down) / (2 * _STEP))[1] - log_jacobian[0]) < 1e-5:
                return False
    return True


def _keyed(relabelling: Relabelling, peak: Peak) -> Relabelling | None:
    """Put first the quantity that best tells the labels apart at the peak, or return None if none does."""
    z = np.vstack([peak.z, peak.z + peak.root.T])
    values = (z if relabelling.chart is None else relabelling.chart.to_values(z))[:, relabelling.columns]
    values = np.take_along_axis(values, np.argsort(values[:1], axis=2), axis=2)
    gaps = np.diff(values, axis=2)
    apart = gaps[0] / np.maximum(np.linalg.norm(gaps[1:] - gaps[0], axis=0), 1e-100)
    if not apart.max() > _APART / 2:
        return None
    best = np.argsort(-np.log1p(apart).sum(axis=1), kind="stable")
    return Relabelling(relabelling.columns[best], relabelling.chart)
