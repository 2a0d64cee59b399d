"""A smooth change of variables on each axis, which flattens the part of an integrand that is a product."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.interpolate import BSpline

from evidence._types import Array

_CELLS = 256
_POINTS_PER_COEFFICIENT = 8
_MOST_COEFFICIENTS = 1200
# A uniform share on every axis bounds the Jacobian where the pilot saw nothing and was wrong.
_UNIFORM_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Warp:
    """The inverse CDF of a product density that is linear between equally spaced knots on each axis."""

    density: Array  # (dim, cells + 1)

    def apply(self, u: Array) -> tuple[Array, Array]:
        """Return the moved points and the Jacobian at each."""
        x, jacobian = np.empty_like(u), np.ones(len(u))
        masses = (self.density[:, 1:] + self.density[:, :-1]) / (2 * _CELLS)
        starts = np.cumsum(masses, axis=1) - masses
        for axis, (density, start) in enumerate(zip(self.density, starts, strict=True)):
            cell = np.maximum(np.searchsorted(start, u[:, axis], side="right") - 1, 0)
            left, mass = density[cell], (u[:, axis] - start[cell]) * _CELLS
            here = np.sqrt(left * left + 2 * (density[cell + 1] - left) * mass)
            x[:, axis] = (cell + 2 * mass / (left + here)) / _CELLS
            jacobian /= here
        return x, jacobian

    def move_corners(self, corners: Array) -> Array:
        """Return the images of boxes' corners, keeping those on a face exactly there."""
        return np.where(corners == 1, 1.0, self.apply(corners)[0])


def fit_warp(x: Array, y: Array) -> Warp | None:
    """Fit a product density to ``abs(y)``, or return None if there are too few points.

    The fit is a regression of ``log(abs(y))`` on a spline in each axis. Unlike a histogram of the marginals,
    it has no sampling noise when the integrand really is a product.
    """
    x, size = x[y != 0], np.abs(y[y != 0])
    n, dim = x.shape
    n_basis = min(24, min(n // _POINTS_PER_COEFFICIENT, _MOST_COEFFICIENTS) // dim)
    if n_basis < 2:
        return None
    degree = min(3, n_basis - 1)
    knots = np.r_[np.zeros(degree), np.linspace(0, 1, n_basis - degree + 1), np.ones(degree)]
    basis = sparse.hstack([BSpline.design_matrix(column, knots, degree) for column in x.T]).toarray()
    # Large values matter most. The cap keeps the fit from resting on a few points under a sharp peak.
    weight = np.sqrt(np.minimum(size / np.quantile(size, 0.75), 1.0))
    # Penalised differences settle the coefficients that no point reaches.
    steps = np.diff(np.eye(n_basis), axis=0)
    penalty = np.kron(np.eye(dim), 1e-4 * steps.T @ steps + 1e-8 * np.eye(n_basis))
    log_size = np.log(size)
    weighted = basis.T * weight
    coefficients = linalg.solve(weighted @ basis + penalty, weighted @ (log_size - log_size.mean()), assume_a="pos")
    grid = np.linspace(0, 1, _CELLS + 1)
    log_density = BSpline(knots, coefficients.reshape(dim, n_basis).T, degree)(grid).T
    for row, column in zip(log_density, x.T, strict=True):
        _thin_outside(row, grid, column.min(), column.max(), margin=8 / n)
    density = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    density /= np.trapezoid(density, grid)[:, None]
    return Warp((1 - _UNIFORM_SHARE) * density + _UNIFORM_SHARE)


def _thin_outside(log_density: Array, grid: Array, low: float, high: float, margin: float) -> None:
    """Let the density fall off where the integrand was always zero, in place of extrapolating it."""
    log_density[:] = np.interp(np.clip(grid, low - margin, high + margin), grid, log_density)
    gap = np.maximum(np.maximum(low - grid, grid - high) - margin, 0)
    log_density -= np.minimum(gap / max(margin, 0.02), 2.0)
