"""Weighted least squares with Gaussian effects, from sums over each group (Woodbury's identity, block by block)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from evidence._types import Array
from evidence.regression.groups import Groups, block_diagonal

_CELLS = 2**19  # of the matrices of one batch
_MOST_POOLED = 2**23  # numbers in the products of the blocks that are alike


class Sums:
    """The dense columns are the crossed effects, then `x`, and last the response."""

    def __init__(self, groups: Groups, x: Array, y: Array, weight: Array) -> None:
        self.groups, self.n_rows, fixed = groups, len(y), np.column_stack([x, y])
        weighted = fixed * weight[:, None]
        self.n_dense, self.gram = 0, weighted.T @ fixed
        self.own, self.ties = np.zeros((0, 0, 0)), np.zeros((0, 0, fixed.shape[1]))
        if groups:
            layout, z = groups.layout, groups.matrix
            crossed = sparse.csr_array(z.T @ (z * weight[:, None]))
            with_fixed = z.T @ weighted
            side = np.hstack([crossed[:, layout.dense].toarray(), with_fixed])
            self.n_dense, present = len(layout.dense), layout.blocks >= 0
            self.gram = np.block([[side[layout.dense]], [with_fixed[layout.dense].T, self.gram]])
            self.ties = side[layout.blocks] * present[:, :, None]
            rows, columns = np.broadcast_arrays(layout.blocks[:, :, None], layout.blocks[:, None])
            self.own = np.asarray(crossed[rows.ravel(), columns.ravel()]).reshape(rows.shape) * (
                (rows >= 0) & (columns >= 0)
            )
        self._alike, self._pooled = self.own, None
        if self.own.size:
            alike, kind = np.unique(self.own.reshape(len(self.own), -1), axis=0, return_inverse=True)
            flat = self.ties.reshape(len(self.ties), -1)
            if len(alike) * flat.shape[1] ** 2 <= _MOST_POOLED and len(flat) * flat.shape[1] ** 2 <= 8 * _MOST_POOLED:
                members = sparse.csr_array((np.ones(len(flat)), (kind.ravel(), np.arange(len(flat)))))
                width, size = self.ties.shape[1:]
                products = members @ (flat[:, :, None] * flat[:, None]).reshape(len(flat), -1)
                self._pooled = (
                    products.reshape(-1, width, size, width, size).transpose(0, 1, 3, 2, 4).reshape(-1, size**2)
                )
                self._alike, self._counts = alike.reshape(-1, width, width), np.bincount(kind.ravel())

    @property
    def batch(self) -> int:
        """How many points to factorise at a time."""
        each = self.gram.size + self._alike.size + (self.ties.size if self._pooled is None else 0)
        return max(1, _CELLS // each)

    def without_blocks(self, roots: list[Array], n: int) -> tuple[Array, Array]:
        """Integrate the blocks out. Return their log determinant, and the Gram matrix that is left."""
        if not self.own.size:
            return np.zeros(n), np.tile(self.gram, (n, 1, 1))
        log_det, spread = _conditional(block_diagonal(roots, self.groups.layout.in_a_block, n), self._alike)
        if self._pooled is None:
            reduced = (spread.mT @ self.ties).reshape(n, -1, len(self.gram))
            return log_det.sum(axis=1), self.gram - reduced.mT @ reduced
        covariance = spread**2 if spread.shape[-1] == 1 else spread @ spread.mT
        return log_det @ self._counts, self.gram - (covariance.reshape(n, -1) @ self._pooled).reshape(
            n, *self.gram.shape
        )

    def factorised(self, roots: list[Array], scales: Array, flat: Array) -> "Factor":
        """Give each column of `x` a normal prior with its row of `scales`, unless it is `flat`."""
        n, dense = len(scales), self.n_dense
        log_det, gram = self.without_blocks(roots, n)
        dense_root = block_diagonal(roots, self.groups.layout.among_dense, n) if dense else np.zeros((n, 0, 0))
        units = np.hstack([np.ones((n, dense)), scales, np.ones((n, 1))])
        gram *= units[:, :, None] * units[:, None]
        if dense:
            gram[:, :dense] = dense_root.mT @ gram[:, :dense]
            gram[:, :, :dense] = gram[:, :, :dense] @ dense_root
        proper = np.flatnonzero(np.r_[np.ones(dense, bool), ~flat])
        gram[:, proper, proper] += 1
        return Factor.of(self, roots, dense_root, scales, _cholesky(gram), log_det)


@dataclass(frozen=True, eq=False)
class Factor:
    """For each point, the log determinant and the log of the penalised sum of squares; NaN if digits ran out."""

    sums: Sums
    roots: list[Array]
    dense_root: Array
    scales: Array
    lower: Array
    log_det: Array
    log_squares: Array

    @classmethod
    def of(
        cls, sums: Sums, roots: list[Array], dense_root: Array, scales: Array, lower: Array, of_blocks: Array
    ) -> "Factor":
        """Complete the blocks' log determinant from the Cholesky factor of the dense columns."""
        logs = 2 * np.log(np.einsum("nii->ni", lower))
        return cls(sums, roots, dense_root, scales, lower, of_blocks + logs[:, :-1].sum(axis=1), logs[:, -1])

    def coefficients(self, noise: Array) -> Array:
        """Return those of `x`: their posterior mean, plus each row of `noise` carried to their spread."""
        own = slice(self.sums.n_dense, -1)
        return self.scales * solved(self.lower[:, own, own].mT, self.lower[:, -1, own] + noise)

    def effects(self, coefficients: Array, noise: Array) -> Array:
        """Return all the groups' effects given the coefficients, likewise."""
        sums, n, dense = self.sums, len(coefficients), self.sums.n_dense
        if not sums.groups:
            return np.empty((n, 0))
        layout, effects = sums.groups.layout, np.zeros((n, sums.groups.n_effects + 1))
        pull = self.lower[:, -1, :dense] - np.einsum(
            "nij,ni->nj", self.lower[:, dense:-1, :dense], coefficients / self.scales
        )
        standard = solved(self.lower[:, :dense, :dense].mT, pull + noise[:, layout.dense])
        effects[:, layout.dense] = np.einsum("nij,nj->ni", self.dense_root, standard)
        left = np.hstack([-effects[:, layout.dense], -coefficients, np.ones((n, 1))])
        spread = _conditional(block_diagonal(self.roots, layout.in_a_block, n), sums.own)[1]
        pulls = np.einsum("ngij,ngi->ngj", spread, np.tensordot(left, sums.ties, (1, 2)))
        effects[:, layout.blocks] = np.einsum(
            "ngij,ngj->ngi", spread, pulls + noise[:, layout.blocks] * (layout.blocks >= 0)
        )
        return effects[:, :-1]

    def freedom(self) -> float:
        """Return roughly how many parameters the first point's effects count for."""
        sums = self.sums
        spread = _conditional(block_diagonal(self.roots, sums.groups.layout.in_a_block, len(self.scales)), sums.own)[1][
            0
        ]
        shrunk = 1 - np.diag(self.lower[0])[: sums.n_dense] ** -2.0
        return float(np.sum(spread * (sums.own @ spread)) + shrunk.sum())


def _conditional(root: Array, own: Array) -> tuple[Array, Array]:
    """For each point and block, return log det(I + root' own root), and a root of the effects' covariance."""
    if root.shape[1] == 1:
        room = 1 + root[:, :, 0] ** 2 * own[:, 0, 0]
        return np.log(room), (root[:, :, 0] / np.sqrt(room))[:, :, None, None]
    lower = _cholesky(root.mT[:, None] @ own @ root[:, None] + np.eye(root.shape[1]))
    spread = np.empty(lower.shape)
    for j in range(root.shape[1]):  # forward substitution, for all blocks at once
        spread[..., j] = root[:, None, :, j] - np.einsum("ngik,ngk->ngi", spread[..., :j], lower[..., j, :j])
        spread[..., j] /= lower[..., j, j, None]
    return 2 * np.log(np.einsum("ngii->ngi", lower)).sum(axis=2), spread


def _cholesky(matrices: Array) -> Array:
    """Factorise a stack. Where rounding has left a matrix indefinite, its point gets NaN."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(matrices.shape, np.nan)
        return np.concatenate([_cholesky(half) for half in np.array_split(matrices, 2)])


def solved(upper: Array, right: Array) -> Array:
    """Solve a stack of upper triangular systems."""
    found = np.empty(right.shape)
    for j in reversed(range(right.shape[1])):
        found[:, j] = (right[:, j] - np.einsum("nk,nk->n", upper[:, j, j + 1 :], found[:, j + 1 :])) / upper[:, j, j]
    return found
