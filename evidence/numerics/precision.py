"""Many precision matrices of one sparse shape: a band, with a dense border below it.

Independent groups, time series and nested effects make the band, and what touches them all makes the border. A dense
matrix is all border. Arrays have one matrix to a row of their first axis.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from evidence._types import Array

# Shares of the diagonal that are added in turn to a matrix that is not positive definite.
_DAMPING = (1e-8, 1e-4, 0.01, 0.1, 0.5, 2.0, 10.0, 1e3, 1e6)
_LARGEST = 1e150


@dataclass(frozen=True, eq=False)
class Pattern:
    """No row of the band has entries in two columns of one colour, so one gradient gives all those columns."""

    links: Array  # links[i, k]: whether entry (i + k, i) of the band may be other than zero
    colour: Array  # of each column; those of the border have their own

    @classmethod
    def dense(cls, size: int) -> "Pattern":
        """Return the pattern with no zeros."""
        return cls(np.ones((0, 1), bool), np.arange(size))

    @cached_property
    def members(self) -> Array:
        """The columns of each colour, one row a colour."""
        return self.colour == np.arange(self.colour.max() + 1)[:, None]

    @property
    def floats(self) -> int:
        """Roughly the numbers that one matrix takes to measure and to hold."""
        return self.members.size + self.links.size

    def precisions(self, change: Array, step: Array) -> "Precisions":
        """Read the matrices off the fall in the gradient, for a `step` along all the columns of each colour."""
        size, width = self.links.shape
        column = np.arange(size)[:, None]
        below = np.minimum(column + np.arange(width), size - 1)
        band = np.where(self.links, change[:, self.colour[column], below] / step[column], 0.0)
        border = change[:, self.colour[size:]] / step[size:, None]
        corner = border[:, :, size:]
        return Precisions(band, border[:, :, :size], (corner + corner.transpose(0, 2, 1)) / 2)


@dataclass(frozen=True, eq=False)
class Precisions:
    """The lower band, the border's rows beside it, and the corner."""

    band: Array
    border: Array
    corner: Array

    def factored(self, scale: Array) -> tuple["Roots", Array]:
        """Return Cholesky factors, and whether each matrix had one as it was. `scale` is a typical sd on each axis."""
        roots, definite = self._attempt()
        rows = np.flatnonzero(~definite)
        for damping in (*_DAMPING, None):
            if not rows.size:
                break
            some, done = self._damped(rows, damping, scale)._attempt()
            roots.put(rows, some)
            rows = rows[~done]
        return roots, definite

    def _damped(self, rows: Array, damping: float | None, scale: Array) -> "Precisions":
        """Add to the diagonal; or, as a last resort, keep nothing but the typical scales."""
        band, border, corner = (np.nan_to_num(a[rows]) * (damping is not None) for a in vars(self).values())
        size, inside = band.shape[1], np.arange(corner.shape[1])
        diagonal = np.hstack([band[:, :, 0], corner[:, inside, inside]])
        with np.errstate(over="ignore"):
            added = diagonal + scale**-2 if damping is None else damping * np.maximum(np.abs(diagonal), scale**-2 / 100)
            band[:, :, 0] += added[:, :size]
            corner[:, inside, inside] += added[:, size:]
        return Precisions(band, border, corner)

    def _attempt(self) -> tuple["Roots", Array]:
        definite = np.all([(np.abs(a) < _LARGEST).all(axis=(1, 2)) for a in vars(self).values()], axis=0)
        band = self.band.copy()
        if band.shape[2] == 1:
            definite &= (band > 1 / _LARGEST).all(axis=(1, 2))
            band = np.sqrt(np.abs(band))
        else:
            for row in np.flatnonzero(definite):
                factor, failed = lapack.dpbtrf(band[row].T, lower=1)
                band[row], definite[row] = factor.T, not failed
        band[~definite] = np.arange(band.shape[2]) == 0
        coupling = _solve_band(band, np.where(definite[:, None, None], self.border, 0.0), "N")
        inverse = np.tile(np.eye(self.corner.shape[1]), (len(band), 1, 1))
        with np.errstate(over="ignore", invalid="ignore"):
            schur = self.corner - coupling @ coupling.transpose(0, 2, 1)
        definite &= np.isfinite(schur).all(axis=(1, 2))
        for row in np.flatnonzero(definite) if inverse.size else ():
            factor, failed = lapack.dpotrf(schur[row], lower=1, clean=1)
            definite[row] = not failed
            if not failed:
                inverse[row] = lapack.dtrtri(factor, lower=1)[0]
        return Roots(band, coupling, inverse), definite


@dataclass(frozen=True, eq=False)
class Roots:
    """Lower Cholesky factors L. Vectors come as (matrix, vector, axis)."""

    band: Array
    coupling: Array
    corner_inverse: Array

    @property
    def log_volume(self) -> Array:
        """Minus the log determinant of each factor."""
        return np.log(np.diagonal(self.corner_inverse, axis1=1, axis2=2)).sum(axis=1) - np.log(self.band[:, :, 0]).sum(
            1
        )

    def whiten(self, gradient: Array) -> Array:
        """Apply the inverse of L, which carries a gradient into standard units."""
        size = self.band.shape[1]
        top = _solve_band(self.band, gradient[:, :, :size], "N")
        rest = gradient[:, :, size:] - top @ self.coupling.transpose(0, 2, 1) if size else gradient
        return np.concatenate([top, rest @ self.corner_inverse.transpose(0, 2, 1)], axis=2)

    def spread(self, score: Array) -> Array:
        """Apply the inverse of the transpose of L, which gives standard scores the covariance."""
        size = self.band.shape[1]
        rest = score[:, :, size:] @ self.corner_inverse
        return np.concatenate([_solve_band(self.band, score[:, :, :size] - rest @ self.coupling, "T"), rest], axis=2)

    def scores(self, offset: Array) -> Array:
        """Undo `spread`."""
        size, width = self.band.shape[1:]
        top = offset[:, :, size:] @ self.coupling
        for k in range(min(width, size)):
            top[:, :, : size - k] += self.band[:, None, : size - k, k] * offset[:, :, k:size]
        return np.concatenate([top, np.linalg.solve(self.corner_inverse.mT, offset[:, :, size:].mT).mT], axis=2)

    def take(self, rows: Array) -> "Roots":
        """Return a copy of some factors."""
        return Roots(self.band[rows], self.coupling[rows], self.corner_inverse[rows])

    def put(self, rows: Array, others: "Roots") -> None:
        """Replace some factors, while the batch is being built."""
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(others, field.name)


def _solve_band(band: Array, vectors: Array, transpose: str) -> Array:
    (n, size, width), count = band.shape, vectors.shape[1]
    if width == 1 or not vectors.size:
        return vectors / band[:, None, :, 0]
    # End to end, the bands make one band. An overflow in one would spread to the next, so each then goes alone.
    stacked = vectors.transpose(1, 0, 2).reshape(count, -1).T
    solved = lapack.dtbtrs(band.reshape(-1, width).T, stacked, uplo="L", trans=transpose)[0]
    if n > 1 and not np.isfinite(solved).all():
        return np.concatenate([_solve_band(band[i : i + 1], vectors[i : i + 1], transpose) for i in range(n)])
    return solved.T.reshape(count, n, size).transpose(1, 0, 2)
