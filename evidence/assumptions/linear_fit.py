"""Least squares, with each term's classical statistic as a cheap stand-in for its Bayes factor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from evidence._types import Array

FEWEST_SPARE_ROWS = 4
# Levels of significance, for all of a check's tests together: if no verdict seems to hang on it, and if one does.
CLEAR, SUSPECT = 0.005, 0.08
_MOST_ROWS = 20_000  # that are ranked; a material fault is plain in far fewer
_MOST_STEPS = 12  # of a rating scale
_NO_RANK = 1e-11  # an eigenvalue of the correlations
_ROUNDING = 1e-11  # of a residual, relative to the response
_MOVED = 0.4  # a change of a rough log Bayes factor that may cross a threshold


@dataclass(frozen=True, eq=False)
class LinearFit:
    """A row's variance is sigma^2 over its `weight`. `spent` degrees of freedom went into `y` beforehand."""

    x: Array
    y: Array
    weight: Array
    terms: Sequence[Array]  # the columns of each term that is tested
    spent: float = 0.0
    rated: bool = False  # whether the response is on a short scale, where values tie and none can lie far out

    def reweighted(self, weight: Array) -> "LinearFit":
        """Return the fit under other weights. A row of weight zero is left out."""
        return replace(self, weight=weight)

    @property
    def usable(self) -> bool:
        """Whether enough residuals are left to judge the model by."""
        return self.dof >= FEWEST_SPARE_ROWS and self.sd > _ROUNDING * np.abs(self.y * np.sqrt(self.weight)).max()

    @cached_property
    def _root(self) -> Array:
        """A matrix whose product with its transpose is the coefficients' covariance, over sigma^2."""
        gram = (self.x.T * self.weight) @ self.x
        unit = np.sqrt(np.maximum(np.diag(gram), 1e-300))
        strength, axes = np.linalg.eigh(gram / unit / unit[:, None])
        kept = strength > _NO_RANK
        return axes[:, kept] / np.sqrt(strength[kept]) / unit[:, None]

    @cached_property
    def coefficients(self) -> Array:
        """The estimates. A second pass regains the digits that the normal equations lose."""
        found = np.zeros(self.x.shape[1])
        for _ in range(2):
            found += self._root @ ((self.weight * (self.y - self.x @ found)) @ self.x @ self._root)
        return found

    @cached_property
    def residuals(self) -> Array:
        """Those of all rows, unweighted."""
        return self.y - self.x @ self.coefficients

    @cached_property
    def uncertainty(self) -> Array:
        """The variance of each row's fitted value, over sigma^2. Times its weight, that is its leverage."""
        along = self.x @ self._root
        return np.einsum("ij,ij->i", along, along)

    @property
    def dof(self) -> float:
        """The residual degrees of freedom."""
        return np.count_nonzero(self.weight) - self._root.shape[1] - self.spent

    @cached_property
    def sd(self) -> float:
        """The residual standard deviation."""
        return math.sqrt(self.weight @ self.residuals**2 / max(self.dof, 1))

    @cached_property
    def levelled(self) -> Array:
        """The residuals, scaled to the variance sigma^2; NaN for a row that is left out, or fitted exactly."""
        room = (1 - self.weight * self.uncertainty) * self.dof / (self.dof + self.spent)
        return self.residuals * np.sqrt(self.weight / np.where((room > 1e-6) & (self.weight > 0), room, np.nan))

    @cached_property
    def covariance(self) -> Array:
        """That of the coefficients, if the model holds."""
        return self._root @ self._root.T * self.sd**2

    @cached_property
    def robust_covariance(self) -> Array:
        """That of the coefficients whatever the rows' variances: MacKinnon and White's HC2."""
        squares = np.nan_to_num(self.levelled**2, nan=self.sd**2) * self.weight
        bread = self._root @ self._root.T
        return bread @ ((self.x.T * squares) @ self.x) @ bread

    def statistics(self, covariance: Array) -> Array:
        """Return each term's Wald statistic."""
        beta = self.coefficients
        return np.array([beta[c] @ np.linalg.pinv(covariance[np.ix_(c, c)]) @ beta[c] for c in self.terms])

    def verdicts_move(self, other: Array) -> bool:
        """Whether some term's verdict may be another if the Wald statistics were the `other` ones."""
        sizes = np.array([len(columns) for columns in self.terms])
        return bool(np.any(verdict_moves(self.statistics(self.covariance), other, sizes, len(self.y))))


def is_a_rating(values: Array) -> bool:
    """Whether they take a few evenly spaced steps, with at most one left out between any two."""
    if len(np.unique(values[spread_out(len(values))])) > _MOST_STEPS:
        return False
    gaps = np.diff(np.unique(values))
    return bool(0 < len(gaps) < min(_MOST_STEPS, len(values) / 2) and gaps.max() < 2.01 * gaps.min())


def rough_log_bf(statistic: Array, size: Array | int, n_rows: int) -> Array:
    """Return Schwarz's, from a Wald statistic of `size` coefficients, for a third of the unit information's width.

    It is cut where no claim is at stake: well short of positive evidence, and a little past very strong evidence.
    """
    return np.clip((statistic - size * math.log(2 + n_rows / 9)) / 2, -0.3, 5.5)


def verdict_moves(statistic: Array, other: Array, size: Array | int, n_rows: int) -> Array:
    """Mark where two Wald statistics may give different strengths of evidence."""
    return np.abs(rough_log_bf(statistic, size, n_rows) - rough_log_bf(other, size, n_rows)) > _MOVED


def spread_out(n: int) -> Array:
    """Return all of `n` rows, or many that no period of a design can line up with."""
    if n <= _MOST_ROWS:
        return np.arange(n)
    return np.unique((np.arange(_MOST_ROWS) * (np.sqrt(5) - 1) / 2 % 1 * n).astype(int))
