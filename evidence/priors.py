"""Priors for the coefficients of a regression, and over its subsets of terms."""

from evidence.regression.coefficient_priors import (
    Bernoulli,
    BetaBinomial,
    Cauchy,
    GPrior,
    Normal,
    StudentT,
    ZellnerSiow,
)

__all__ = ["Bernoulli", "BetaBinomial", "Cauchy", "GPrior", "Normal", "StudentT", "ZellnerSiow"]
