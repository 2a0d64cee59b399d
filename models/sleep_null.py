"""The null of the t-test in sleep_effect.py: the gains in sleep have mean zero."""

import numpy as np
from scipy import special, stats

import evidence as ev

GAINS = np.array([1.2, 2.4, 1.3, 1.3, 0.0, 1.0, 1.8, 0.8, 4.6, 1.4])
LOG_Z = special.gammaln(5) - 5 * np.log(np.pi * GAINS @ GAINS)

model = ev.Model.from_densities(
    log_prior=lambda theta: -np.log(theta[0]),
    log_likelihood=lambda theta: stats.norm.logpdf(GAINS, 0, np.sqrt(theta[0])).sum(),
    dim=1,
    names=["variance"],
    bounds=[(0, None)],
)
