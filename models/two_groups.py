"""A mixture of two normals on made-up data. Swapping the labels gives its posterior two modes."""

import itertools

import numpy as np
from scipy import special, stats

import evidence as ev

Y = np.array([-3.1, -2.2, -1.9, -1.2, 0.4, 1.7, 2.3, 2.6, 3.0, 3.8])


def log_likelihood(weights, means):
    each = np.log(weights[:, None]) + stats.norm.logpdf(Y[:, None], means[:, None])
    return special.logsumexp(each, axis=2).sum(axis=1)


priors = {"weights": stats.dirichlet([1, 1]), "means": stats.norm([0, 0], 5)}
model = ev.Model.from_priors(priors, log_likelihood, vectorized=True)


def given_labels(labels):
    """Return the log joint density of the labels and the data, which is conjugate."""
    covariance = np.eye(len(Y)) + 25 * np.equal.outer(labels, labels)
    return special.betaln(1 + sum(labels), 1 + len(Y) - sum(labels)) + stats.multivariate_normal.logpdf(
        Y, cov=covariance
    )


LOG_Z = special.logsumexp([given_labels(labels) for labels in itertools.product((0, 1), repeat=len(Y))])
