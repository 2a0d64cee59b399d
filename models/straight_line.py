"""A line through made-up points with known noise. It supplies its derivatives, and says that it has one mode."""

import numpy as np
from scipy import stats

import evidence as ev

X = np.column_stack([np.ones(8), np.arange(8.0)])
Y = np.array([0.8, 2.4, 1.9, 3.6, 4.9, 4.4, 6.3, 7.1])
NOISE, PRIOR_SD = 0.5, 3.0
LOG_Z = stats.multivariate_normal.logpdf(Y, cov=NOISE**2 * np.eye(8) + PRIOR_SD**2 * X @ X.T)


class StraightLine(ev.Model):
    names = ["intercept", "slope"]
    log_concave = True

    def log_prior(self, theta):
        return stats.norm.logpdf(theta, 0, PRIOR_SD).sum()

    def log_likelihood(self, theta):
        return stats.norm.logpdf(Y, X @ theta, NOISE).sum()

    def gradient(self, theta):
        return X.T @ (Y - X @ theta) / NOISE**2 - theta / PRIOR_SD**2

    def hessian(self, theta):
        return -X.T @ X / NOISE**2 - np.eye(2) / PRIOR_SD**2
