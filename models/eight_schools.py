"""Rubin's (1981) eight schools, non-centred, with a vector-valued prior."""

import numpy as np
from scipy import integrate, stats

import evidence as ev

EFFECTS = np.array([28, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15, 10, 16, 11, 9, 11, 10, 18])


def log_likelihood(mu, tau, eta):
    return stats.norm.logpdf(EFFECTS, mu[:, None] + tau[:, None] * eta, ERRORS).sum(axis=1)


priors = {"mu": stats.norm(0, 5), "tau": stats.halfcauchy(scale=5), "eta": stats.norm(np.zeros(8), 1)}
model = ev.Model.from_priors(priors, log_likelihood, vectorized=True)


def given_tau(tau):
    """Return the joint density of tau and the data: the other parameters integrate out in closed form."""
    return priors["tau"].pdf(tau) * stats.multivariate_normal.pdf(EFFECTS, cov=np.diag(ERRORS**2 + tau**2) + 25)


LOG_Z = np.log(integrate.quad(given_tau, 0, 500, epsabs=0)[0])
