"""A frozen sampling design: where the points go, and how their values become an estimate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from evidence._types import Array, Batched
from evidence.errors import probability
from evidence.integration.sobol import ScrambledSobol
from evidence.integration.strata import Strata
from evidence.integration.warp import Warp

_EDGE = 2.0**-53
_MOST_DOF = 8.0  # the error behind an allowance has about the tails of a Student t with this many


@dataclass(frozen=True)
class Summary:
    """An estimate, its standard error, and the degrees of freedom behind that error."""

    value: float
    std_error: float
    dof: float

    def widened(self, allowance: float) -> "Summary":
        """Add an error that is known, not estimated from scatter."""
        if not allowance > 0 or math.isnan(self.std_error):
            return self
        total = math.hypot(self.std_error, allowance)
        dof = self.dof / max(self.std_error / total, 1e-3) ** 4  # Welch-Satterthwaite
        return Summary(self.value, total, max(self.dof, min(dof, _MOST_DOF)))


@dataclass(frozen=True, eq=False)
class SamplingPlan:
    """Stratum p gets ``replicates[p]`` independent sets of ``net_size[p]`` points.

    Without `net_size` each replicate is one independent point. With it, each is a scrambled Sobol net.
    A `warp` moves the points after they are placed, so the strata are boxes in its input.
    """

    strata: Strata
    replicates: Array
    net_size: Array | None = None
    warp: Warp | None = None

    @property
    def counts(self) -> Array:
        """The number of points in each stratum."""
        return self.replicates if self.net_size is None else self.replicates * self.net_size

    @property
    def size(self) -> int:
        """The number of points in all."""
        return int(self.counts.sum())

    def blocks(self, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Yield fresh points and their quadrature weights, stratum by stratum, in blocks."""
        dim = self.strata.lower.shape[1]
        counts, size = self.counts, self.size
        first_point = np.cumsum(counts) - counts
        first_net = np.cumsum(self.replicates) - self.replicates
        weight = self.strata.volume / counts
        if self.net_size is not None:
            sobol = ScrambledSobol(dim, int(self.net_size.max()), int(self.replicates.sum()), rng)
        step = block_size(dim)
        for start in range(0, size, step):
            index = np.arange(start, min(start + step, size))
            stratum = np.searchsorted(first_point, index, side="right") - 1
            if self.net_size is None:
                u = rng.random((len(index), dim))
            else:
                replicate, position = np.divmod(index - first_point[stratum], self.net_size[stratum])
                u = sobol.points(first_net[stratum] + replicate, position)
            if len(counts) > 1:
                lower = self.strata.lower[stratum]
                u = lower + u * (self.strata.upper[stratum] - lower)
            u, jacobian = (u, 1.0) if self.warp is None else self.warp.apply(u)
            yield off_the_faces(u), weight[stratum] * jacobian

    def terms(self, f: Batched, rng: np.random.Generator) -> Array:
        """Return weight times integrand at fresh points; their sum is the estimate."""
        return np.concatenate([weight * f(u) for u, weight in self.blocks(rng)])

    def summarise(self, terms: Array) -> Summary:
        """Add up `terms`, and take the error from the scatter of replicates within each stratum."""
        value = float(np.sum(terms))
        if self.replicates.min() < 2:
            return Summary(value, math.nan, math.nan)
        parts = terms
        if self.net_size is not None:
            sizes = np.repeat(self.net_size, self.replicates)
            parts = np.add.reduceat(terms, np.cumsum(sizes) - sizes)
        first = np.cumsum(self.replicates) - self.replicates
        deviation = parts - np.repeat(np.add.reduceat(parts, first) / self.replicates, self.replicates)
        rounding = 4 * _EDGE * float(np.sum(np.abs(terms)))
        scale = float(np.max(np.abs(deviation)))
        if scale == 0:
            return Summary(value, rounding, float(np.sum(self.replicates - 1)))
        variances = np.add.reduceat((deviation / scale) ** 2, first) * self.replicates / (self.replicates - 1)
        dof = variances.sum() ** 2 / np.sum(variances**2 / (self.replicates - 1))  # Welch-Satterthwaite
        return Summary(value, math.hypot(scale * math.sqrt(variances.sum()), rounding), float(dof))


def block_size(dim: int) -> int:
    """Return a number of points that hides Python's overhead and still fits the cache."""
    return max(256, min(8192, 2**15 // dim))


def off_the_faces(u: Array) -> Array:
    """Keep `u` strictly inside the cube, in place: integrands are often infinite on a face."""
    return np.clip(u, _EDGE**2, 1 - _EDGE, out=u)


def student_interval(value: float, std_error: float, dof: float, level: float) -> tuple[float, float]:
    """Return the two-sided Student interval around `value`."""
    half = float(special.stdtrit(dof, 0.5 + probability("level", level) / 2)) * std_error
    return value - half, value + half
