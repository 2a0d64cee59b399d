"""Priors for the coefficients of a regression."""

from evidence.models.priors import Cauchy, GPrior, Normal, StudentT, ZellnerSiow

__all__ = ["Cauchy", "GPrior", "Normal", "StudentT", "ZellnerSiow"]
