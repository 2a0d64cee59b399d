"""What every map offers."""

from typing import Protocol

import numpy as np

from evidence._types import Array

LOG_ROOT_TAU = 0.5 * np.log(2 * np.pi)


class Map(Protocol):
    """A frozen way to turn uniform points into points of the free space, with a known density."""

    @property
    def cube_dim(self) -> int:
        """The dimension of the cube, which may exceed that of the space."""

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """Return the mapped points and the log of their density."""
