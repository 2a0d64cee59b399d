"""A triangular bend of standardised points, which gives them a wanted cubic term in their log density."""

import numpy as np

from evidence._types import Array

_REACH = 4.0  # further out a cubic says nothing, so the bend grows no more
_PRODUCTS = 2**15  # as many as stay in the cache


class Shear:
    """Each axis is shifted by a quadratic in the axes before it, and scaled by the exponential of a linear form.

    To first order, normal points gain the log density ``cubic[j, k, l] y_j y_k y_l / 6``, less its linear part and
    less the terms ``cubic[j, j, j]``, which a map of each axis supplies. The Jacobian is exact at any order.
    """

    def __init__(self, cubic: Array) -> None:
        dim = len(cubic)
        # A skewed axis pushes on the others. Coming first, it does so by shifts, which are the gentler.
        rank = np.argsort(np.argsort(-np.abs(np.einsum("jjj->j", cubic)), kind="stable"))
        before = rank[:, None] > rank
        self._first, self._second = np.triu_indices(dim)
        square = self._first == self._second
        allowed = before[:, self._first] & before[:, self._second]
        self._shift = cubic[:, self._first, self._second] * allowed / (1 + square)
        self._mean = self._shift @ square
        self._scale = np.einsum("kkj->kj", cubic) * before / 2

    def __call__(self, y: Array) -> tuple[Array, Array]:
        """Return the bent points and the log Jacobian at each."""
        near = np.clip(y.T, -_REACH, _REACH, order="C")
        log_scale = np.clip(self._scale @ near, -2, 2).T
        blocks = np.array_split(near, len(y) * len(self._first) // _PRODUCTS + 1, axis=1)
        shift = np.hstack([self._shift @ (b[self._first] * b[self._second]) for b in blocks]).T - self._mean
        return y * np.exp(log_scale) + shift, log_scale.sum(axis=1)
