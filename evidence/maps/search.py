"""A cheap search for every mode that matters."""

import numpy as np
from scipy.spatial import distance

from evidence._types import Array
from evidence.maps import curvature
from evidence.maps.bijections import Affine
from evidence.maps.clusters import spread_of
from evidence.maps.mode import Mode, climb, find_mode
from evidence.maps.target import Target

_NEIGHBOURS = 5
_CALLS = 2000
_FEWEST_CLIMBS = 4
_MOST_CLIMBS = 48
_MATTERS = 12.0  # a mode whose log mass is this far below the largest is left to the map's tails


def other_modes(target: Target, first: Mode, points: Array, values: Array, rng: np.random.Generator) -> list[Mode]:
    """Climb from scattered `points`. Return the modes that matter, `first` among them, heaviest first."""
    atlas, began = _Atlas(target, first, spread_of(points)), target.n_evals
    for count, row in enumerate(_starts(points, values)[:_MOST_CLIMBS]):
        # Once there are several modes the run will be long anyway, and a narrow one is easily missed.
        spent = target.n_evals - began > _CALLS * (1 if len(atlas.modes) == 1 else 8)
        if (count >= _FEWEST_CLIMBS and spent) or atlas.hopeless:
            break
        atlas.explore(points[row], float(values[row]))

    # From far away, every climb ends on the broadest mode. Narrow ones show only closer in, or as mirror images.
    centre, n = np.median(points, axis=0), len(points) // 2 if len(atlas.modes) == 1 else 32 * len(points)
    inner = centre + rng.uniform(0.2, 0.8, (n, 1)) * (rng.permuted(points[np.arange(n) % len(points)], axis=0) - centre)
    images = [2 * centre - mode.z for mode in atlas.modes] + [-mode.z for mode in atlas.modes]
    inner = np.vstack([inner, images])
    points, values = np.vstack([points, inner]), np.r_[values, target.probe(inner)]
    misses = 0
    for _ in range(_MOST_CLIMBS):
        if not misses:
            surprise = atlas.surprise(points, values)
        row = int(np.argmax(surprise))
        if misses > min(3 * len(atlas.modes) - 2, 10) or surprise[row] == -np.inf or atlas.hopeless:
            break
        misses = 0 if atlas.explore(points[row], float(values[row])) else misses + 1
        values[row] = surprise[row] = -np.inf
    return atlas.modes


class _Atlas:
    """The peaks found so far."""

    def __init__(self, target: Target, first: Mode, spread: Array) -> None:
        self._target, self._first, self._spread = target, first, spread
        self._known = [(first, Affine(first.z, first.root))]

    @property
    def modes(self) -> list[Mode]:
        return _that_matter([mode for mode, _ in self._known])

    @property
    def hopeless(self) -> bool:
        """Whether climbs keep ending on a plateau or a ridge, so that more would tell nothing."""
        return sum(not mode.regular for mode, _ in self._known) > 2

    def explore(self, z: Array, value: float) -> bool:
        """Climb from a point, and return whether that found a new peak."""
        target, first = self._target, self._first
        if not self._holds(z, value):
            z, value = climb(target, z, value, first.root if first.regular else np.diag(self._spread), self._holds)
        if self._holds(z, value):
            return False
        scale = curvature.axis_scales(target.probe, z, value, np.linalg.norm(first.root, axis=1))
        z, value = climb(target, z, value, np.diag(scale), self._holds)
        # Not even the whole spread of the points could give a much lower peak any mass.
        volume = np.sum(np.log(np.maximum(self._spread, scale) * 2.5))
        if self._holds(z, value) or value + volume < self.modes[0].log_mass - _MATTERS:
            return False
        mode = find_mode(target, z, scale)
        if self._holds(mode.z, mode.value):
            return False
        self._known.append((mode, Affine(mode.z, mode.root)))
        return True

    def surprise(self, points: Array, values: Array) -> Array:
        """Return how much higher each point is than the known peaks' Gaussians, in the model's own units, predict."""
        bounds, least = self._target.bounds, np.full(len(points), np.inf)
        x, log_jacobian = bounds.constrain(points)
        with np.errstate(all="ignore"):
            for mode, frame in self._known:
                top, top_jacobian = bounds.constrain(mode.z[None])
                squared = np.sum(frame.inverse(mode.z + (x - top) / bounds.slopes(mode.z)[0])[0] ** 2, axis=1)
                fall = np.maximum(mode.value - top_jacobian - values + log_jacobian, 0)
                least = np.fmin(least, np.log((squared / 2 + self._target.dim) / (fall + self._target.dim)))
        return np.where(values > -np.inf, least, -np.inf)

    def _holds(self, z: Array, value: float) -> bool:
        """Whether a point lies on a known peak."""
        for mode, frame in self._known:
            distance = min(float(np.hypot.reduce(frame.inverse(z[None])[0][0])), 1e100)
            if distance**2 < 2 + len(z) and mode.value - 2 - distance**2 < value <= mode.value + 0.1:
                return True
        return False


def _that_matter(modes: list[Mode]) -> list[Mode]:
    modes = sorted(modes, key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - _MATTERS]


def _starts(points: Array, values: Array) -> Array:
    """Return the points that are higher than their neighbours, alternately the highest and an arbitrary one."""
    scaled = np.clip((points - np.median(points, axis=0)) / spread_of(points), -1e6, 1e6)
    near = np.argsort(distance.cdist(scaled, scaled, "sqeuclidean"), axis=1)[:, 1 : _NEIGHBOURS + 1]
    possible = values > -np.inf
    summits = np.flatnonzero(possible & (values >= values[near].max(axis=1)))
    ranked = summits[np.argsort(-values[summits], kind="stable")]
    # In many dimensions every neighbour is far, and the few summits all lie on the broadest hill.
    arbitrary = np.flatnonzero(possible)[: len(summits) + 2 * points.shape[1]] if points.shape[1] > 2 else summits
    rows = np.r_[ranked, arbitrary]
    turn = np.r_[np.arange(len(ranked)), np.arange(len(arbitrary)) + 0.5]
    return np.array(list(dict.fromkeys(rows[np.argsort(turn)])), int)
