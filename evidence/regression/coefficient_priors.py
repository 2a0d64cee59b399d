"""Priors for regression coefficients, as users state them."""

import math
from dataclasses import dataclass, replace

from evidence.errors import finite_number, positive_number
from evidence.regression import block_prior
from evidence.regression.block_prior import CoefficientPrior, Coefficients
from evidence.regression.conjugate import Conjugate, FixedG, RandomG, Ridge
from evidence.regression.prior_interface import Prior
from evidence.regression.scale_priors import Folded, InverseChi


@dataclass(frozen=True)
class Normal(Prior):
    """Independent normal priors on every coefficient, the intercept included.

    Parameters
    ----------
    mean : float, default 0
        The contrasts of a categorical term always have mean 0, so that no level is special. To say what one term's
        effect is expected to be, pass this prior in ``term_priors``.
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

    def _prose(self, subject: str, numbers: bool, categories: bool) -> str:
        return f"{subject} had independent normal priors with mean {self.mean:g} and standard deviation {self.scale:g}."

    def _density(self, model: Coefficients) -> CoefficientPrior:
        return block_prior.independent(model, self.mean, self.scale, math.inf)

    def _conjugate(self, n_rows: int) -> Conjugate:
        return Ridge(self.scale)

    def _folded(self) -> Folded | None:
        return None if self.mean else Folded(self.scale)

    def _for_a_term(self) -> tuple[float, float, float]:
        return self.mean, self.scale, math.inf

    @property
    def _centred(self) -> bool:
        return not self.mean


@dataclass(frozen=True)
class Hierarchical(Prior):
    """Normal priors on the slopes, with one standard deviation tau that is learned from the data.

    The intercept is N(0, 5^2). In the Gaussian family it is flat, and tau is in units of the residual sd.

    Parameters
    ----------
    scale : float, default 1
        The prior of tau is half-normal with this scale.
    """

    scale: float = 1.0
    _learned = True

    def __post_init__(self) -> None:
        positive_number("scale", self.scale)

    def __str__(self) -> str:
        return f"Hierarchical(scale={self.scale:g})"

    def _prose(self, subject: str, numbers: bool, categories: bool) -> str:
        return (
            f"{subject} had normal priors with mean 0 and a common standard deviation, which was learned from the "
            f"data under a half-normal prior of scale {self.scale:g}."
        )

    def _density(self, model: Coefficients) -> CoefficientPrior:
        return block_prior.independent(model, 0.0, 1.0, math.inf)

    def _conjugate(self, n_rows: int) -> Conjugate:
        return Ridge(1.0)  # asked for only if there is no slope

    @property
    def _intercept_scale(self) -> float:
        return 5.0


@dataclass(frozen=True)
class StudentT(Prior):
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

    def _prose(self, subject: str, numbers: bool, categories: bool) -> str:
        return f"{subject} had Student t priors with {self.df:g} degrees of freedom and scale {self.scale:g}."

    def _density(self, model: Coefficients) -> CoefficientPrior:
        return block_prior.independent(model, 0.0, self.scale, self.df)

    def _folded(self) -> Folded:
        return Folded(self.scale, self.df)

    def _for_a_term(self) -> tuple[float, float, float]:
        return 0.0, self.scale, self.df


@dataclass(frozen=True)
class Cauchy(Prior):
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

    def _prose(self, subject: str, numbers: bool, categories: bool) -> str:
        return f"{subject} had Cauchy priors with scale {self.scale:g}."

    def _density(self, model: Coefficients) -> CoefficientPrior:
        return block_prior.independent(model, 0.0, self.scale, 1.0)

    def _folded(self) -> Folded:
        return Folded(self.scale, 1.0)

    def _for_a_term(self) -> tuple[float, float, float]:
        return 0.0, self.scale, 1.0


@dataclass(frozen=True)
class GPrior(Prior):
    """Zellner's prior: normal, with `g` times the inverse of the information; flat on the intercept.

    Parameters
    ----------
    g : float, optional
        By default the number of rows.
    """

    g: float | None = None
    _flat_intercept = True

    def __post_init__(self) -> None:
        if self.g is not None:
            positive_number("g", self.g)

    def __str__(self) -> str:
        return "GPrior(g=n)" if self.g is None else f"GPrior(g={self.g:g})"

    def _prose(self, subject: str, numbers: bool, categories: bool) -> str:
        g = "equal to the sample size" if self.g is None else f"= {self.g:g}"
        return f"{subject} had Zellner's g-prior, with g {g} (Liang et al., 2008)."

    def _density(self, model: Coefficients) -> CoefficientPrior:
        return block_prior.from_information(model, self.g or model.predictors.n_rows, math.inf)

    def _conjugate(self, n_rows: int) -> Conjugate:
        return FixedG(self.g or n_rows)

    def _scale(self, n_rows: int) -> float:
        return math.sqrt((self.g or n_rows) / n_rows)

    def _rescaled(self, factor: float, n_rows: int) -> Prior:
        return GPrior((self.g or n_rows) * factor**2)


@dataclass(frozen=True)
class ZellnerSiow(Prior):
    """A `GPrior` with g drawn from InverseGamma(1/2, n scale^2 / 2), which makes it multivariate Cauchy.

    Parameters
    ----------
    scale : float, default sqrt(2) / 4
        The default is that of regression in JASP and in R's BayesFactor; for factors they use `JZS`.
        Zellner and Siow's own is 1.
    """

    scale: float = math.sqrt(2) / 4
    _flat_intercept = True

    def __post_init__(self) -> None:
        positive_number("scale", self.scale)

    def __str__(self) -> str:
        return f"ZellnerSiow(scale={self.scale:.4g})"

    def _prose(self, subject: str, numbers: bool, categories: bool) -> str:
        return f"{subject} had the Zellner-Siow Cauchy prior with scale {self.scale:.3g} (Liang et al., 2008)."

    def _density(self, model: Coefficients) -> CoefficientPrior:
        return block_prior.from_information(model, model.predictors.n_rows * self.scale**2, 1.0)

    def _conjugate(self, n_rows: int) -> Conjugate:
        return RandomG(n_rows * self.scale**2)


@dataclass(frozen=True)
class JZS(Prior):
    """The prior of R's BayesFactor and of JASP, for the Gaussian family (Rouder, Morey, Speckman and Province, 2012).

    Each effect is normal with variance g times the residual's, and g is InverseGamma(1/2, scale^2 / 2).

    Parameters
    ----------
    fixed : float, default 0.5
        The scale for each category, and each interaction of categories, on orthonormal contrasts. Each has its own g.
    random : float, default 1
        The scale for each effect of a group term.
    continuous : float, default sqrt(2) / 4
        The scale of one `ZellnerSiow` prior, which all terms with a numeric predictor share.
    """

    fixed: float = 0.5
    random: float = 1.0
    continuous: float = math.sqrt(2) / 4
    _flat_intercept = _is_jzs = True

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            positive_number(name, value)

    def __str__(self) -> str:
        return f"JZS(fixed={self.fixed:g}, random={self.random:g}, continuous={self.continuous:.3g})"

    def _prose(self, subject: str, numbers: bool, categories: bool) -> str:
        scales = [f"{self.fixed:g} for factors"] if categories else []
        if numbers:
            scales.append(f"{self.continuous:.3g} for covariates")
        return f"{subject} had the Cauchy (JZS) priors of Rouder et al. (2012), with scale {' and '.join(scales)}."

    def _density(self, model: Coefficients) -> CoefficientPrior:
        return block_prior.by_kind_of_term(model, self.fixed, self.continuous)

    def _conjugate(self, n_rows: int) -> Conjugate:
        return Ridge(1.0)  # asked for only if there is no slope

    def _folded(self) -> Folded:
        return InverseChi(self.random, 1.0)

    def _for_groups(self) -> Prior:
        return self

    def _scale(self, n_rows: int) -> float:
        return self.fixed

    def _rescaled(self, factor: float, n_rows: int) -> Prior:
        return replace(self, fixed=self.fixed * factor, continuous=self.continuous * factor)
