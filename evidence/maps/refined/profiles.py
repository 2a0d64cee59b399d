"""The posterior's profile along each axis through its peak, as a table of quantiles."""

import numpy as np
from scipy import interpolate, special

from evidence._types import Array, Batched
from evidence.numerics.optimise import Peak

_FIRST_STEPS = np.array([0.8, 1.7, 2.8, 4.2, 6.0])
_FURTHER = 1.7
_MOST_EXTENSIONS = 30
_DEEP_ENOUGH = 5.5  # the slices are followed until they fall as far as a Gaussian does at this many sd
_CELLS = 20  # between two steps


def quantiles(f: Batched, peak: Peak, scores: Array) -> Array:
    """Return each slice's quantiles at these normal `scores`, one row for each column of the peak's root.

    A depth is the score at which a Gaussian has fallen equally far. In those terms a slice is nearly straight.
    """
    steps, depths = _extended(*_walk(f, peak), scores[-1] + 6)
    dim, knots = len(peak.z), np.r_[-steps[::-1], 0, steps]
    signed = np.hstack([-depths[:dim, ::-1], np.zeros((dim, 1)), depths[dim:]])
    step = np.interp(np.arange((len(knots) - 1) * _CELLS + 1) / _CELLS, np.arange(len(knots)), knots)
    depth = interpolate.PchipInterpolator(knots, signed, axis=1)(step)
    mass = np.abs(np.diff(special.ndtr(-np.abs(depth)))) * np.diff(step) / np.maximum(np.diff(depth), 1e-12)
    below, above = np.cumsum(mass, axis=1)[:, :-1], np.cumsum(mass[:, ::-1], axis=1)[:, -2::-1]
    tail = np.maximum(np.minimum(below, above) / mass.sum(axis=1, keepdims=True), 1e-300)
    found = special.ndtri(tail) * np.where(below < above, 1, -1)
    return np.array([np.interp(scores, row, step[1:-1]) for row in found]) + 1e-6 * scores


def _walk(f: Batched, peak: Peak) -> tuple[Array, Array]:
    """Return the steps, and each half-axis's depth at them. It is NaN past where that walk could stop."""
    rays, top = np.vstack([-peak.root.T, peak.root.T]), f(peak.z[None])[0]
    steps, depths = [], []
    pending, batch = np.arange(len(rays)), _FIRST_STEPS
    for _ in range(_MOST_EXTENSIONS):
        points = peak.z + (rays[pending, None, :] * batch[:, None]).reshape(-1, len(peak.z))
        fall = np.maximum(top - f(points), 0).reshape(len(pending), -1)
        steps.append(batch)
        depths.append(np.full((len(rays), len(batch)), np.nan))
        depths[-1][pending] = np.sqrt(2 * fall)
        pending, batch = pending[fall[:, -1] < _DEEP_ENOUGH**2 / 2 + np.log(batch[-1] / 6)], batch[-1:] * _FURTHER
        if not pending.size:
            break
    return np.concatenate(steps), np.hstack(depths)


def _extended(steps: Array, depths: Array, deepest: float) -> tuple[Array, Array]:
    """Make the depths rise, and carry each straight on until all have passed `deepest`."""
    rays, last = np.arange(len(depths)), np.sum(~np.isnan(depths), axis=1) - 1
    # Off the axis the posterior may reach further, so no side is allowed to be much thinner than Laplace.
    depths = np.fmin.accumulate(np.minimum(depths, 1.4 * steps)[:, ::-1], axis=1)[:, ::-1]
    depths += 1e-3 * np.arange(1, len(steps) + 1)
    end, start = depths[rays, last], steps[last]
    slope = np.maximum(end - depths[rays, last - 1], 0.05) / (start - steps[last - 1])
    furthest = np.max(start + np.maximum(deepest - end, 0) / slope)
    more = max(1, int(np.ceil(np.log(furthest / steps[-1]) / np.log(_FURTHER))))
    known, steps = len(steps), np.r_[steps, steps[-1] * _FURTHER ** np.arange(1, more + 1)]
    straight = end[:, None] + slope[:, None] * (steps - start[:, None])
    straight[:, :known] = np.where(np.isnan(depths), straight[:, :known], depths)
    return steps, straight
