"""The probit family."""

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.regression.families.binomial import Binomial
from evidence.regression.families.link import ALL


class Probit(Binomial):
    """Successes with the probit link."""

    name = kernel = "probit"
    mean = staticmethod(special.ndtr)

    def slopes(self, eta: Array, rows: slice = ALL) -> tuple[Array, Array]:
        """Return each row's first derivative, and minus its second."""
        up, down = (np.sqrt(2 / np.pi) / special.erfcx(-t / np.sqrt(2)) for t in (eta, -eta))
        hits, misses = self.y[rows], self.failures(rows)
        bend = hits * np.clip(up * (up + eta), 0, 1) + misses * np.clip(down * (down - eta), 0, 1)
        return hits * up - misses * down, bend

    def add(self, eta: Array, rows: slice, total: Array) -> None:
        """Add these rows' log likelihood to `total`."""
        if self.trials is None:
            total += special.log_ndtr(eta * self.sign[rows, None]).sum(axis=0)
        else:
            total += self.y[rows] @ special.log_ndtr(eta) + self.failures(rows) @ special.log_ndtr(-eta)
