"""A weighted sample drawn through a map, and measures of importance weights."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from evidence._types import Array, Batched
from evidence.numerics.interface import Map


@dataclass(frozen=True, eq=False)
class Sample:
    """Points from a map with their log importance weights."""

    z: Array
    log_weight: Array

    @classmethod
    def through(cls, cube_map: Map, u: Array, f: Batched) -> "Sample":
        """Weigh these points of the cube against a log density."""
        z, log_density = cube_map(u)
        return cls(z, f(z) - log_density)

    @cached_property
    def log_z(self) -> float:
        """The log of the mean weight."""
        top = self.log_weight.max()
        return float(top + np.log(np.exp(self.log_weight - top).mean())) if top > -np.inf else -np.inf

    @cached_property
    def efficiency(self) -> float:
        """The effective sample size as a share of the points."""
        return effective_size(self.log_weight) / len(self.z)

    @property
    def tail_index(self) -> float:
        """The Pareto index of the largest weights."""
        return tail_index(self.log_weight)


def normalised(log_weight: Array) -> Array:
    """Return weights that sum to one. At least one must be positive."""
    weight = np.exp(log_weight - np.max(log_weight))
    return weight / weight.sum()


def effective_size(log_weight: Array) -> float:
    """Return Kish's effective sample size."""
    return float(1 / np.sum(normalised(log_weight) ** 2)) if np.max(log_weight) > -np.inf else 0.0


def power_for(log_weight: Array, size: float, largest: float = 1.0) -> float:
    """Return the power, up to `largest`, at which the weights have an effective sample size of `size`."""
    finite = log_weight[log_weight > -np.inf]
    if effective_size(largest * finite) >= size:
        return largest
    low, high = np.log(1e-120), np.log(largest)
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (middle, high) if effective_size(np.exp(middle) * finite) >= size else (low, middle)
    return float(np.exp(low))


def resample(log_weight: Array, n: int, rng: np.random.Generator) -> Array:
    """Return `n` rows by systematic resampling. Shuffling first keeps it from locking onto a net's order."""
    order = rng.permutation(len(log_weight))
    edges = np.cumsum(normalised(log_weight[order]))
    return order[
        np.searchsorted(edges, (np.arange(n) + rng.random()) / n * edges[-1], side="right").clip(max=len(order) - 1)
    ]


def thinned(z: Array, log_weight: Array, count: int, rng: np.random.Generator) -> Sample:
    """Return at most `count` of the points, with weights that have the same sum."""
    possible = log_weight > -np.inf
    if count >= possible.sum():
        return Sample(z[possible], log_weight[possible])
    rows, copies = np.unique(resample(log_weight, count, rng), return_counts=True)
    return Sample(z[rows], special.logsumexp(log_weight) + np.log(copies / count))


def tail_index(log_weight: Array) -> float:
    """Return the shape of a generalised Pareto fit to the largest weights; NaN if they are few or tied.

    This is the estimator of Zhang and Stephens (2009), as in Pareto-smoothed importance sampling. Above 0.5
    the weights have no variance, and above 0.7 their mean converges too slowly to use.
    """
    size = int(min(len(log_weight) / 5, 3 * np.sqrt(len(log_weight))))
    if size < 10 or np.max(log_weight) == -np.inf:
        return np.nan
    top = np.sort(np.partition(log_weight, -size - 1)[-size - 1 :])
    excess = np.exp(top[1:] - top[-1]) - np.exp(top[0] - top[-1])
    quartile = excess[size // 4]
    if quartile < 1e-12:
        return np.inf if top[-1] - top[size // 4] > 20 and top[0] > -np.inf else np.nan
    count = 30 + int(np.sqrt(size))
    rate = 1 / excess[-1] + (1 - np.sqrt(count / (np.arange(count) + 0.5))) / (3 * quartile)
    rate = rate[rate != 0]
    shape = np.log1p(-rate[:, None] * excess).mean(axis=1)
    best = normalised(size * (np.log(-rate / shape) - shape - 1)) @ rate
    return float(np.log1p(-best * excess).mean())
