"""The Laplace map refined: each axis takes the posterior's own skew and tails, and pilots correct the rest."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from evidence._types import Array, Batched
from evidence.maps.refined import profiles
from evidence.numerics import roots
from evidence.numerics.bijections import Affine, Bijection, Chain, PerAxis
from evidence.numerics.densities import LOG_ROOT_TAU
from evidence.numerics.mixture import Component, Mixture
from evidence.numerics.optimise import Peak
from evidence.numerics.shear import Shear
from evidence.numerics.weights import Sample, normalised, power_for

_REACH = 13.0  # no point of the cube has a larger normal score
SCORES = np.linspace(-_REACH, _REACH, 1301)
_STEP = SCORES[1] - SCORES[0]
_NORMAL = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
# Beyond this score the tails are stretched until they fall as a power, which keeps the weights bounded.
_WIDEST_SLICE = 5.0  # the reach of its middle two thirds, in the peak's sds; a Cauchy's is 2.6
_HEAVY_FROM = 4.5
_DEFENCE = 1 / 8  # a power of two, so that every net gives it a whole number of points


@dataclass(frozen=True, eq=False)
class RefinedMap:
    """Sends normal scores g to ``centre + root @ y``, where y is a tabulated function of g on each axis."""

    centre: Array
    root: Array
    table: Array  # (dim, len(SCORES)), increasing; y has mean 0 and variance 1
    shear: Shear | None = None  # bends y first

    @classmethod
    def from_slices(cls, f: Batched, peak: Peak) -> "RefinedMap":
        """Return the product of a log density's slices through a peak, along the columns of its root."""
        table = profiles.quantiles(f, peak, SCORES)
        # Against a wall the peak's own width says nothing, and steps that grow from it would jump a far edge.
        if (wider := (width := np.abs(table[:, np.abs(SCORES) <= 1]).max(axis=1)) > _WIDEST_SLICE).any():
            peak = replace(peak, root=peak.root * np.where(wider, width, 1))
            table = profiles.quantiles(f, peak, SCORES)
        origin, root = peak.z, peak.root
        bulk = np.clip(table, -8, 8)  # heavy tails may have no moments
        mean = bulk @ _NORMAL
        spread = np.sqrt((bulk - mean[:, None]) ** 2 @ _NORMAL)
        stretch = np.exp(np.maximum(np.abs(SCORES) - _HEAVY_FROM, 0) ** 2 / 4)
        return cls(origin + root @ mean, root * spread, (table - mean[:, None]) / spread[:, None] * stretch)

    @property
    def cube_dim(self) -> int:
        """The dimension of the cube."""
        return len(self.centre)

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """Return the mapped points and the log of their density."""
        score = special.ndtri(u)
        position = (score + _REACH) / _STEP
        cell = position.astype(np.intp)
        flat = cell + np.arange(self.cube_dim) * len(SCORES)
        rise, log_slope = self._cells
        y = self.table.take(flat) + (position - cell) * rise.take(flat)
        log_density = -np.sum(0.5 * score**2 + log_slope.take(flat), axis=1) - self._log_scale
        if self.shear is not None:
            y, log_jacobian = self.shear(y)
            log_density -= log_jacobian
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

    def widened(self, by: float = 0.02) -> "RefinedMap":
        """Return the map a little wider, which thins the weights' tail at almost no cost."""
        return replace(self, root=self.root * (1 + by * min(1.0, np.sqrt(20 / self.cube_dim))))

    def defended(self) -> Mixture:
        """Return the map with an eighth of its points given to a wide Student t.

        The slices see only the axes. Unless the posterior is log-concave, an arm may reach out between them.
        """
        wide = Component(Affine(self.centre, (1 + 1 / np.sqrt(self.cube_dim)) * self.root), 3.0)
        return Mixture((Component(self.bijection, 1e5), wide), np.array([1 - _DEFENCE, _DEFENCE]), self.cube_dim)

    @property
    def bijection(self) -> Bijection:
        """The same map, less its shear, as a function of normal scores, for use in a mixture."""
        return Chain(Affine(self.centre, self.root), PerAxis({j: (SCORES, y) for j, y in enumerate(self.table)}))

    @cached_property
    def _cells(self) -> tuple[Array, Array]:
        rise = np.diff(self.table, axis=1, append=2 * self.table[:, -1:] - self.table[:, -2:-1])
        return rise, np.log(rise / _STEP)

    @cached_property
    def _log_scale(self) -> float:
        return roots.log_determinant(self.root) + self.cube_dim * LOG_ROOT_TAU


def _shrunk(estimate: Array, noise: float) -> Array:
    """Shrink towards zero by the share of the squared size that is noise (James and Stein)."""
    size = float(np.sum(estimate**2))
    return estimate * (1 - noise / size) if size > noise else np.zeros_like(estimate)
