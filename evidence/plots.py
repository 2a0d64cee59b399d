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

__all__ = [
    "coefficients",
    "convergence",
    "corner",
    "inclusion",
    "model_map",
    "models",
    "sensitivity",
    "strata",
    "weights",
]
