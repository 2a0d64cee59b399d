"""The error that a jump of the integrand can hide from the replicates.

Stratification leaves a step across one axis in very few cells, and often all their points fall on one side of it.
The replicates then agree, although the estimate is off by about the jump times the weight of one point. That
product is added to the error. Steps that are not across an axis cut many cells, and show in the scatter.
"""

import numpy as np

from evidence._types import Array

_POINTS_PER_BIN = 8
_FEWEST_BINS, _MOST_BINS = 16, 2**13
_MOST_CELLS = 2**21  # bins times axes
_COARSER = 4
# A step must be this many times the typical bend, both of its axis and of the bins around it. Noise reaches about 5.
_CLEAR_OF_NOISE = 8.0
_WINDOW = 24  # bins around a step
_OWN_BENDS = 6  # the largest in that window may belong to the step, or to the far edge of a narrow band
_POINTS_PER_VALUE = 4  # an integrand with fewer distinct values than this implies is taken to be made of steps
_VALUES_COMPARED = 1024


class Jumps:
    """Gathers the integrand's mean along each axis, as a design's points are evaluated."""

    def __init__(self, dim: int, n: int) -> None:
        bins = max(_FEWEST_BINS, min(n // _POINTS_PER_BIN, _MOST_BINS, _MOST_CELLS // dim))
        self._bins = 2 ** (bins.bit_length() - 1)
        self._sums = np.zeros((3, dim, self._bins))  # of weight times value, weight, and squared weight
        self._values: list[Array] = []
        self._weights: list[Array] = []

    def add(self, u: Array, weight: Array, values: Array) -> None:
        """Take in some points, with their quadrature weights."""
        dim = u.shape[1]
        cell = ((u * self._bins).astype(np.intp) + self._bins * np.arange(dim)).ravel()
        for total, part in zip(self._sums, (weight * values, weight, weight**2), strict=True):
            np.add.at(total.reshape(-1), cell, np.repeat(part, dim))
        self._values.append(values)
        self._weights.append(weight[::_POINTS_PER_BIN].copy())

    def hidden_error(self) -> float:
        """Return the largest jump times the weight of a point."""
        values = np.concatenate(self._values)
        some = values[:: -(-len(values) // _VALUES_COMPARED)]
        if len(np.unique(some)) > max(2, len(some) / _POINTS_PER_VALUE):
            return _from_profiles(self._sums)
        levels = np.unique(values)
        # If only one value was seen, the integrand may still fall to zero between the last point and a face.
        jump = np.diff(levels).max() if len(levels) > 1 else abs(levels[0])
        return float(jump * np.median(np.concatenate(self._weights)))


def _from_profiles(sums: Array) -> float:
    """Look for steps in ever wider bins, which have less noise. A true step is as large in all the finer ones."""
    largest, ceiling = 0.0, np.full(sums.shape[1:], np.inf)
    while sums.shape[2] >= _FEWEST_BINS:
        total, weight, squared = sums
        filled = weight > 0
        mean = total / np.where(filled, weight, 1)
        for axis in np.flatnonzero(~filled.all(axis=1)):
            known = np.flatnonzero(filled[axis])
            mean[axis] = np.interp(np.arange(mean.shape[1]), known, mean[axis, known])
        excess = _unexplained_rise(mean)
        clear = np.minimum(excess, ceiling) * _stands_out(excess, mean)
        largest = max(largest, float(np.max(clear * squared / np.where(filled, weight, 1))))
        nearby = np.minimum(excess, ceiling).reshape(len(mean), -1, _COARSER).max(axis=2)
        padded = np.pad(nearby, ((0, 0), (1, 1)))
        ceiling = np.maximum.reduce([padded[:, :-2], nearby, padded[:, 2:]])
        sums = sums.reshape(3, len(mean), -1, _COARSER).sum(axis=3)
    return largest


def _unexplained_rise(mean: Array) -> Array:
    """Return the part of the rise across each bin that neither side's slope explains. A kink has none."""
    slope = np.diff(mean, axis=1)
    first, last = slope[:, 2:3], slope[:, -3:-2]  # at a face, the slope further in stands for the missing side
    slope = np.hstack([first, first, slope, last, last])
    rise, sides = slope[:, 1:-2] + slope[:, 2:-1], 2 * np.array([slope[:, :-3], slope[:, 3:]])
    return np.maximum(np.maximum(rise - sides.max(axis=0), sides.min(axis=0) - rise), 0)


def _stands_out(excess: Array, mean: Array) -> Array:
    bend = np.abs(np.diff(mean, 2, axis=1))
    clear = excess > _CLEAR_OF_NOISE * np.median(bend, axis=1, keepdims=True)
    axes, bins = np.nonzero(clear)
    width = min(_WINDOW, bend.shape[1])
    start = np.clip(bins - 1 - width // 2, 0, bend.shape[1] - width)
    around = np.sort(bend[axes[:, None], start[:, None] + np.arange(width)], axis=1)
    clear[axes, bins] = excess[axes, bins] > _CLEAR_OF_NOISE * around[:, -1 - _OWN_BENDS]
    return clear
