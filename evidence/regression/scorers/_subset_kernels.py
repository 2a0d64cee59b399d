"""The compiled loops over subsets: a quadratic form, and a Laplace fit."""

import math

import numpy as np

from evidence._jit import kernel
from evidence._types import Array
from evidence.numerics.densities import LOG_ROOT_TAU
from evidence.regression.families._row_kernel import row

_FAST = {"contract", "reassoc"}
_ROWS = 1024


@kernel(fastmath=_FAST)
def _extend(a: Array, columns: Array, root: Array, k: int) -> bool:
    """Add row k to the Cholesky factor of a[columns, columns]. Return whether it is positive definite."""
    for j in range(k + 1):
        value = a[columns[k], columns[j]]
        for m in range(j):
            value -= root[k, m] * root[j, m]
        if j < k:
            root[k, j] = value / root[j, j]
    root[k, k] = math.sqrt(max(value, 1e-300))
    return value > 0


@kernel(fastmath=_FAST)
def quadratic(a: Array, b: Array, included: Array, owner: Array, form: Array, log_det: Array) -> None:
    """For each model's columns S, fill in b_S' inv(a_S) b_S and log det a_S.

    The factorisation is redone only from the first column in which a model differs from the one before.
    """
    p = len(b)
    root, solved, columns = np.zeros((p, p)), np.zeros(p), np.full(p, -1)
    forms, log_dets, valid = np.zeros(p + 1), np.zeros(p + 1), 0
    for model in range(len(included)):
        k = 0
        for column in range(p):
            if owner[column] >= 0 and not included[model, owner[column]]:
                continue
            if k >= valid or columns[k] != column:
                columns[k], valid = column, k + 1
                _extend(a, columns, root, k)
                value = b[column]
                for m in range(k):
                    value -= root[k, m] * solved[m]
                solved[k] = value / root[k, k]
                forms[k + 1], log_dets[k + 1] = forms[k] + solved[k] ** 2, log_dets[k] + 2 * math.log(root[k, k])
            k += 1
        form[model], log_det[model] = forms[k], log_dets[k]


@kernel(fastmath=_FAST)
def _likelihood(family: int, xt: Array, rows: Array, columns: Array, beta: Array, slope: Array, bend: Array) -> float:
    """Return the log likelihood, and fill in its gradient and the lower half of minus its Hessian."""
    k, total = len(columns), 0.0
    eta, first, second, weighted = np.empty(_ROWS), np.empty(_ROWS), np.empty(_ROWS), np.empty(_ROWS)
    for j in range(k):
        slope[j] = 0.0
        for m in range(k):
            bend[j, m] = 0.0
    for start in range(0, xt.shape[1], _ROWS):
        n = min(_ROWS, xt.shape[1] - start)
        for i in range(n):
            eta[i] = rows[2, start + i]
        for j in range(k):
            x, coefficient = xt[columns[j], start:], beta[j]
            for i in range(n):
                eta[i] += coefficient * x[i]
        for i in range(n):
            value, first[i], second[i] = row(family, eta[i], rows[0, start + i], rows[1, start + i])
            total += value
        for j in range(k):
            x, part = xt[columns[j], start:], 0.0
            for i in range(n):
                part += first[i] * x[i]
                weighted[i] = second[i] * x[i]
            slope[j] += part
            for m in range(j + 1):
                other, part = xt[columns[m], start:], 0.0
                for i in range(n):
                    part += weighted[i] * other[i]
                bend[j, m] += part
    return total


@kernel()
def _prior(
    precision: Array, mean: Array, block: Array, dofs: Array, columns: Array, beta: Array, exact: bool,
    slope: Array, bend: Array,
) -> float:  # fmt: skip
    """Return the log prior less its determinant, and add its derivatives. Unless `exact`, they are concave."""
    k, total = len(columns), 0.0
    pull, squared, size = np.zeros(k), np.zeros(len(block) + 1), np.zeros(len(block) + 1)
    block_dofs = np.full(len(block) + 1, np.inf)
    for j in range(k):
        for m in range(k):
            pull[j] += precision[columns[j], columns[m]] * (beta[m] - mean[columns[m]])
        if block[columns[j]] >= 0:
            squared[block[columns[j]]] += pull[j] * (beta[j] - mean[columns[j]])
            size[block[columns[j]]] += 1
            block_dofs[block[columns[j]]] = dofs[columns[j]]
    for b in range(len(size)):
        dof = block_dofs[b]
        if dof == np.inf:
            total -= squared[b] / 2 + size[b] * LOG_ROOT_TAU
        elif size[b] > 0:
            total += math.lgamma((dof + size[b]) / 2) - math.lgamma(dof / 2) - size[b] / 2 * math.log(dof * math.pi)
            total -= (dof + size[b]) / 2 * math.log1p(squared[b] / dof)
    for j in range(k):
        b, dof = block[columns[j]], dofs[columns[j]]
        weight = 1.0 if dof == np.inf else (dof + size[b]) / (dof + squared[b])
        give = 2 * weight / (dof + squared[b]) if exact else 0.0
        slope[j] -= weight * pull[j]
        for m in range(j + 1):
            if block[columns[m]] == b:
                bend[j, m] += weight * precision[columns[j], columns[m]] - give * pull[j] * pull[m]
    return total


@kernel()
def laplace(
    family: int, xt: Array, rows: Array, power: float, precision: Array, mean: Array, block: Array, dofs: Array,
    columns: Array, beta: Array, root: Array,
) -> float:  # fmt: skip
    """Move `beta` to the mode, leave the Hessian's Cholesky factor in `root`, and return the log of the integral.

    `rows` holds successes, failures and offsets. A `power` multiplies the density by that power of the last
    coefficient.
    """
    k = len(columns)
    slope, bend, step, order = np.zeros(k), np.zeros((k, k)), np.zeros(k), np.arange(k)
    best, concave, log_det = -np.inf, False, 0.0
    for _ in range(300):
        value = _likelihood(family, xt, rows, columns, beta, slope, bend)
        value += _prior(precision, mean, block, dofs, columns, beta, not concave, slope, bend)
        if power > 0:
            value += power * math.log(beta[k - 1]) if beta[k - 1] > 0 else -np.inf
            slope[k - 1] += power / beta[k - 1]
            bend[k - 1, k - 1] += power / beta[k - 1] ** 2
        if not value >= best - 1e-9 * abs(best):  # the step overshot
            for j in range(k):
                step[j] /= 2
                beta[j] -= step[j]
            continue
        best, definite, gain, log_det = value, True, 0.0, 0.0
        for j in range(k):
            definite = definite and _extend(bend, order, root, j)
        if not definite and not concave:
            concave = True
            continue
        for j in range(k):
            for m in range(j):
                slope[j] -= root[j, m] * slope[m]
            slope[j] /= root[j, j]
            gain, log_det = gain + slope[j] ** 2, log_det + math.log(root[j, j])
        if gain < 1e-6 or not definite:
            break
        for j in range(k - 1, -1, -1):
            for m in range(j + 1, k):
                slope[j] -= root[m, j] * step[m]
            step[j] = slope[j] / root[j, j]
            beta[j] += step[j]
        concave = False
    return best - log_det + k * LOG_ROOT_TAU
