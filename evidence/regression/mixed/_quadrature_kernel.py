"""The compiled integral over each group's one effect, by adaptive Gauss-Hermite quadrature."""

import math

import numpy as np

from evidence._jit import kernel
from evidence._types import Array
from evidence.regression.families._logistic_kernel import _exp_of_minus
from evidence.regression.scorers._subset_kernels import LOGISTIC, _row

_LONGEST_STEP = 2.0  # of the linear predictor


@kernel(fastmath={"contract"})
def integrate(
    family: int, eta: Array, rows: Array, ends: Array, sd: float, nodes: Array, log_weights: Array,
    places: Array, shares: Array,
) -> float:  # fmt: skip
    """Return the log likelihood, and fill in each group's nodes and their shares.

    `rows` holds successes, failures and the effect's column, sorted by group. Each group's first place is its start.
    """
    total, first, terms, product = 0.0, 0, np.empty(len(nodes)), np.empty(len(nodes))
    for group in range(len(ends)):
        last, mode, bend = ends[group], places[group, 0], 1.0
        reach = 1e-300
        for i in range(first, last):
            reach = max(reach, abs(sd * rows[2, i]))
        low, high = -np.inf, np.inf
        for _ in range(200):
            slope, bend = -mode, 1.0
            for i in range(first, last):
                _, one, two = _row(family, eta[i] + sd * rows[2, i] * mode, rows[0, i], rows[1, i])
                slope, bend = slope + one * sd * rows[2, i], bend + two * (sd * rows[2, i]) ** 2
            low, high = (mode, high) if slope > 0 else (low, mode)
            mode += min(max(slope / bend, -_LONGEST_STEP / reach), _LONGEST_STEP / reach)
            if slope * slope < 1e-4 * bend:
                break
            if not low < mode < high:
                mode = (low + high) / 2
        place = places[group]
        for k in range(len(nodes)):
            place[k] = mode + nodes[k] / math.sqrt(bend)
            terms[k], product[k] = log_weights[k] - place[k] ** 2 / 2, 1.0
        for i in range(first, last):
            base, pull, yes, no = eta[i], sd * rows[2, i], rows[0, i], rows[1, i]
            if family == LOGISTIC and yes + no == 1 and i - first < 900:  # one logarithm serves the whole group
                for k in range(len(nodes)):
                    t = (yes - no) * (base + pull * place[k])
                    product[k] *= 1 + _exp_of_minus(abs(t))
                    terms[k] += 0.0 if t >= 0.0 else t
            else:
                for k in range(len(nodes)):
                    terms[k] += _row(family, base + pull * place[k], yes, no)[0]
        top, part = -np.inf, 0.0
        for k in range(len(nodes)):
            terms[k] -= math.log(product[k])
            top = max(top, terms[k])
        for k in range(len(nodes)):
            shares[group, k] = math.exp(terms[k] - top)
            part += shares[group, k]
        for k in range(len(nodes)):
            shares[group, k] /= part
        total, first = total + top + math.log(part) - math.log(bend) / 2, last
    return total
