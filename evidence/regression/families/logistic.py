"""The logistic family."""

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.regression.families.binomial import Binomial
from evidence.regression.families.link import ALL


class Logistic(Binomial):
    """Successes with the logit link."""

    name = kernel = "logistic"
    ratio = "odds"
    mean = staticmethod(special.expit)

    def slopes(self, eta: Array, rows: slice = ALL) -> tuple[Array, Array]:
        """Return each row's first derivative, and minus its second."""
        small = np.exp(-np.abs(eta))
        large = 1 / (1 + small)
        small *= large
        yes, no = np.where(eta > 0, large, small), np.where(eta > 0, small, large)
        hits, misses = self.y[rows], self.failures(rows)
        return hits * no - misses * yes, (hits + misses) * large * small

    def add(self, eta: Array, rows: slice, total: Array) -> None:
        """Add these rows' log likelihood to `total`."""
        if self.trials is None:
            from evidence.regression.families._logistic_kernel import add_log_sigmoids

            add_log_sigmoids(eta, self.sign[rows], total)
        else:
            total += self.y[rows] @ np.minimum(eta, 0) - self.failures(rows) @ np.maximum(eta, 0)
            total -= self.trials[rows] @ np.log1p(np.exp(-np.abs(eta)))
