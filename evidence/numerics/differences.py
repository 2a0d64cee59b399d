"""Derivatives along a basis, by differences whose steps come from the function, so that units do not matter.

A basis has one matrix for each point, whose columns are about one standard deviation long. Where only gradients are
taken, it may also be one matrix that all points share, with shape (1, dim, dim), or a diagonal for each, (n, dim).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from evidence._types import Array, Batched

EPS = np.finfo(float).eps
_MOST_RESIZES = 40
_FLOATS_AT_ONCE = 2**20
_FIRST_STEP = 1e-4  # of the prior's spread; a longer one could span a narrow peak and see nothing
_GRADIENT_STEP = 2e-3  # single precision is too rough for a shorter one


@dataclass(frozen=True, eq=False)
class Objective:
    """A function of many points, with such derivatives as it has. `exact` gives both derivatives at one point."""

    value: Batched
    value_and_gradient: Callable[[Array], tuple[Array, Array]] | None = None
    exact: Callable[[Array], tuple[Array, Array]] | None = None

    def gradients(self, x: Array, value: Array, basis: Array) -> Array:
        """Return the gradient along the basis at each point."""
        if self.value_and_gradient is not None:
            return along(basis, self.value_and_gradient(x)[1])
        moves = basis.mT if basis.ndim == 3 else basis[:, :, None] * np.eye(x.shape[1])
        step = _resolvable(_GRADIENT_STEP, x, moves, 4 * np.sqrt(EPS * np.abs(value)))
        rise = _rises(self.value, x, value, step[:, :, None] * moves)
        # A forward difference is low by half a step where the bend is 1. At a wall, the way is back.
        return np.where(np.isfinite(rise), rise / step + step / 2, -1.0).clip(-1e50, 1e50)

    @np.errstate(invalid="ignore")  # an impossible point gives NaN, which the caller looks for
    def derivatives(self, x: Array, value: Array, basis: Array, step: float, central: bool) -> tuple[Array, Array]:
        """Return the gradient and minus the Hessian along the basis. `central` differences cost twice as much."""
        if self.exact is not None:
            gradient, hessian = map(np.array, zip(*map(self.exact, x), strict=True))
            return along(basis, gradient), -basis.mT @ hessian @ basis
        (n, dim), steps = x.shape, _resolvable(step, x, basis.mT, 8 * (EPS * np.abs(value)) ** 0.25)[:, :, None]
        moves, sides = steps * basis.mT, (1, -1) if central else (1,)
        if self.value_and_gradient is not None:
            points = x[:, None] + np.concatenate([0 * moves[:, :1], *(side * moves for side in sides)], axis=1)
            heights, gradient = self.value_and_gradient(points.reshape(-1, dim))
            gradient = np.where(heights[:, None] > -np.inf, gradient, np.nan).reshape(n, -1, dim) @ basis
            behind = gradient[:, dim + 1 :] if central else gradient[:, :1]
            change = (behind - gradient[:, 1 : dim + 1]) / (len(sides) * steps)
            return gradient[:, 0], (change + change.mT) / 2
        # Each step along two axes is taken against those along one. In few dimensions, all fit in one batch.
        (first, second), offsets = np.triu_indices(dim, 1), [moves, -moves]
        parts = np.array_split(np.arange(len(first)), n * len(first) * dim // _FLOATS_AT_ONCE + 1)
        rises, pairs = [], np.full((n, len(first)), np.nan)
        for part in parts:
            both = moves[:, first[part]] + moves[:, second[part]]
            rises.append(_rises(self.value, x, value, np.concatenate([*offsets, *(s * both for s in sides)], axis=1)))
            pairs[:, part] = rises[-1][:, len(offsets) * dim :].reshape(n, len(sides), len(part)).mean(axis=1)
            offsets = []
            if not np.isfinite(rises[-1]).all(axis=1).any():
                break
        up, down = rises[0][:, :dim], rises[0][:, dim : 2 * dim]
        own, bend = (up + down) / 2 if central else up, (up + down)[:, :, None] * np.eye(dim)
        bend[:, first, second] = bend[:, second, first] = pairs - own[:, first] - own[:, second]
        return (up - down) / (2 * steps[:, 0]), -bend / steps**2


def along(basis: Array, gradient: Array) -> Array:
    """Carry a gradient for each point into the units of its basis."""
    return basis * gradient if basis.ndim == 2 else (gradient[:, None] @ basis)[:, 0]


def _resolvable(step: float, x: Array, moves: Array, least: Array) -> Array:
    """Return a step for each point, lengthened where the value or the position would lose it in rounding."""
    position = 1e5 * EPS * np.max(np.abs(x) / np.abs(moves).max(axis=1), axis=1)
    return np.maximum(step, np.minimum(np.maximum(least, position), 0.5))[:, None]


def _rises(f: Batched, x: Array, value: Array, moves: Array) -> Array:
    """Return the change in `f` for each of each point's moves."""
    found = f((x[:, None] + moves).reshape(-1, x.shape[1])).reshape(len(x), -1)
    with np.errstate(invalid="ignore"):  # the point itself may lie beyond a wall
        return found - value[:, None]


def axis_scales(f: Batched, z: Array, value: float, guess: Array) -> Array:
    """Return, for each axis, a step over which `f` bends by about as much as a Gaussian does over one sd."""
    wanted = max(0.5, 1e4 * EPS * abs(value))  # a smaller bend would drown in the rounding of `value`
    step = np.maximum(guess, 16 * EPS * np.abs(z))
    too_small, too_large = np.zeros(len(z)), np.full(len(z), np.inf)
    pending = np.arange(len(z))
    for _ in range(_MOST_RESIZES):
        moves = np.diag(step)[pending]
        bend = value - f(np.vstack([z + moves, z - moves])).reshape(2, -1).mean(axis=0)
        h = step[pending]
        too_small[pending] = np.where(bend < wanted, h, too_small[pending])
        too_large[pending] = np.where(bend < wanted, too_large[pending], h)
        low, high = too_small[pending], too_large[pending]
        guessed = h * np.clip(np.sqrt(wanted / np.maximum(bend, 1e-6 * wanted)), 1e-3, 1e2)
        bracketed = (low > 0) & (high < np.inf)
        middle = np.sqrt(low) * np.sqrt(np.where(bracketed, high, 1.0))
        inside = (guessed > 1.5 * low) & (guessed < high / 1.5)
        close = (bend > wanted / 4) & (bend < 4 * wanted)
        step[pending] = np.where(bracketed & ~inside & ~close, middle, guessed)
        pending = pending[~(close | (high < 2 * low))]
        if not pending.size:
            break
    # Where the function never bent, or bent at every step as at the edge of its support, nothing was learned.
    step[pending] = guess[pending]
    return step


def local_scales(f: Batched, x: Array, value: Array, spread: Array) -> Array:
    """Return the width that the curvature along each axis implies at each point, or `spread` if that is less."""
    (n, dim), step = x.shape, np.tile(_FIRST_STEP * spread, (len(x), 1))
    scale, pending = np.tile(spread, (n, 1)), np.ones((n, dim), bool)
    for _ in range(3):
        rows, axes = np.nonzero(pending)
        moves = step[rows, axes, None] * np.eye(dim)[axes]
        up, down = f(np.vstack([x[rows] + moves, x[rows] - moves])).reshape(2, -1) - value[rows]
        bend = np.where(np.isfinite(up + down), np.abs(up + down), 4.0)
        scale[rows, axes] = np.minimum(step[rows, axes] / np.sqrt(bend + 1e-100), spread[axes])
        # A step of many widths measures nothing, and a bend near the size of rounding may be only that.
        pending[rows, axes] = (bend > 1) | (
            (bend < 1e-6 * np.abs(value[rows])) & (scale[rows, axes] < 0.02 * spread[axes])
        )
        step = np.where(step > scale, 0.01, 0.1) * scale
        if not pending.any():
            break
    return scale
