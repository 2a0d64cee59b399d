"""The models under consideration, each with the best value of log Z so far and how it was got."""

from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.estimation.result import Estimate

METHODS = ("screen", "laplace", "monte carlo", "closed form", "quadrature")
SCREEN, LAPLACE, MONTE_CARLO = range(3)
_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).view(bool)


@dataclass(eq=False)
class ModelTable:
    """One entry a model. `method` indexes `METHODS`."""

    models: Array
    log_prior: Array
    log_z: Array
    error: Array
    method: Array
    estimates: dict[int, Estimate] = field(default_factory=dict)

    @property
    def score(self) -> Array:
        """The log posterior probability, up to a constant."""
        return self.log_z + self.log_prior

    @property
    def probability(self) -> Array:
        """The posterior probability among these models."""
        return special.softmax(self.score)

    def find(self, model: Array) -> Array:
        """Return the row of `model`, as an array that is empty if it is not listed."""
        return np.flatnonzero((self.codes == _codes(model[None])).all(axis=0))

    @cached_property
    def codes(self) -> Array:
        """The models with eight terms to a byte, one row a byte. A table of 256 values then serves eight terms."""
        return _codes(self.models)

    def log_sides(self, score: Array) -> Array:
        """Return the log of the total score without (row 0) and with (row 1) each term. Neither can underflow."""
        top = score.max()
        weight = np.exp(np.maximum(score - top, -700))
        by_code = np.array([np.bincount(row, weight, 256) for row in self.codes])
        total = np.array([(by_code @ bits).ravel()[: self.models.shape[1]] for bits in (~_BITS, _BITS)])
        sides = top + np.log(total, out=np.full(total.shape, -np.inf), where=total > 0)
        for side, term in np.argwhere((total > 0) & (total < 1e-280)):
            sides[side, term] = special.logsumexp(score[self.models[:, term] == side])
        return sides

    def log_relevance(self, score: Array) -> Array:
        """Return each model's largest log share of any term's side. Inclusion Bayes factors rest on these."""
        out, within = (self._by_byte(side, np.inf) for side in self.log_sides(score))
        smallest = np.where(_BITS, within, out).min(axis=2)
        return score - reduce(np.minimum, map(np.take, smallest, self.codes))

    def summed(self, values: Array) -> Array:
        """Return each model's sum of one value a term."""
        return reduce(np.add, map(np.take, (self._by_byte(values, 0.0) * _BITS).sum(axis=2), self.codes))

    def _by_byte(self, values: Array, filler: float) -> Array:
        return np.r_[values, np.full(-len(values) % 8, filler)].reshape(-1, 1, 8)


def _codes(models: Array) -> Array:
    return np.ascontiguousarray(np.packbits(models, axis=1).T)


@dataclass(frozen=True, eq=False)
class Correction:
    """The gap between a cheap value and a better one, as a sum over a model's terms."""

    coefficients: Array  # the constant first
    covariance: Array
    scatter: float  # the typical error at a model that the fit has not seen

    @classmethod
    def fit(cls, features: Array, gap: Array, weight: Array | None = None, ridge: float = 0.05) -> "Correction":
        """Fit by ridge regression."""
        weight = np.ones(len(gap)) if weight is None else weight
        x = np.column_stack([np.ones(len(gap)), features]) * weight[:, None]
        inverse = np.linalg.inv(x.T @ x + np.diag(np.r_[1e-9, np.full(features.shape[1], ridge)]))
        coefficients = inverse @ (x.T @ (gap * weight))
        leverage = np.minimum(np.sum((x @ inverse) * x, axis=1), 0.9)
        scatter = float(np.sqrt(np.mean(((gap * weight - x @ coefficients) / (1 - leverage)) ** 2)))
        return cls(coefficients, scatter**2 * inverse, scatter)

    def __call__(self, table: ModelTable) -> Array:
        """Return the gap that each model's terms predict. Any further features count as zero."""
        return self.coefficients[0] + table.summed(self.coefficients[1 : table.models.shape[1] + 1])
