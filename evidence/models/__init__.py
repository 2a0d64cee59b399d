"""Models, priors and regression families. This package knows no estimator."""
