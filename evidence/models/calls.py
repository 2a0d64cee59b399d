"""Calling a user's function on many points, and noting where it failed."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError

# People write -1e300 or -1e100 for the log of zero. Differences of such numbers are rounding noise.
_LOG_OF_ZERO = -1e99


@dataclass
class Outcome:
    """A function's values on a batch. A point at which it raised has the value NaN."""

    values: Array
    overflowed: Array  # whether the arithmetic left the range of floats, at each point
    errors: dict[int, Exception] = field(default_factory=dict)
    n_calls: int = 0

    def put(self, rows: Array, part: "Outcome") -> None:
        """Take in the outcome at some rows."""
        self.values[rows], self.overflowed[rows] = part.values, part.overflowed
        self.errors |= {int(rows[row]): error for row, error in part.errors.items()}
        self.n_calls += part.n_calls


@dataclass(frozen=True)
class Call:
    """A log density, plain or vectorised, as a function of a batch of points."""

    function: Callable[[Array], Any]
    label: str
    vectorized: bool
    describe: Callable[[Array], str]
    definition: Callable[[], object] | None = None  # gives what a function was compiled from, if it was
    amend: Callable[[Array], Array] = np.asarray  # applied to the values
    batched_by_us: bool = False  # checkpoints name such a model as the function of one point that it was given as

    @property
    def source(self) -> object:
        """What the values depend on, for a fingerprint."""
        return self.function if self.definition is None else self.definition()

    def __call__(self, x: Array) -> Outcome:
        """Evaluate every row of `x`. Failures that a remote point could explain are left to the caller."""
        outcome = Outcome(np.full(len(x), np.nan), np.zeros(len(x), bool))
        pending = [(0, len(x))] if self.vectorized else [(i, i + 1) for i in reversed(range(len(x)))]
        start = stop = 0

        def note_overflow(*_: object) -> None:
            outcome.overflowed[start:stop] = True

        with np.errstate(over="call", divide="call", under="ignore", invalid="ignore", call=note_overflow):
            while pending:
                start, stop = pending.pop()
                points = (x[start:stop] if self.vectorized else x[start]).copy()
                outcome.n_calls += stop - start
                try:
                    value = self.function(points)
                except EvidenceError:
                    raise
                except Exception as error:
                    if stop - start > 1:  # halve the batch until the guilty points stand alone
                        pending += [((start + stop) // 2, stop), (start, (start + stop) // 2)]
                        outcome.errors.setdefault(-1, error)
                    elif isinstance(error, ArithmeticError | ValueError):
                        outcome.errors[start] = error
                        outcome.overflowed[start] |= isinstance(error, ArithmeticError)
                    else:
                        raise self.failure(x[start], np.nan, error) from error
                else:
                    plain = isinstance(value, float) and not self.vectorized
                    outcome.values[start:stop] = value if plain else self._checked(value, points)
        self._refuse_failure_of_batches_alone(outcome, x)
        outcome.values[outcome.values < _LOG_OF_ZERO] = -np.inf
        outcome.values = self.amend(outcome.values)
        return outcome

    def failure(self, point: Array, value: float, error: Exception | None) -> EvidenceError:
        """Return the error that reports a bad value, or an exception, at `point`."""
        with np.errstate(all="ignore"):  # the point may be so remote that its parameters overflow
            where = self.describe(point)
        if error is not None:
            failure = EvidenceError(f"{self.label} raised {_kind(error)} ({error}) at {where}.")
            failure.__cause__ = error
            return failure
        return EvidenceError(
            f"{self.label} returned {'NaN' if np.isnan(value) else '+inf'} at {where}. If that point is "
            "impossible, exclude it with the prior or its bounds, or return -inf there."
        )

    def _checked(self, value: Any, points: Array) -> Array:
        expected = (len(points),) if self.vectorized else ()
        value = _without_extras(value, expected)
        try:
            array = np.asarray(value)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "biuf":
            kind = array.dtype if isinstance(value, np.ndarray) else type(value).__name__
            point = points[0] if self.vectorized else points
            raise EvidenceError(
                f"{self.label} must return real numbers, but returned {kind} at {self.describe(point)}."
            )
        # A function of one parameter naturally keeps that parameter's axis of length one.
        if array.shape not in (expected, (*expected, 1)):
            hint = "one value for each row" if self.vectorized else "one number (sum over the observations)"
            raise EvidenceError(
                f"{self.label} returned shape {array.shape} for input of shape {points.shape}; "
                f"expected shape {expected}, {hint}."
            )
        return array.reshape(expected)

    def _refuse_failure_of_batches_alone(self, outcome: Outcome, x: Array) -> None:
        error = outcome.errors.pop(-1, None)
        if error is not None and not outcome.errors:
            raise EvidenceError(
                f"{self.label} raised {type(error).__name__} ({error}) for input of shape {x.shape}, but not "
                "for the same points in smaller batches. If it takes one point, set vectorized=False."
            ) from error


def _without_extras(value: Any, expected: tuple[int, ...]) -> Any:
    """Drop what follows the value in a tuple: emcee's blobs, or a nested sampler's derived parameters."""
    if not isinstance(value, tuple | list) or not value:
        return value
    if not expected:
        # A list of plain numbers is more likely the terms of a sum, which must not pass for its first.
        extras = isinstance(value, tuple) or (not all(map(np.isscalar, value[1:])) and np.isscalar(value[0]))
        return value[0] if extras else value
    if isinstance(value, tuple) and not isinstance(value[0], tuple) and np.shape(value[0])[:1] == expected:
        return value[0]
    return [item[0] if isinstance(item, tuple) and item else item for item in value]  # a tuple for each point


class _Relayed(Exception):
    """A user's exception, from another process. The original might not survive pickling."""

    kind = ""


def evaluate_in_grains(call: Call, task: tuple[Array, int], *, portable: bool = False) -> tuple[Outcome, float]:
    """Evaluate points, a vectorised function in batches of the given size. Also return the seconds spent."""
    (x, grain), began = task, time.perf_counter()
    if call.vectorized and grain < len(x):
        outcome = Outcome(np.empty(len(x)), np.empty(len(x), bool))
        for start in range(0, len(x), grain):
            outcome.put(np.arange(start, min(start + grain, len(x))), call(x[start : start + grain]))
    else:
        outcome = call(x)
    for row, error in outcome.errors.items() if portable else ():
        outcome.errors[row] = relayed = _Relayed(str(error))
        relayed.kind = _kind(error)
    return outcome, time.perf_counter() - began


def _kind(error: Exception) -> str:
    return error.kind if isinstance(error, _Relayed) else type(error).__name__
