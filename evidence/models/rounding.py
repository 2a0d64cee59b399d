"""Where a library's own change of variables runs out of digits, as a logit of 37 does when it becomes exactly 1."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from evidence._types import Array, Batched

_FAR = 8.0  # nearer to zero, no transform is short of digits
_FURTHER, _LOST = 1.2, 0.05
_VERY_FAR, _MUCH_FURTHER = 300.0, 2.5  # a scale is squared, so its floats run out at half of the way


@dataclass(frozen=True, eq=False)
class Rounding:
    """`round_trip` takes coordinates to the parameters and back. Only the `transformed` ones can suffer."""

    round_trip: Batched
    transformed: Array
    names: Sequence[str | None]  # of each coordinate's variable

    def at_the_edge(self, x: Array) -> Array:
        """Mark the coordinates that would not come back from a little further out."""
        edge = (np.abs(x) > _FAR) & self.transformed
        if len(rows := np.flatnonzero(edge.any(axis=1))):
            with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):  # a failure leaves them marked
                further = x[rows] * np.where(np.abs(x[rows]) > _VERY_FAR, _MUCH_FURTHER, _FURTHER) ** edge[rows]
                edge[rows] &= ~np.isclose(self.round_trip(further), further, rtol=1e-9, atol=_LOST)
        return edge
