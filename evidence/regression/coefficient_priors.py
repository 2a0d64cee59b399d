"""Priors for regression coefficients and over models, as users state them."""

import math
from dataclasses import dataclass
from typing import TypeAlias

from evidence.errors import finite_number, positive_number, probability


@dataclass(frozen=True)
class Normal:
    """Independent normal priors on every coefficient, the intercept included.

    Parameters
    ----------
    mean : float, default 0
        The contrasts of a categorical term always have mean 0, so that no level is special.
    scale : float, default 5
        The standard deviation.
    """

    mean: float = 0.0
    scale: float = 5.0

    def __post_init__(self) -> None:
        finite_number("mean", self.mean)
        positive_number("scale", self.scale)

    def __str__(self) -> str:
        return f"Normal(mean={self.mean:g}, scale={self.scale:g})"


@dataclass(frozen=True)
class StudentT:
    """An independent Student t prior on each term, the intercept included; multivariate for a category.

    Parameters
    ----------
    df : float, default 3
        The degrees of freedom.
    scale : float, default 2.5
    """

    df: float = 3.0
    scale: float = 2.5

    def __post_init__(self) -> None:
        positive_number("df", self.df)
        positive_number("scale", self.scale)

    def __str__(self) -> str:
        return f"StudentT(df={self.df:g}, scale={self.scale:g})"


@dataclass(frozen=True)
class Cauchy:
    """`StudentT` with one degree of freedom.

    Parameters
    ----------
    scale : float, default 2.5
    """

    scale: float = 2.5

    def __post_init__(self) -> None:
        positive_number("scale", self.scale)

    def __str__(self) -> str:
        return f"Cauchy(scale={self.scale:g})"


@dataclass(frozen=True)
class GPrior:
    """Zellner's prior: normal, with `g` times the inverse of the information; flat on the intercept.

    Parameters
    ----------
    g : float, optional
        By default the number of rows.
    """

    g: float | None = None

    def __post_init__(self) -> None:
        if self.g is not None:
            positive_number("g", self.g)

    def __str__(self) -> str:
        return "GPrior(g=n)" if self.g is None else f"GPrior(g={self.g:g})"


@dataclass(frozen=True)
class ZellnerSiow:
    """A `GPrior` with g drawn from InverseGamma(1/2, n scale^2 / 2), which makes it multivariate Cauchy.

    Parameters
    ----------
    scale : float, default sqrt(2) / 4
        The default is that of JASP and of R's BayesFactor. Zellner and Siow's own is 1.
    """

    scale: float = math.sqrt(2) / 4

    def __post_init__(self) -> None:
        positive_number("scale", self.scale)

    def __str__(self) -> str:
        return f"ZellnerSiow(scale={self.scale:.4g})"


@dataclass(frozen=True)
class Bernoulli:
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


@dataclass(frozen=True)
class BetaBinomial:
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


Prior: TypeAlias = Normal | StudentT | Cauchy | GPrior | ZellnerSiow
