"""Giving a share of a map's points to a wide Student t, which bounds the weights where the map is too thin."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from evidence._types import Array

_EDGE = 1e-15  # of the cube


@dataclass(frozen=True)
class Defence:
    """A spherical Student t, over standard scores."""

    share: float
    dof: float
    width: float

    def mixed_in(self, scores: Array, u: Array) -> None:
        """Replace the scores of the rows whose first axis of the cube falls within the share."""
        wide = u[:, 0] < self.share
        mixing = special.chdtri(self.dof, (u[wide, :1] / self.share).clip(_EDGE, 1 - _EDGE))
        scores[wide] = self.width * special.ndtri(u[wide, 1:]) * np.sqrt(self.dof / mixing)

    def log_density(self, scores: Array, own: Array) -> Array:
        """Return the mixture's, given the map's `own`."""
        size, dof, room = scores.shape[1], self.dof, self.dof * self.width**2
        student = special.gammaln((dof + size) / 2) - special.gammaln(dof / 2) - size / 2 * np.log(np.pi * room)
        student -= (dof + size) / 2 * np.log1p(np.sum(scores**2, axis=1) / room)
        return np.logaddexp(np.log1p(-self.share) + own, np.log(self.share) + student)
