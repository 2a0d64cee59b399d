"""Priors over the subsets of a formula's terms."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.errors import positive_number, probability


class ModelPrior(ABC):
    """A prior under which models of one size are equally probable."""

    @abstractmethod
    def _by_size(self, free: int) -> Array:
        """Return the log probability, up to a constant, of one model with 0, 1, ... of the `free` terms."""


@dataclass(frozen=True)
class Bernoulli(ModelPrior):
    """A prior over models: each term enters independently.

    Parameters
    ----------
    p : float, default 0.5
        The probability that a term enters.
    """

    p: float = 0.5

    def __post_init__(self) -> None:
        probability("p", self.p)

    def __str__(self) -> str:
        return f"Bernoulli(p={self.p:g})"

    def _by_size(self, free: int) -> Array:
        return np.arange(free + 1) * special.logit(self.p)


@dataclass(frozen=True)
class BetaBinomial(ModelPrior):
    """A prior over models: `Bernoulli` with p drawn from Beta(a, b). By default every size is equally likely.

    Parameters
    ----------
    a, b : float, default 1
    """

    a: float = 1.0
    b: float = 1.0

    def __post_init__(self) -> None:
        positive_number("a", self.a)
        positive_number("b", self.b)

    def __str__(self) -> str:
        return f"BetaBinomial(a={self.a:g}, b={self.b:g})"

    def _by_size(self, free: int) -> Array:
        size = np.arange(free + 1)
        return special.betaln(self.a + size, self.b + free - size)
