"""Telling a likelihood with randomness of its own from one that rounding has made rough.

Noise of mean one leaves the estimate of Z unbiased and shows in its error bar. Roughness does neither: it is the same
at every visit, and may be a spike that exists only because two parameters round to one float.
"""

from dataclasses import dataclass

import numpy as np

from evidence._types import Array
from evidence.estimation.stages import Stage
from evidence.numerics.clusters import spread_of
from evidence.reporting import model_messages, run_messages
from evidence.search.target import Target

_POINTS = 3  # each is evaluated twice
_ROUGH = 0.3  # a change in log density that no rounding explains
_WORTH_REPEATING = 1e-3  # lesser noise shows in no error bar
_REPEATS = 16  # at each point, which gives the noise's sd to a tenth
_LOUDEST = 2.0  # an sd at which half of the mean comes from one value in 44, so that error bars run small
_ALONG_A_LINE, _STEP, _SINGLE_STEP = 16, 1e-3, 4e-7  # points; a step in sds, and at the least in relative terms
_MEDIAN_THIRD_DIFFERENCE = 3.0  # of independent errors with an sd of 1
_BIAS_PER_JITTER = 30  # the errors of many like terms add up, where their jitter averages out


@dataclass(frozen=True)
class Noise:
    """What repeating some points has shown."""

    faults: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def check_noise(target: Target, last: Stage, calls_left: float = np.inf) -> Noise:
    """Move the heaviest points in their last digits and, if that changes the density, repeat them exactly."""
    # With no calls to spare, one point gives way to the others' repeats.
    count = _POINTS if calls_left >= 3 * _POINTS else _POINTS - 1
    z = last.kept.z[np.argsort(last.kept.log_weight)[-count:]]
    if not len(z):
        return Noise()
    shifted = z * (1 + 4e-16 * (np.arange(target.dim) % 5 + 1))
    # Copies in one batch are computed afresh, where a checkpoint would answer a second batch from its file.
    moved, *same = target.probe(np.vstack([shifted, *[z] * (1 if count == _POINTS else 2)])).reshape(-1, len(z))
    with np.errstate(invalid="ignore"):
        change = np.abs(moved - same[0])
    steady = np.mean(change < _ROUGH) >= (0.6 if len(z) == 2 else 0.5)
    rough = Noise() if steady else Noise((run_messages.ROUGH_DENSITY,))
    if np.all(change < _WORTH_REPEATING):
        return rough
    if count == _POINTS:
        repeats = int(min(_REPEATS, calls_left / len(z) - 2 if np.isfinite(calls_left) else _REPEATS))
        same += list(target.probe(np.tile(z, (repeats, 1))).reshape(repeats, -1))
    values = np.array(same)
    with np.errstate(invalid="ignore"):
        if not np.any(np.ptp(values, axis=0) > _WORTH_REPEATING):
            return rough
    spread = _pooled_sd(values)
    if spread > _LOUDEST:
        return Noise((model_messages.too_noisy(spread),))
    return Noise(notes=(model_messages.noisy(spread),))


def single_precision_error(target: Target, last: Stage) -> float:
    """Return how far off a likelihood may be, if it gives its values in single precision; and else 0.

    Its terms may be far larger than their sum, so their rounding is read off the jitter along some short lines.
    """
    if target.joint.abilities.built_in or not (len(last.kept.z) and _is_single(np.array(target.highest_likelihood))):
        return 0.0
    z = last.kept.z[np.argsort(last.kept.log_weight)[-_POINTS:]]
    if target.left < len(z) * _ALONG_A_LINE:
        return 0.0
    step = np.maximum(_STEP * spread_of(last.kept.z), _SINGLE_STEP * np.abs(z))[:, None]
    lines = z[:, None] + np.arange(_ALONG_A_LINE)[:, None] * step * np.sin(np.arange(1, target.dim + 1))
    values = target.parts(lines.reshape(-1, target.dim), probing=True)[1].reshape(len(z), -1)
    values = values[np.isfinite(values).all(axis=1)]
    if not len(values) or not _is_single(values):
        return 0.0
    last_digit = float(np.spacing(np.abs(values).max().astype(np.float32)))
    if last_digit < 0.5 and not np.any(values % 0.5):  # round numbers, as of a count, are exact
        return 0.0
    jitter = np.median(np.abs(np.diff(values, 3))) / _MEDIAN_THIRD_DIFFERENCE
    return _BIAS_PER_JITTER * max(float(jitter), last_digit / 3)


def _is_single(values: Array) -> bool:
    with np.errstate(over="ignore"):
        return bool(np.array_equal(values.astype(np.float32), values) and np.any(values))


def _pooled_sd(values: Array) -> float:
    """Return the scatter within the columns. Zeros of the likelihood add no tail to its mean, so they are left out."""
    columns = [kept for column in values.T if len(kept := column[np.isfinite(column)])]
    squares = sum(np.sum((column - column.mean()) ** 2) for column in columns)
    return float(np.sqrt(squares / max(sum(len(column) - 1 for column in columns), 1)))
