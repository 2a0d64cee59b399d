"""The models under consideration, each with the best value of log Z so far and how it was got."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.runs.result import Estimate

METHODS = ("screen", "laplace", "monte carlo", "closed form", "quadrature")
SCREEN, LAPLACE, MONTE_CARLO = range(3)


@dataclass(eq=False)
class Ledger:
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
        rows = np.flatnonzero(self.models[:, -1] == model[-1])
        for term in range(len(model) - 1):
            rows = rows[self.models[rows, term] == model[term]]
        return rows


def log_sides(models: Array, score: Array) -> Array:
    """Return the log of the total score without (row 0) and with (row 1) each term. Neither can underflow."""
    top = score.max()
    weight = np.exp(np.maximum(score - top, -700))
    sides = np.full((2, models.shape[1]), -np.inf)
    for term in range(models.shape[1]):
        for side, chosen in enumerate((~models[:, term], models[:, term].copy())):
            total = weight @ chosen
            if total > 1e-280:
                sides[side, term] = top + np.log(total)
            elif total:
                sides[side, term] = special.logsumexp(score[chosen])
    return sides


def log_relevance(models: Array, score: Array) -> Array:
    """Return each model's largest log share of any term's side. Inclusion Bayes factors rest on these."""
    smallest = np.full(len(score), np.inf)
    for term, (out, within) in enumerate(log_sides(models, score).T):
        np.minimum(smallest, np.where(models[:, term], within, out), out=smallest)
    return score - smallest


@dataclass(frozen=True, eq=False)
class Correction:
    """The gap between a cheap value and a better one, as a sum over a model's terms."""

    coefficients: Array  # the constant first
    covariance: Array
    scatter: float  # the typical error at a model that the fit has not seen

    @classmethod
    def fit(cls, features: Array, gap: Array, weight: Array | None = None) -> "Correction":
        """Fit by ridge regression."""
        weight = np.ones(len(gap)) if weight is None else weight
        x = np.column_stack([np.ones(len(gap)), features]) * weight[:, None]
        inverse = np.linalg.inv(x.T @ x + np.diag(np.r_[1e-9, np.full(features.shape[1], 0.05)]))
        coefficients = inverse @ (x.T @ (gap * weight))
        leverage = np.minimum(np.sum((x @ inverse) * x, axis=1), 0.9)
        scatter = float(np.sqrt(np.mean(((gap * weight - x @ coefficients) / (1 - leverage)) ** 2)))
        return cls(coefficients, scatter**2 * inverse, scatter)

    def __call__(self, features: Array) -> Array:
        """Return the predicted gap. Columns that `features` lacks at the end count as zero."""
        return self.coefficients[0] + np.einsum("ij,j->i", features, self.coefficients[1 : features.shape[1] + 1])
