"""Plots of results. Each takes ``ax=`` and returns the axes."""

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

__all__ = ["coefficients", "convergence", "inclusion", "model_map", "models", "sensitivity", "strata", "weights"]
