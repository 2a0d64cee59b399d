"""The Poisson family."""

from functools import cached_property

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.regression.families.link import ALL, LinkFamily


class Poisson(LinkFamily):
    """Counts with the log link."""

    name = kernel = "poisson"
    counts = True

    @staticmethod
    def mean(eta: Array) -> Array:
        """Return the inverse link."""
        return np.exp(np.minimum(eta, 600))

    @cached_property
    def constant(self) -> float:
        """The part of the log likelihood that no coefficient changes."""
        return -float(special.gammaln(self.y + 1).sum())

    def slopes(self, eta: Array, rows: slice = ALL) -> tuple[Array, Array]:
        """Return each row's first derivative, and minus its second."""
        rate = self.mean(eta)
        return self.y[rows] - rate, rate

    def add(self, eta: Array, rows: slice, total: Array) -> None:
        """Add these rows' log likelihood to `total`."""
        total += self.y[rows] @ eta
        total -= np.exp(np.minimum(eta, 600, out=eta), out=eta).sum(axis=0)
