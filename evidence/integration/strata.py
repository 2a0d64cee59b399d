"""Partitions of the unit cube into boxes."""

from dataclasses import dataclass

import numpy as np

from evidence._types import Array


@dataclass(frozen=True, eq=False)
class Strata:
    """Boxes that tile the unit cube.

    Attributes
    ----------
    lower, upper : ndarray of shape (n_strata, dim)
        The corners of each box.
    """

    lower: Array
    upper: Array

    def __len__(self) -> int:
        return len(self.lower)

    def __repr__(self) -> str:
        return f"Strata({len(self)} boxes in {self.lower.shape[1]} dimensions)"

    @property
    def volume(self) -> Array:
        """The volume of each box."""
        volume = np.ones(len(self))
        step = 4096  # a temporary as large as `lower` would raise the peak memory by half
        for start in range(0, len(self), step):
            rows = slice(start, start + step)
            volume[rows] = np.prod(self.upper[rows] - self.lower[rows], axis=1)
        return volume


def whole_cube(dim: int) -> Strata:
    """Return the partition with one box."""
    return Strata(np.zeros((1, dim)), np.ones((1, dim)))


def equal_cubes(k: int, dim: int) -> Strata:
    """Return the ``k ** dim`` cubes of edge ``1 / k``."""
    corner = np.arange(k**dim)[:, None] // k ** np.arange(dim) % k
    return Strata(corner / k, (corner + 1) / k)
