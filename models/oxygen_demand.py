"""A nonlinear fit with a long, curved ridge: oxygen demand = plateau * (1 - exp(-rate * day)).

The data are Marske's (1967), from R's BOD table. The prior is written as a transform, as for a nested sampler.
"""

import numpy as np
from scipy import special, stats

import evidence as ev

DAYS = np.array([1, 2, 3, 4, 5, 7])
DEMAND = np.array([8.3, 10.3, 19.0, 16.0, 15.6, 19.8])
NOISE = 2.5


def prior_transform(u):
    return u * [60, 6]


def log_likelihood(theta):
    plateau, rate = theta[:, :1], theta[:, 1:]
    return stats.norm.logpdf(DEMAND, plateau * (1 - np.exp(-rate * DAYS)), NOISE).sum(axis=1)


model = ev.Model.from_prior_transform(prior_transform, log_likelihood, 2, names=["plateau", "rate"], vectorized=True)

# Two parameters are few enough for a grid.
GRID = (np.indices((600, 600)).reshape(2, -1).T + 0.5) / 600
LOG_Z = special.logsumexp(log_likelihood(prior_transform(GRID))) - np.log(len(GRID))
