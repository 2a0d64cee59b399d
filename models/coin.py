"""A conjugate model: 14 heads in 20 tosses, with a Beta(2, 2) prior on the chance of heads."""

from scipy import stats

import evidence as ev

HEADS, TOSSES = 14, 20
LOG_Z = stats.betabinom.logpmf(HEADS, TOSSES, 2, 2)


class Coin(ev.Model):
    names = ["p"]
    bounds = [(0, 1)]

    def log_prior(self, theta):
        return stats.beta.logpdf(theta[0], 2, 2)

    def log_likelihood(self, theta):
        return stats.binom.logpmf(HEADS, TOSSES, theta[0])
