"""The Laplace map refined: each axis takes the posterior's own skew and tails, and pilots correct the rest."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import interpolate, special

from evidence._types import Array, Batched
from evidence.maps import curvature
from evidence.maps.base import LOG_ROOT_TAU, Sample, normalised, power_for
from evidence.maps.bijections import Affine, Bijection, Chain, PerAxis
from evidence.maps.mixture import Component, Mixture
from evidence.maps.mode import Mode

_REACH = 13.0  # no point of the cube has a larger normal score
_SCORES = np.linspace(-_REACH, _REACH, 1301)
_STEP = _SCORES[1] - _SCORES[0]
_NORMAL = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_FIRST_STEPS = np.array([0.8, 1.7, 2.8, 4.2, 6.0])
_MOST_EXTENSIONS = 30
_DEEP_ENOUGH = 5.5  # the slices are followed until they fall as far as a Gaussian does at this many sd
_WIDER = 1.02
# Beyond this score the tails are stretched until they fall as a power, which keeps the weights bounded.
_HEAVY_FROM = 4.5


@dataclass(frozen=True, eq=False)
class RefinedMap:
    """Sends normal scores g to ``centre + root @ y``, where y is a tabulated function of g on each axis."""

    centre: Array
    root: Array
    table: Array  # (dim, len(_SCORES)), increasing; y has mean 0 and variance 1

    @property
    def cube_dim(self) -> int:
        """The dimension of the cube."""
        return len(self.centre)

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """Return the mapped points and the log of their density."""
        score = special.ndtri(u)
        position = (score + _REACH) / _STEP
        cell = position.astype(np.intp)
        flat = cell + np.arange(self.cube_dim) * len(_SCORES)
        rise, log_slope = self._cells
        y = self.table.take(flat) + (position - cell) * rise.take(flat)
        log_density = -np.sum(0.5 * score**2 + log_slope.take(flat), axis=1) - self._log_scale
        return self.centre + y @ self.root.T, log_density

    def corrected(self, sample: Sample) -> "RefinedMap":
        """Move and stretch the map towards the mean and covariance that a pilot from it shows."""
        n, dim = sample.z.shape
        y = np.clip(Affine(self.centre, self.root).inverse(sample.z)[0], -8, 8)
        # A power of the weights, with the step scaled back up, is exact to first order and much steadier.
        power = power_for(sample.log_weight, 0.6 * np.sum(sample.log_weight > -np.inf))
        # Subtracting the unweighted moments removes most of the sampling noise when the map is already good.
        excess = (normalised(power * sample.log_weight) - 1 / n) / max(power, 0.05)
        noise = float(excess @ excess)
        shift = excess @ y
        change = (y.T * excess) @ y - np.outer(shift, shift) * power
        own = np.diag(change)
        crossed = change - np.diag(own)
        change = np.diag(_shrunk(own, dim * 2 * noise)) + _shrunk(crossed, dim * (dim - 1) * noise)
        strength, axes = np.linalg.eigh(change)
        stretch = (axes * np.exp(np.clip(strength, -1, 1) / 2)) @ axes.T
        return replace(self, centre=self.centre + self.root @ _shrunk(shift, dim * noise), root=self.root @ stretch)

    def widened(self) -> "RefinedMap":
        """Return the map a little wider, which thins the weights' tail at almost no cost."""
        return replace(self, root=self.root * (1 + (_WIDER - 1) * min(1.0, np.sqrt(20 / self.cube_dim))))

    def defended(self) -> Mixture:
        """Return the map with an eighth of its points given to a wide Student t.

        The slices see only the axes. Unless the posterior is log-concave, an arm may reach out between them.
        """
        wide = Component(Affine(self.centre, (1 + 1 / np.sqrt(self.cube_dim)) * self.root), 3.0)
        return Mixture((Component(self.bijection, 1e5), wide), np.array([7 / 8, 1 / 8]), self.cube_dim)

    @property
    def bijection(self) -> Bijection:
        """The same map as a function of normal scores, for use in a mixture."""
        return Chain(Affine(self.centre, self.root), PerAxis({j: (_SCORES, y) for j, y in enumerate(self.table)}))

    @cached_property
    def _cells(self) -> tuple[Array, Array]:
        rise = np.diff(self.table, axis=1, append=2 * self.table[:, -1:] - self.table[:, -2:-1])
        return rise, np.log(rise / _STEP)

    @cached_property
    def _log_scale(self) -> float:
        return curvature.log_determinant(self.root) + self.cube_dim * LOG_ROOT_TAU


def from_slices(f: Batched, mode: Mode) -> RefinedMap:
    """Give each axis the density that the posterior has along that axis through the mode."""
    root = curvature.symmetric_root(mode.root)
    steps, depths = _slices(f, mode, root)
    dim = len(root)
    table = np.array([_quantiles(steps[j], depths[j], steps[dim + j], depths[dim + j]) for j in range(dim)])
    bulk = np.clip(table, -8, 8)  # heavy tails may have no moments
    mean = bulk @ _NORMAL
    spread = np.sqrt((bulk - mean[:, None]) ** 2 @ _NORMAL)
    stretch = np.exp(np.maximum(np.abs(_SCORES) - _HEAVY_FROM, 0) ** 2 / 4)
    return RefinedMap(mode.z + root @ mean, root * spread, (table - mean[:, None]) / spread[:, None] * stretch)


def _slices(f: Batched, mode: Mode, root: Array) -> tuple[list[list[float]], list[list[float]]]:
    """Walk out along each half-axis. A depth is the score at which a Gaussian has fallen equally far."""
    rays = np.vstack([-root.T, root.T])
    steps: list[list[float]] = [[] for _ in rays]
    depths: list[list[float]] = [[] for _ in rays]
    pending, batch = np.arange(len(rays)), _FIRST_STEPS
    for _ in range(_MOST_EXTENSIONS):
        points = mode.z + (rays[pending, None, :] * batch[:, None]).reshape(-1, len(root))
        fall = np.maximum(mode.value - f(points), 0).reshape(len(pending), -1)
        for ray, row in zip(pending, np.sqrt(2 * fall), strict=True):
            steps[ray] += list(batch)
            depths[ray] += list(row)
        pending, batch = pending[fall[:, -1] < _DEEP_ENOUGH**2 / 2 + np.log(batch[-1] / 6)], batch[-1:] * 1.7
        if not pending.size:
            break
    return steps, depths


def _quantiles(left: list[float], left_depth: list[float], right: list[float], right_depth: list[float]) -> Array:
    """Return a slice's quantiles at `_SCORES`. In terms of depth, a slice is close to a straight line."""
    sides = []
    for steps, depths in ((left, left_depth), (right, right_depth)):
        step = np.array(steps)
        # Off the axis the posterior may reach further, so no side is allowed to be much thinner than Laplace.
        depth = np.minimum.accumulate(np.minimum(depths, 1.4 * step)[::-1])[::-1] + 1e-3 * np.arange(1, len(step) + 1)
        slope = (step[-1] - step[-2]) / max(depth[-1] - depth[-2], 0.05)
        further = np.array([1.0, 2 * _REACH])
        sides.append((np.r_[depth, depth[-1] + further], np.r_[step, step[-1] + slope * further]))
    curve = interpolate.PchipInterpolator(
        np.r_[-sides[0][0][::-1], 0, sides[1][0]], np.r_[-sides[0][1][::-1], 0, sides[1][1]]
    )
    depth = np.linspace(-_REACH - 6, _REACH + 6, 3801)
    step = curve(depth)
    mass = np.exp(-((depth[1:] + depth[:-1]) ** 2) / 8) * np.diff(step)
    below, above = np.cumsum(mass)[:-1], np.cumsum(mass[::-1])[-2::-1]
    score = special.ndtri(np.minimum(below, above) / mass.sum()) * np.where(below < above, 1, -1)
    return np.interp(_SCORES, score, step[1:-1]) + 1e-6 * _SCORES


def _shrunk(estimate: Array, noise: float) -> Array:
    """Shrink towards zero by the share of the squared size that is noise (James and Stein)."""
    size = float(np.sum(estimate**2))
    return estimate * (1 - noise / size) if size > noise else np.zeros_like(estimate)
