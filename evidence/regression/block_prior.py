"""A prior on one model's coefficients, in the single form that all our priors take."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.regression.predictors import Predictors

FLAT = -1
COLLINEAR = 1e-11  # an eigenvalue of the correlations; below it, a determinant has too few digits left


@dataclass(frozen=True, eq=False)
class CoefficientPrior:
    """Independent blocks, each normal or multivariate Student t, and perhaps flat intercepts."""

    mean: Array
    precision: Array  # block diagonal, and zero for a flat coefficient
    block: Array  # each coefficient's block, or FLAT
    dof: Array  # that of each coefficient's block; infinite for a normal one

    def of(self, columns: Array) -> "CoefficientPrior":
        """Return the prior of the model with these columns. A g-prior's precision is a Gram matrix, so it fits."""
        return CoefficientPrior(
            self.mean[columns], self.precision[np.ix_(columns, columns)], self.block[columns], self.dof[columns]
        )

    @cached_property
    def is_normal(self) -> bool:
        """Whether no block has heavy tails."""
        return not self._heavy.any()

    def log_density(self, beta: Array) -> Array:
        """Return the log density of each row."""
        offset = beta - self.mean
        squared = (offset * (offset @ self.precision)) @ self.members
        if self.is_normal:
            return self._constant - squared.sum(axis=1) / 2
        heavy, dof = self._heavy, self.block_dof[self._heavy]
        of_heavy = np.log1p(squared[:, heavy] / dof) @ ((dof + self._sizes[heavy]) / 2)
        return self._constant - of_heavy - squared[:, ~heavy].sum(axis=1) / 2

    def gradients(self, beta: Array) -> Array:
        """Return the gradient at each row."""
        pull = (beta - self.mean) @ self.precision
        if self.is_normal:
            return -pull
        return -pull * (self._weights(((beta - self.mean) * pull) @ self.members) @ self.members.T)

    def slopes(self, beta: Array) -> tuple[Array, Array]:
        """Return the gradient, and minus the Hessian."""
        pull = self.precision @ (beta - self.mean)
        if self.is_normal:
            return -pull, self.precision
        squared = ((beta - self.mean) * pull) @ self.members
        weights = self._weights(squared)
        weight = self.members @ weights
        give = (self.members * (2 * weights / (self.block_dof + squared))) @ self.members.T
        return -weight * pull, weight[:, None] * self.precision - give * np.outer(pull, pull)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Draw from a prior that is diagonal and has no flat coefficient."""
        noise = rng.standard_normal((n, len(self.mean))) / np.sqrt(np.diag(self.precision))
        if not self.is_normal:
            dof, divisors = self.block_dof[self._heavy], np.ones((n, len(self._heavy)))
            divisors[:, self._heavy] = np.sqrt(rng.chisquare(dof, (n, len(dof))) / dof + 1e-100)
            noise /= divisors @ self.members.T
        return self.mean + noise

    @cached_property
    def members(self) -> Array:
        """One row a coefficient and one column a block, with 1 where it belongs."""
        return (self.block[:, None] == np.unique(self.block[self.block != FLAT])).astype(float)

    @cached_property
    def block_dof(self) -> Array:
        """The degrees of freedom of each block."""
        proper = self.block != FLAT
        return self.dof[proper][np.unique(self.block[proper], return_index=True)[1]]

    def _weights(self, squared: Array) -> Array:
        """Return the factor on each block's precision at these squared distances. Heavy tails let go far out."""
        weights, heavy = np.ones(squared.shape), self._heavy
        weights[..., heavy] = (self.block_dof + self._sizes)[heavy] / (self.block_dof + squared)[..., heavy]
        return weights

    @cached_property
    def _heavy(self) -> Array:
        return self.block_dof < math.inf

    @cached_property
    def _sizes(self) -> Array:
        return self.members.sum(axis=0)

    @cached_property
    def _constant(self) -> float:
        proper, k, dof = self.block != FLAT, self._sizes[self._heavy], self.block_dof[self._heavy]
        volume = np.linalg.slogdet(self.precision[np.ix_(proper, proper)])[1] / 2
        of_heavy = special.gammaln((dof + k) / 2) - special.gammaln(dof / 2) - k / 2 * np.log(dof * math.pi)
        return float(volume + of_heavy.sum() - self._sizes[~self._heavy].sum() / 2 * math.log(2 * math.pi))


@dataclass(frozen=True, eq=False, kw_only=True)
class Coefficients:
    """What a prior is told of the model. The last two fields are the family's methods of those names."""

    predictors: Predictors
    widths: Array  # how many coefficients each column has
    flat: Array
    ordered: bool  # whether the intercepts are cut-points
    intercept_scale: float | None  # if there is an intercept, and its prior is proper
    prior_name: str
    null_information: Callable[[Predictors], Array]
    class_information: Callable[[Predictors], Array]

    @cached_property
    def null_gram(self) -> Array:
        """The null model's information on the slopes, with zeros for the intercept."""
        x, slope, weight = self.predictors.x, self.predictors.owner != -1, self.null_information(self.predictors)
        centred = x - self.predictors.intercept * (weight @ x) / weight.sum()
        return (centred.T * weight) @ centred * np.outer(slope, slope)

    def collinearity(self, columns: Array) -> str:
        """Name those of the `columns` that leave a g-prior on them undefined, if there are any."""
        gram, names, n_rows = self.null_gram[np.ix_(columns, columns)], self.predictors.names, self.predictors.n_rows
        if not len(columns):
            return ""
        spread = np.sqrt(np.maximum(np.diag(gram), 1e-300))
        strength, axes = linalg.eigh(gram / spread / spread[:, None])
        crowded = len(columns) >= n_rows - self.predictors.intercept
        if strength[0] >= COLLINEAR and not crowded:
            return ""
        guilty = columns if crowded else columns[np.abs(axes[:, strength < COLLINEAR]).max(axis=1) > 1e-4]
        shown = ", ".join(repr(names[column]) for column in guilty[:12]) + (", ..." if len(guilty) > 12 else "")
        return f"The columns {shown} {f'are too many for {n_rows} rows' if crowded else 'are collinear'}"


def independent(model: Coefficients, mean: float, scale: float, dof: float) -> CoefficientPrior:
    """Return a prior with one block for each term. Contrasts have mean zero, so that no level is special."""
    flat, owner = model.flat, np.repeat(model.predictors.owner, model.widths)
    means, block = np.where(np.repeat(model.predictors.contrast, model.widths), 0.0, mean), owner + 1
    scales = np.where(owner == -1, float(model.intercept_scale or scale), scale)
    if model.ordered:  # each cut-point is minus a draw of its own from the intercept's prior
        means[owner == -1] *= -1
        block[owner == -1] = block.max() + 1 + np.arange(np.sum(owner == -1))
    return CoefficientPrior(
        means, np.diag(~flat / scales**2), np.where(flat, FLAT, block), np.full(len(flat), dof, float)
    )


def from_information(model: Coefficients, g: float, dof: float) -> CoefficientPrior:
    """Return a prior with one block, whose precision is the null model's Fisher information over `g`."""
    predictors, gram, flat = model.predictors, model.null_gram, model.flat
    if not predictors.capped and (complaint := model.collinearity(np.flatnonzero(predictors.owner != -1))):
        raise EvidenceError(
            f"{complaint}, which {model.prior_name} does not allow. Leave some out, set max_terms in a selection, or "
            "use a Hierarchical or Normal prior."
        )
    column, between = np.repeat(np.arange(len(gram)), model.widths), model.class_information(predictors)
    which = np.arange(len(column)) % len(between)
    precision = gram[np.ix_(column, column)] * between[np.ix_(which, which)] / g
    return CoefficientPrior(np.zeros(len(flat)), precision, np.where(flat, FLAT, 0), np.full(len(flat), dof, float))


def by_kind_of_term(model: Coefficients, fixed: float, continuous: float) -> CoefficientPrior:
    """Return a Cauchy block for each term of categories alone, and one with a Gram matrix for all the others."""
    predictors, flat = model.predictors, model.flat
    precision, block = np.diag(~flat / fixed**2), np.where(flat, FLAT, predictors.owner + 1)
    if len(numeric := np.flatnonzero(np.isin(predictors.owner, predictors.numeric_terms))):
        if complaint := model.collinearity(numeric):
            raise EvidenceError(f"{complaint}, which {model.prior_name} does not allow. Leave some out.")
        own = np.ix_(numeric, numeric)
        precision[own], block[numeric] = model.null_gram[own] / (predictors.n_rows * continuous**2), 0
    return CoefficientPrior(np.zeros(len(flat)), precision, block, np.ones(len(flat)))
