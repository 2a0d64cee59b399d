"""The alternative of a Bayesian t-test on Student's (1908) paired sleep data.

The variance has an improper prior, so log Z means something only against sleep_null.py, which shares it.
"""

import numpy as np
from scipy import special, stats

import evidence as ev

GAINS = np.array([1.2, 2.4, 1.3, 1.3, 0.0, 1.0, 1.8, 0.8, 4.6, 1.4])
# The null model's evidence, times the Bayes factor that R's BayesFactor reports.
LOG_Z = special.gammaln(5) - 5 * np.log(np.pi * GAINS @ GAINS) + np.log(17.25888)


class SleepEffect(ev.Model):
    names = ["effect", "variance"]
    bounds = {"variance": (0, None)}
    vectorized = True

    def log_prior(self, theta):
        effect, variance = theta.T
        return stats.cauchy.logpdf(effect, scale=np.sqrt(0.5)) - np.log(variance)

    def log_likelihood(self, theta):
        effect, sd = theta[:, :1], np.sqrt(theta[:, 1:])
        return stats.norm.logpdf(GAINS, effect * sd, sd).sum(axis=1)
