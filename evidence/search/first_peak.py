"""Climbing with care to one peak of the posterior, and measuring the curvature there."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special
from scipy.stats import qmc

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.numerics.bijections import Affine
from evidence.numerics.differences import EPS, Objective, axis_scales
from evidence.numerics.optimise import Ascent, Newton, Peak
from evidence.numerics.roots import inverse_root
from evidence.search.target import Target

_MOST_ROUNDS, _STEPS, _STEPS_PER_AXIS = 16, 40, 1  # of BFGS, which starts afresh whenever its scales may be stale
_ENOUGH_CALLS = 20_000
_BY_DIFFERENCES = Newton(step=0.01, distance=0.0, known=(1e-3, 1e2), most_steps=5, backtracks=5)
_BY_THE_HESSIAN = replace(_BY_DIFFERENCES, known=(0.0, np.inf), most_steps=200, backtracks=25)
_OVER_ONE_SD = Newton(step=1.0, distance=np.inf, known=(0.0, np.inf), most_steps=1, most_stretch=10.0)
_AT_THE_TOP = 0.01  # the squared distance left, in standard deviations
LEAST_FALL, _GREATEST_FALL = 0.1, 1e3  # of the log density over one sd, if the curvature tells the width
_KINK = 15.0  # the bend over a short step, where that over one sd foretells about a half
_CHECK_STEPS = (0.05, 1e-3, 1e-5)  # of the differences that check a gradient, in standard deviations
_WRONG = 0.02
_CHECKED_AT_ONCE = 256


def nearest_peak(target: Target, start: Array | None = None, scale: Array | None = None, slack: float = 1e-3) -> Peak:
    """Return the peak above `start`, by default the centre of the prior, to within `slack` standard deviations."""
    start = possible_start(target) if start is None else start
    if start is None:
        target.check_failures()
        raise EvidenceError(
            "Prior times likelihood was zero at every point tried. If the model is positive only in a small "
            "region, declare bounds around that region, or pass draws= from it to estimate()."
        )
    peak = climb(target, start, scale, slack)
    if target.objective.value_and_gradient is not None:
        check_gradient(target, peak.z, np.linalg.norm(peak.root, axis=1))
    return peak


def possible_start(target: Target) -> Array | None:
    """Return the centre or, if the density is zero there, the best point found on ever wider rings."""
    centre = target.centre
    if target.probe(centre[None])[0] > -np.inf:
        return centre
    for points in rings(centre):
        values = target.probe(points)
        if values.max() > -np.inf:
            return points[np.argmax(values)]
    return None


def rings(centre: Array) -> Iterator[Array]:
    """Yield sets of points around `centre`, at the likeliest distances first."""
    spread = special.ndtri(qmc.Sobol(len(centre), scramble=False, rng=0).random(128) + 1 / 256)
    ordered = np.sort(spread[::4], axis=1)  # for constraints such as a < b < c, which chance rarely meets
    shapes = np.vstack([spread, np.abs(spread[::4]), ordered, np.abs(ordered[:, :1]) + ordered - ordered[:, :1]])
    for power in (0, 0.5, -1, 1, -2, 2, -3, 3, 4, -5, 6, -8, 8, -12, 12):
        yield centre + 10.0**power * shapes
    yield np.outer(10.0 ** np.linspace(-6, 6, 600), np.ones(len(centre)))  # a box far from zero, but undeclared


def climb(target: Target, start: Array, scale: Array | None = None, slack: float = 1e-3) -> Peak:
    """Climb from `start`, where or around which the density is positive, to the nearest peak."""
    f, z, value = target.objective, start, float(target.probe(start[None])[0])
    scale = np.ones(target.dim) if scale is None else scale
    if value == -np.inf:  # the centre of a symmetric density may be a hole, as where a vector is divided by its length
        z = start + 1e-3 * scale * np.sin(np.arange(1, target.dim + 1))
        value = float(target.probe(z[None])[0])
    if f.exact is not None and (root := inverse_root(-f.exact(z)[1])) is not None:
        peak = _measured(f, _BY_THE_HESSIAN, Peak(z, value, root), slack)
        if peak.regular:
            return peak
    enough = target.n_evals + max(_ENOUGH_CALLS, 3 * target.dim**2)  # a climb down a funnel would never end
    for _ in range(_MOST_ROUNDS):
        scale = axis_scales(target.probe, z, value, scale)
        ascent = Ascent(f, z[None], np.array([value]), scale[None])
        ascent.run(_STEPS + _STEPS_PER_AXIS * target.dim, distance=max(slack**2 / 10, 1e-5))
        before, z, value = value, ascent.x[0], float(ascent.value[0])
        if value - before < 0.1 or target.n_evals > enough:
            break
    f, moves = replace(f, exact=None), _BY_DIFFERENCES.step * np.diag(scale)
    bend = value - target.probe(z + np.vstack([moves, -moves])).reshape(2, -1).mean(axis=0)
    if np.all(bend < _KINK * _BY_DIFFERENCES.step**2 + 1e2 * EPS * abs(value)):
        peak = _measured(f, _BY_DIFFERENCES, Peak(z, value, np.diag(scale)), slack)
        fall = falls(f, peak)[0]
        if peak.regular and np.all((fall.mean(axis=0) > LEAST_FALL) & (fall.min(axis=0) < _GREATEST_FALL)):
            return peak
        z, value = peak.z, peak.value
    return over_one_sd(f, z, value, scale)


def falls(f: Objective, peak: Peak) -> tuple[Array, Array]:
    """Return how far the density falls, on each side of each axis, over one sd given the other axes; and those sds.

    A Gaussian falls by a half. On a kink the curvature overstates the fall, and on a flat top it understates it.
    """
    sd = 1 / np.linalg.norm(Affine(peak.z, peak.root).undo, axis=0)
    return peak.value - f.value(peak.z + np.vstack([np.diag(sd), -np.diag(sd)])).reshape(2, -1), sd


def over_one_sd(f: Objective, z: Array, value: float, scale: Array) -> Peak:
    """Return a peak that has a kink, a wall, a flat top or noise, with the shape that long differences show."""
    basis = np.diag(axis_scales(f.value, z, value, scale))
    wide = _measured(f, _OVER_ONE_SD, Peak(z, value, basis), 0.0, near=np.inf)
    return Peak(wide.z, wide.value, wide.root if wide.regular else basis, False)


def _measured(f: Objective, newton: Newton, start: Peak, slack: float, near: float = _AT_THE_TOP) -> Peak:
    newton = replace(newton, distance=max(newton.distance, slack**2, 1e2 * EPS * abs(start.value)))
    (z,), (value,), (root,), (left,) = newton(f, start.z[None], np.array([start.value]), start.root[None])
    return Peak(z, float(value), root, bool(left < near))


def check_gradient(target: Target, centre: Array, scale: Array) -> None:
    """Refuse a gradient that differs from the density's differences on one axis, at each of three points and steps."""
    if target.joint.abilities.built_in:
        return
    axes = np.arange(target.dim)
    for turn, step in enumerate(_CHECK_STEPS):
        z = centre + scale * (0.7 + 0.3 * np.sin(np.arange(target.dim) + turn)) * (-1) ** turn
        own = (target.value_and_gradient(z[None])[1][0] * scale)[axes]
        rises = []
        for some in np.array_split(axes, len(axes) // _CHECKED_AT_ONCE + 1):
            moves = step * scale * (some[:, None] == np.arange(target.dim))
            rises.append(target.probe(np.vstack([z + moves, z - moves])).reshape(2, -1))
        up, down = np.hstack(rises)
        with np.errstate(invalid="ignore"):
            rounded = (10 * EPS * np.abs(z) / (step * scale))[axes]  # down a funnel, a step may be all rounding
            allowed = (_WRONG + rounded) * (1 + np.abs(own)) + 1e-13 * np.abs(up) / step
            axes = axes[np.isfinite(up + down) & (np.abs((up - down) / (2 * step) - own) > allowed)]
        if not axes.size:
            return
    if not target.is_noisy(centre):
        labels = target.joint.layout.labels
        where = f" along {labels[axes[0]]!r}" if len(labels) == target.dim else ""
        raise EvidenceError(f"gradient is not the gradient of log_prior + log_likelihood{where}. Correct or remove it.")


def require_regular(target: Target, peak: Peak) -> Peak:
    """Return `peak`, or say why it cannot carry a Laplace fit."""
    if not peak.regular:
        target.check_failures()
        where = target.joint.layout.describe(target.values(peak.z[None])[0])
        raise EvidenceError(
            f"Found no smooth peak for a Laplace fit; the search ended at {where}. The posterior may be flat, "
            "cut off or improper there. estimate() with method='auto' needs no peak."
        )
    return peak
