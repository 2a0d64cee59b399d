"""Likelihoods of a response given its linear predictor, constants included."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import special

from evidence._types import Array

# A block of rows by points that stays in the cache.
_ROWS, _POINTS = 256, 128
_ALL = slice(None)


class Family(ABC):
    """A response, with its number of trials and its offset if it has them."""

    name: str

    def __init__(self, y: Array, trials: Array | None = None, offset: Array | None = None) -> None:
        self.y, self.trials, self.offset = y, trials, offset

    def log_likelihood(self, x: Array, beta: Array) -> Array:
        """Return the log likelihood of each row of `beta`."""
        total = np.full(len(beta), self.constant)
        for first in range(0, len(beta), _POINTS):
            block = np.ascontiguousarray(beta[first : first + _POINTS].T)
            step = _ROWS * (_POINTS // block.shape[1])
            for start in range(0, len(x), step):
                rows = slice(start, start + step)
                eta = x[rows] @ block
                if self.offset is not None:
                    eta += self.offset[rows, None]
                self._add(eta, rows, total[first : first + _POINTS])
        return total

    def predictor(self, x: Array, beta: Array, rows: slice = _ALL) -> Array:
        """Return the linear predictor, with the rows along the last axis."""
        return beta @ x[rows].T + (0.0 if self.offset is None else self.offset[rows])

    @cached_property
    def constant(self) -> float:
        """The part of the log likelihood that no coefficient changes."""
        if self.trials is None:
            return 0.0
        return float(-np.sum(special.betaln(self.y + 1, self.trials - self.y + 1) + np.log1p(self.trials)))

    @abstractmethod
    def slopes(self, eta: Array, rows: slice = _ALL) -> tuple[Array, Array]:
        """Return each row's first derivative, and minus its second."""

    @staticmethod
    @abstractmethod
    def mean(eta: Array) -> Array:
        """Return the inverse link."""

    @abstractmethod
    def _add(self, eta: Array, rows: slice, total: Array) -> None:
        """Add these rows' log likelihood, one column of `eta` a point, to `total`."""

    def _failures(self, rows: slice) -> Array:
        return (1.0 if self.trials is None else self.trials[rows]) - self.y[rows]

    @cached_property
    def _sign(self) -> Array:
        return (2 * self.y - 1).astype(np.int8)


class Logistic(Family):
    """Successes with the logit link."""

    name = "logistic"
    mean = staticmethod(special.expit)

    def slopes(self, eta: Array, rows: slice = _ALL) -> tuple[Array, Array]:
        """Return each row's first derivative, and minus its second."""
        small = np.exp(-np.abs(eta))
        large = 1 / (1 + small)
        small *= large
        yes, no = np.where(eta > 0, large, small), np.where(eta > 0, small, large)
        hits, misses = self.y[rows], self._failures(rows)
        return hits * no - misses * yes, (hits + misses) * large * small

    def _add(self, eta: Array, rows: slice, total: Array) -> None:
        if self.trials is None:
            from evidence.regression.families._logistic_kernel import add_log_sigmoids

            add_log_sigmoids(eta, self._sign[rows], total)
        else:
            total += self.y[rows] @ np.minimum(eta, 0) - self._failures(rows) @ np.maximum(eta, 0)
            total -= self.trials[rows] @ np.log1p(np.exp(-np.abs(eta)))


class Probit(Family):
    """Successes with the probit link."""

    name = "probit"
    mean = staticmethod(special.ndtr)

    def slopes(self, eta: Array, rows: slice = _ALL) -> tuple[Array, Array]:
        """Return each row's first derivative, and minus its second."""
        up, down = (np.sqrt(2 / np.pi) / special.erfcx(-t / np.sqrt(2)) for t in (eta, -eta))
        hits, misses = self.y[rows], self._failures(rows)
        bend = hits * np.clip(up * (up + eta), 0, 1) + misses * np.clip(down * (down - eta), 0, 1)
        return hits * up - misses * down, bend

    def _add(self, eta: Array, rows: slice, total: Array) -> None:
        if self.trials is None:
            total += special.log_ndtr(eta * self._sign[rows, None]).sum(axis=0)
        else:
            total += self.y[rows] @ special.log_ndtr(eta) + self._failures(rows) @ special.log_ndtr(-eta)


class Poisson(Family):
    """Counts with the log link."""

    name = "poisson"

    @staticmethod
    def mean(eta: Array) -> Array:
        """Return the inverse link."""
        return np.exp(np.minimum(eta, 600))

    @cached_property
    def constant(self) -> float:
        """The part of the log likelihood that no coefficient changes."""
        return -float(special.gammaln(self.y + 1).sum())

    def slopes(self, eta: Array, rows: slice = _ALL) -> tuple[Array, Array]:
        """Return each row's first derivative, and minus its second."""
        rate = self.mean(eta)
        return self.y[rows] - rate, rate

    def _add(self, eta: Array, rows: slice, total: Array) -> None:
        total += self.y[rows] @ eta
        total -= np.exp(np.minimum(eta, 600, out=eta), out=eta).sum(axis=0)


FAMILIES: dict[str, type[Logistic | Probit | Poisson]] = {
    "logistic": Logistic,
    "probit": Probit,
    "poisson": Poisson,
}
