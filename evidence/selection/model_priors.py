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

    def _prose(self) -> str:
        """State it in a sentence of a paper, without the full stop."""
        return f"The prior over models was {self}"

    @property
    def _name(self) -> str:
        return str(self)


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

    def _prose(self) -> str:
        if self.p == 0.5:
            return "All models were equally probable beforehand"
        return f"Each term entered independently, with the prior probability {self.p:g}"

    @property
    def _name(self) -> str:
        return "uniform" if self.p == 0.5 else str(self)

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

    def _prose(self) -> str:
        return f"The prior over models was beta-binomial({self.a:g}, {self.b:g}) in their size (Scott and Berger, 2010)"

    @property
    def _name(self) -> str:
        return "beta-binomial" if self.a == self.b == 1 else str(self)

    def _by_size(self, free: int) -> Array:
        size = np.arange(free + 1)
        return special.betaln(self.a + size, self.b + free - size)
