"""A user's gradient, checked and joined to the densities that it belongs to."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.models.calls import Call
from evidence.models.joint import Joint

# NumPy raises ValueError both for a point outside a function's domain and for arrays that do not fit together.
_WORDS_OF_A_BUG = ("shape", "broadcast", "dimension", "unpack", "ambiguous", "sequence")


@dataclass(frozen=True, eq=False)
class WithGradient:
    """Log prior plus log likelihood, with the user's gradient. Nothing more is called where the prior is zero."""

    log_prior: Call
    log_likelihood: Call
    function: Callable[[Array], Any]
    vectorized: bool
    lower: Array
    upper: Array

    @np.errstate(all="ignore")
    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Return the sum and its gradient at each row of `x`."""
        inside = (np.isfinite(x) & (x >= self.lower) & (x <= self.upper)).all(axis=1)
        values, gradients = np.where(inside, 0.0, -np.inf), np.full(x.shape, np.nan)
        for call in (self.log_prior, self.log_likelihood):
            rows = np.flatnonzero(np.isfinite(values))
            if rows.size:
                outcome = call(x[rows])
                values[rows] += outcome.values
                for row, error in outcome.errors.items():
                    if _is_a_bug(error):
                        raise call.failure(x[rows[row]], np.nan, error)
        rows = np.flatnonzero(np.isfinite(values))
        if rows.size:
            gradients[rows] = self._each(x[rows])
        return values, gradients

    def at_one_point(self, x: Array) -> Array:
        """Return the gradient alone, or NaN where the density is zero."""
        points = x[None]
        if not np.isfinite(self.log_prior(points).values[0]):
            return np.full(len(x), np.nan)
        try:
            return self._checked(self.function((points if self.vectorized else x).copy()), points)[0]
        except EvidenceError:
            raise
        except Exception as error:
            if not np.isfinite(self.log_likelihood(points).values[0]):  # a step has crossed an undeclared wall
                return np.full(len(x), np.nan)
            raise self._failure(error, x) from error

    def _each(self, x: Array) -> Array:
        if not self.vectorized and len(x) > 1:
            return np.vstack([self._each(point[None]) for point in x])
        try:
            value = self.function((x if self.vectorized else x[0]).copy())
        except EvidenceError:
            raise
        except Exception as error:
            if _is_a_bug(error):
                raise self._failure(error, x[0]) from error
            if len(x) == 1:
                return np.full(x.shape, np.nan)
            return np.vstack([self._each(half) for half in np.array_split(x, 2)])
        return self._checked(value, x)

    def _checked(self, value: Any, x: Array) -> Array:
        expected = x.shape if self.vectorized else x.shape[1:]
        try:
            array = np.asarray(value)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "biuf":
            raise EvidenceError(f"gradient must return an array of real numbers, not {type(value).__name__}.")
        # One parameter needs no axis, and the gradient at one point may be a row or a column.
        unambiguous = array.size == x.size and (x.shape[1] == 1 or not self.vectorized)
        if array.shape != expected and not unambiguous:
            raise EvidenceError(f"gradient returned shape {array.shape}; expected shape {expected}.")
        return array.astype(float).reshape(x.shape)

    def _failure(self, error: Exception, point: Array) -> EvidenceError:
        return replace(self.log_likelihood, label="gradient").failure(point, np.nan, error)


def with_gradient(joint: Joint, gradient: Callable[[Array], Any] | None, vectorized: bool) -> Joint:
    """Return the model with the abilities that a gradient gives it, if there is one."""
    if gradient is None:
        return joint
    if not callable(gradient):
        raise EvidenceError(f"gradient must be a function, not {type(gradient).__name__}.")
    both = WithGradient(joint.log_prior, joint.log_likelihood, gradient, vectorized, joint.lower, joint.upper)
    return replace(joint, abilities=replace(joint.abilities, gradient=both.at_one_point, value_and_gradient=both))


def _is_a_bug(error: Exception) -> bool:
    """Whether no remote point could explain an exception."""
    if isinstance(error, ValueError):
        return any(word in str(error) for word in _WORDS_OF_A_BUG)
    return not isinstance(error, ArithmeticError)
