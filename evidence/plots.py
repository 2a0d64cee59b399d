"""Plots of results. Each returns its axes, and takes ``ax=``, or ``fig=`` if it has several."""

from evidence.reporting.corner_plot import corner
from evidence.reporting.figures import (
    coefficients,
    convergence,
    inclusion,
    model_map,
    models,
    sensitivity,
    strata,
    weights,
)
from evidence.reporting.t_tests import prior_posterior, robustness

__all__ = [
    "coefficients",
    "convergence",
    "corner",
    "inclusion",
    "model_map",
    "models",
    "prior_posterior",
    "robustness",
    "sensitivity",
    "strata",
    "weights",
]
