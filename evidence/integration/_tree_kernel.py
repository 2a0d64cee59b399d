"""The compiled loops of the regression tree."""

import numpy as np

from evidence._jit import kernel
from evidence._types import Array

# Two axes that separate the same points differ by rounding only, and must count as tied.
TIE_TOLERANCE = 1e-9


@kernel(fastmath={"contract"})
def _score(x: Array, y: Array, cut: Array, share: float, sums: Array, out: Array) -> float:
    """Write every axis's CART criterion to `out`, and return the node's variance."""
    n, dim = x.shape
    mean = 0.0
    for i in range(n):
        mean += y[i]
    mean /= n
    count, first, second = sums[0], sums[1], sums[2]
    for j in range(dim):
        count[j] = first[j] = second[j] = 0.0
    total = squares = 0.0
    for i in range(n):
        # Centring on the node's mean keeps the digits of a small variance around a large value.
        value = y[i] - mean
        total += value
        squares += value * value
        for j in range(dim):
            below = 1.0 if x[i, j] < cut[j] else 0.0
            count[j] += below
            first[j] += below * value
            second[j] += below * value * value
    for j in range(dim):
        low, high = count[j], n - count[j]
        rest = total - first[j]
        var_low = (second[j] * low - first[j] * first[j]) / (low * (low - 1))
        var_high = ((squares - second[j]) * high - rest * rest) / (high * (high - 1))
        out[j] = share * var_low + (1 - share) * var_high if min(low, high) >= 2 else np.inf
    return squares / (n - 1)


@kernel()
def _pick(scores: Array, n_options: int, slack: float, tie: float) -> int:
    """Return the option with the lowest score; `tie`, in [0, 1), chooses among equals."""
    best = np.inf
    for k in range(n_options):
        best = min(best, scores[k])
    n_tied = 0
    for k in range(n_options):
        n_tied += scores[k] <= best + slack
    wanted = int(tie * n_tied)
    for k in range(n_options):
        if scores[k] <= best + slack:
            if wanted == 0:
                return k
            wanted -= 1
    return 0


@kernel()
def _partition(x: Array, y: Array, axis: int, cut: float) -> int:
    """Move the rows below the cut to the front, and return their number."""
    low, high = 0, len(y) - 1
    while True:
        while low <= high and x[low, axis] < cut:
            low += 1
        while low <= high and x[high, axis] >= cut:
            high -= 1
        if low >= high:
            return low
        y[low], y[high] = y[high], y[low]
        for j in range(x.shape[1]):
            x[low, j], x[high, j] = x[high, j], x[low, j]


@kernel()
def grow(
    x: Array, y: Array, n_units: int, max_depth: int, ties: Array, lower: Array, upper: Array, units: Array
) -> None:
    """Fill in the leaves' boxes and units, depth first; `ties` has one entry a split, in that order."""
    dim = x.shape[1]
    # A pending node is a row: first point, end of points, units, depth. Its box has the same index.
    pending = np.empty((66, 4), np.int64)
    low, high = np.zeros((66, dim)), np.ones((66, dim))
    cut, sums, scores = np.empty(dim), np.empty((3, dim)), np.empty(2 * dim)
    pending[0, 0], pending[0, 1], pending[0, 2], pending[0, 3] = 0, len(y), n_units, 0
    top = leaf = split = 0
    while top >= 0:
        start, stop, size, depth = pending[top, 0], pending[top, 1], pending[top, 2], pending[top, 3]
        if size == 1 or depth == max_depth:
            for j in range(dim):
                lower[leaf, j], upper[leaf, j] = low[top, j], high[top, j]
            units[leaf] = size
            leaf += 1
            top -= 1
            continue
        n_cuts = 1 + size % 2
        if stop - start < 4:  # some side has under two points, so every criterion is infinite
            choice = int(ties[split] * n_cuts * dim)
        else:
            variance = 0.0
            for k in range(n_cuts):
                share = (size // 2 + k) / size
                for j in range(dim):
                    cut[j] = low[top, j] + share * (high[top, j] - low[top, j])
                variance = _score(x[start:stop], y[start:stop], cut, share, sums, scores[k * dim :])
            choice = _pick(scores, n_cuts * dim, TIE_TOLERANCE * variance, ties[split])
        split += 1
        axis, size_below = choice % dim, size // 2 + choice // dim
        at = low[top, axis] + size_below / size * (high[top, axis] - low[top, axis])
        middle = start
        if stop - start < 4:
            stop = start  # no descendant can use these points
        else:
            middle += _partition(x[start:stop], y[start:stop], axis, at)
        for j in range(dim):
            low[top + 1, j], high[top + 1, j] = low[top, j], high[top, j]
        low[top, axis] = high[top + 1, axis] = at
        pending[top, 0], pending[top, 1], pending[top, 2] = middle, stop, size - size_below
        pending[top + 1, 0], pending[top + 1, 1], pending[top + 1, 2] = start, middle, size_below
        pending[top, 3] = pending[top + 1, 3] = depth + 1
        top += 1
