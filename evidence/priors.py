"""Priors for the coefficients of a regression, and over its subsets of terms."""

from evidence.regression.coefficient_priors import JZS, Cauchy, GPrior, Hierarchical, Normal, StudentT, ZellnerSiow
from evidence.selection.model_priors import Bernoulli, BetaBinomial

__all__ = ["JZS", "Bernoulli", "BetaBinomial", "Cauchy", "GPrior", "Hierarchical", "Normal", "StudentT", "ZellnerSiow"]
