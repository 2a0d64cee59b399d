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
_CALLS = 2500
_FEWEST_CLIMBS = 4
_MOST_CLIMBS = 48
_MATTERS = 12.0  # a mode whose log mass is this far below the largest is left to the map's tails


def other_modes(target: Target, first: Mode, points: Array, values: Array) -> list[Mode]:
    """Climb from scattered `points`. Return the modes that matter, `first` among them, heaviest first."""
    known = [(first, Affine(first.z, first.root))]
    began = target.n_evals

    def on_a_known_peak(z: Array, value: float) -> bool:
        squared = (float(np.sum(frame.inverse(z[None])[0] ** 2)) for _, frame in known)
        return any(
            r2 < 2 + target.dim and mode.value - 2 - r2 < value <= mode.value + 0.1
            for (mode, _), r2 in zip(known, squared, strict=True)
        )

    for count, row in enumerate(_starts(points, values)[:_MOST_CLIMBS]):
        modes = _that_matter([mode for mode, _ in known])
        # Once there are several modes the run will be long anyway, and a narrow one is easily missed.
        if count >= _FEWEST_CLIMBS and target.n_evals - began > _CALLS * (1 if len(modes) == 1 else 8):
            break
        z, value = points[row], float(values[row])
        if not on_a_known_peak(z, value):
            basis = first.root if first.regular else np.diag(spread_of(points))
            z, value = climb(target, z, value, basis, on_a_known_peak)
        if on_a_known_peak(z, value):
            continue
        scale = curvature.axis_scales(target.probe, z, value, np.linalg.norm(first.root, axis=1))
        z, value = climb(target, z, value, np.diag(scale), on_a_known_peak)
        # Not even the whole spread of the points could give a much lower peak any mass.
        volume = np.sum(np.log(np.maximum(spread_of(points), scale) * 2.5))
        if not on_a_known_peak(z, value) and value + volume > modes[0].log_mass - _MATTERS:
            mode = find_mode(target, z, scale)
            if not on_a_known_peak(mode.z, mode.value):
                known.append((mode, Affine(mode.z, mode.root)))
        if sum(not mode.regular for mode, _ in known) > 2:  # a plateau or a ridge: climbing tells no more
            break
    return _that_matter([mode for mode, _ in known])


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
