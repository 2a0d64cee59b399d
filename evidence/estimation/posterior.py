"""Weighted points of a posterior, and the summaries and plain draws that they give."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.errors import EvidenceError, probability, whole_number
from evidence.models.layout import Layout


@dataclass(frozen=True, eq=False)
class Posterior:
    """Parameter values, in random order, with weights that sum to one."""

    layout: Layout
    values: Array
    weights: Array

    def __post_init__(self) -> None:
        if self.values.shape != (len(self.weights), self.layout.size):
            raise ValueError("the points do not match their names")

    def summary(self, level: float) -> pd.DataFrame:
        """Return each parameter's mean, standard deviation, median and central interval."""
        self.require_points()
        tail = (1 - probability("level", level)) / 2
        mean = self.weights @ self.values
        low, median, high = np.quantile(
            self.values, [tail, 0.5, 1 - tail], axis=0, weights=self.weights, method="inverted_cdf"
        )
        sd = np.sqrt(self.weights @ (self.values - mean) ** 2)
        columns = {"mean": mean, "sd": sd, "lower": low, "median": median, "upper": high}
        return pd.DataFrame(columns, index=pd.Index(self.layout.labels, name="parameter"))

    def draws(self, n: int) -> Array:
        """Resample systematically. Copies stay side by side, so that chain diagnostics discount them."""
        self.require_points()
        n = whole_number("n", n, minimum=1)
        return self.values[np.searchsorted(np.cumsum(self.weights)[:-1], (np.arange(n) + 0.5) / n)]

    def require_points(self) -> None:
        """Raise an error if there are none."""
        if not len(self.weights):
            raise EvidenceError("This run found no point of the posterior; see its warnings.")
