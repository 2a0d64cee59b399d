"""The compiled inner loops of the logistic and multinomial likelihoods."""

import math

import numpy as np

from evidence._jit import kernel
from evidence._types import Array

_SHIFT = 1.5 * 2.0**52  # adding it rounds to a whole number, and leaves that number in the low bits
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_TAYLOR = tuple(1 / math.factorial(k) for k in range(13))
_UNDERFLOW = 708.0


@kernel(fastmath={"contract"}, inline="always")
def _exp_of_minus(a: float) -> float:
    """Return exp(-a) for a >= 0. A call of the C library's exp would keep the loop from using SIMD."""
    x = -min(a, _UNDERFLOW)
    shifted = x * (1 / math.log(2)) + _SHIFT
    k = shifted - _SHIFT
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    c, r2 = _TAYLOR, r * r
    r4 = r2 * r2
    low = (c[0] + c[1] * r) + r2 * (c[2] + c[3] * r)
    middle = (c[4] + c[5] * r) + r2 * (c[6] + c[7] * r)
    high = (c[8] + c[9] * r) + r2 * (c[10] + c[11] * r) + r4 * c[12]
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return (low + r4 * (middle + r4 * high)) * power if a < _UNDERFLOW else 0.0


@kernel(fastmath={"contract"})
def add_log_sigmoids(eta: Array, sign: Array, total: Array) -> None:
    """Add the sum of log sigmoid(sign * eta) down each column of `eta` to `total`.

    One logarithm serves a product of 512 factors 1 + exp(-|t|). Each is at most 2, so the product cannot
    overflow. It is kept less one, so that tiny terms keep their digits.
    """
    n_rows, n_points = eta.shape
    excess = np.zeros(n_points)
    for i in range(n_rows):
        row, side = eta[i], float(sign[i])
        for j in range(n_points):
            t = side * row[j]
            small = _exp_of_minus(abs(t))
            excess[j] += small * (1.0 + excess[j])
            total[j] += 0.0 if t >= 0.0 else t
        if i % 512 == 511 or i == n_rows - 1:
            for j in range(n_points):
                total[j] -= math.log1p(excess[j])
                excess[j] = 0.0


@kernel(fastmath={"contract"})
def subtract_log_sums(eta: Array, total: Array) -> None:
    """Take the log of the sum of exp(eta) over its middle axis, summed over the first, off `total`.

    One logarithm serves 128 rows. With at most 200 classes, their product cannot overflow.
    """
    n_rows, n_classes, n_points = eta.shape
    top, part, product = np.empty(n_points), np.empty(n_points), np.ones(n_points)
    for i in range(n_rows):
        row = eta[i, 0]
        for j in range(n_points):
            top[j], part[j] = row[j], 0.0
        for k in range(1, n_classes):
            row = eta[i, k]
            for j in range(n_points):
                top[j] = row[j] if row[j] > top[j] else top[j]
        for k in range(n_classes):
            row = eta[i, k]
            for j in range(n_points):
                part[j] += _exp_of_minus(top[j] - row[j])
        for j in range(n_points):
            product[j] *= part[j]
            total[j] -= top[j]
        if i % 128 == 127 or i == n_rows - 1:
            for j in range(n_points):
                total[j] -= math.log(product[j])
                product[j] = 1.0
