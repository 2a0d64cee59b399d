"""PyMC's distributions, each with arguments, some values, and a log density that owes nothing to PyMC."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pymc as pm
from scipy import special, stats

GRAPH = np.array([[0, 1, 0, 0], [1, 0, 1, 1], [0, 1, 0, 1], [0, 1, 1, 0]])
DEGREES = np.diag(GRAPH.sum(axis=1))
X = np.array([0.4, -0.7, 1.1, -0.8])
COV = np.array([[2.0, 0.6], [0.6, 0.9]])
OTHER = np.array([[1.2, -0.3], [-0.3, 0.5]])
SHARES = np.array([0.2, 0.5, 0.3])
CUTS = np.array([-1.0, 0.7])
HAS_FACTORS = pm.LKJCorr.dist(n=2, eta=1).ndim == 2


class Case(NamedTuple):
    arguments: Callable[[], dict]
    log_density: Callable
    values: list
    prior: bool = True  # whether it can be a continuous prior


def scalar(reference, **arguments):
    return Case(lambda: arguments, reference.logpdf, list(reference.ppf([0.001, 0.3, 0.999])))


def counts(log_pmf, values=(0, 1, 4), **arguments):
    return Case(lambda: arguments, log_pmf, list(values), prior=False)


def normal(covariance, mean=None):
    return lambda x: stats.multivariate_normal.logpdf(np.ravel(x), mean, covariance)


def car(alpha, tau):
    return normal(np.linalg.inv(tau * (DEGREES - alpha * GRAPH)))


def inflated(base):
    return lambda k: np.log(0.3 * (k == 0) + 0.7 * base.pmf(k))


def hurdle(log_density):
    return lambda x: np.log(0.3) if x == 0 else np.log(0.7) + log_density(x)


def levels(link):
    return np.diff(np.r_[0, link.cdf(CUTS - 0.2), 1])


def walk(start, step):
    return lambda x: start(x[0]) + sum(step(b, a) for a, b in pairwise(x))


def lkj(r, eta):
    """Three correlations, by way of the partial one: the three then have independent beta distributions."""
    room = np.sqrt((1 - r[0] ** 2) * (1 - r[1] ** 2))
    shapes = np.array([eta + 0.5, eta + 0.5, eta])
    return stats.beta.logpdf([r[0], r[1], (r[2] - r[0] * r[1]) / room], shapes, shapes, -1, 2).sum() - np.log(room)


def log_volume(function, x):
    """The log of the factor by which a function stretches volumes at x, by finite differences."""
    slopes = np.array([np.ravel(function(x + h) - function(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))])
    return np.linalg.slogdet(slopes @ slopes.T)[1] / 2


def lkj_factor(packed):
    def scales_and_correlations(packed):
        factor = np.zeros((3, 3))
        factor[np.tril_indices(3)] = packed
        scales = np.linalg.norm(factor, axis=1)
        return np.r_[scales, (factor @ factor.T / np.outer(scales, scales))[np.triu_indices(3, 1)]]

    both = scales_and_correlations(packed)
    return stats.expon.logpdf(both[:3]).sum() + lkj(both[3:], 1.7) + log_volume(scales_and_correlations, packed)


def correlations(eta):
    """PyMC 5's value is the three correlations. PyMC 6's is their Cholesky factor, whose lower entries are free."""
    if not HAS_FACTORS:
        return Case(lambda: {"n": 3, "eta": eta}, lambda r: lkj(r, eta), [SHARES])

    def of_entries(lower):
        return np.array([lower[0], lower[1], lower[0] * lower[1] + np.sqrt(1 - lower[0] ** 2) * lower[2]])

    def log_density(factor):
        lower = factor[np.tril_indices(3, -1)]
        return lkj(of_entries(lower), eta) + log_volume(of_entries, lower)

    factor = np.linalg.cholesky([[1, 0.2, 0.5], [0.2, 1, 0.3], [0.5, 0.3, 1]])
    return Case(lambda: {"n": 3, "eta": eta}, log_density, [factor])


def garch(x):
    variances = [1.3**2]
    for value in x[:-1]:
        variances.append(0.5 + 0.2 * value**2 + 0.4 * variances[-1])
    return stats.norm.logpdf(x, 0, np.sqrt(variances)).sum()


def sticks(w):
    left = 1 - np.r_[0, np.cumsum(w[:-2])]
    return np.sum(stats.beta.logpdf(w[:-1] / left, 1, 2.5) - np.log(left))


def zero_sum(x):
    return stats.multivariate_normal.logpdf(x, cov=1.3**2 * (np.eye(4) - 1 / 4), allow_singular=True)


def censored(x):
    return stats.norm.logcdf(-1) if x == -1 else stats.norm.logsf(2) if x == 2 else stats.norm.logpdf(x)


GAMMA, POISSON, NEGBIN = stats.gamma(2.5, scale=1 / 1.3), stats.poisson(2.2), stats.nbinom(3, 0.4)
LOGNORMAL, START = stats.lognorm(1.3, scale=np.exp(0.4)), stats.norm(0, 2).logpdf
PAIRS = [X.reshape(2, 2)]

CASES = {
    "AsymmetricLaplace": scalar(stats.laplace_asymmetric(1.7, 0.4, 1 / 1.3), kappa=1.7, mu=0.4, b=1.3),
    "Beta": scalar(stats.beta(2.5, 1.3), alpha=2.5, beta=1.3),
    "Cauchy": scalar(stats.cauchy(0.4, 1.3), alpha=0.4, beta=1.3),
    "ChiSquared": scalar(stats.chi2(3), nu=3),
    "ExGaussian": scalar(stats.exponnorm(2 / 1.3, 0.4, 1.3), mu=0.4, sigma=1.3, nu=2),
    "Exponential": scalar(stats.expon(scale=1 / 1.3), lam=1.3),
    "Gamma": scalar(GAMMA, alpha=2.5, beta=1.3),
    "Gumbel": scalar(stats.gumbel_r(0.4, 1.3), mu=0.4, beta=1.3),
    "HalfCauchy": scalar(stats.halfcauchy(scale=1.3), beta=1.3),
    "HalfNormal": scalar(stats.halfnorm(scale=1.3), sigma=1.3),
    "HalfStudentT": Case(
        lambda: {"nu": 3, "sigma": 1.3}, lambda x: stats.t.logpdf(x, 3, 0, 1.3) + np.log(2), [0.1, 9.0]
    ),
    "Interpolated": scalar(stats.triang(0.25, 0, 4), x_points=np.array([0, 1, 4.0]), pdf_points=np.array([0, 7, 0.0])),
    "InverseGamma": scalar(stats.invgamma(2.5, scale=1.3), alpha=2.5, beta=1.3),
    "Kumaraswamy": Case(lambda: {"a": 2, "b": 3}, lambda x: np.log(6 * x * (1 - x**2) ** 2), [0.01, 0.9]),
    "Laplace": scalar(stats.laplace(0.4, 1.3), mu=0.4, b=1.3),
    "Logistic": scalar(stats.logistic(0.4, 1.3), mu=0.4, s=1.3),
    "LogitNormal": scalar(stats.johnsonsb(-0.4 / 1.3, 1 / 1.3), mu=0.4, sigma=1.3),
    "LogNormal": scalar(LOGNORMAL, mu=0.4, sigma=1.3),
    "Moyal": scalar(stats.moyal(0.4, 1.3), mu=0.4, sigma=1.3),
    "Normal": scalar(stats.norm(0.4, 1.3), mu=0.4, sigma=1.3),
    "Pareto": scalar(stats.pareto(2.5, scale=1.3), alpha=2.5, m=1.3),
    "Rice": scalar(stats.rice(2 / 1.3, scale=1.3), nu=2, sigma=1.3),
    "SkewNormal": scalar(stats.skewnorm(2, 0.4, 1.3), alpha=2, mu=0.4, sigma=1.3),
    "SkewStudentT": scalar(stats.jf_skew_t(2, 3, 0.4, 1.3), a=2, b=3, mu=0.4, sigma=1.3),
    "StudentT": scalar(stats.t(3, 0.4, 1.3), nu=3, mu=0.4, sigma=1.3),
    "Triangular": scalar(stats.triang(0.25, -1, 4), lower=-1, c=0, upper=3),
    "TruncatedNormal": scalar(stats.truncnorm(-1, 0.5, 1, 2), mu=1, sigma=2, lower=-1, upper=2),
    "Uniform": scalar(stats.uniform(-1, 4), lower=-1, upper=3),
    "VonMises": Case(lambda: {"mu": 2, "kappa": 1.3}, stats.vonmises(1.3, 2).logpdf, [-3.0, 0.5]),
    "VonMises, narrow": Case(lambda: {"mu": 0, "kappa": 900.0}, stats.vonmises(900).logpdf, [-0.1, 0.01]),
    "Wald": scalar(stats.invgauss(2 / 1.3, 0.4, 1.3), mu=2, lam=1.3, alpha=0.4),
    "Weibull": scalar(stats.weibull_min(2.5, scale=1.3), alpha=2.5, beta=1.3),
    "Bernoulli": counts(stats.bernoulli(0.3).logpmf, (0, 1), p=0.3),
    "BetaBinomial": counts(stats.betabinom(6, 2.5, 1.3).logpmf, n=6, alpha=2.5, beta=1.3),
    "Binomial": counts(stats.binom(6, 0.3).logpmf, n=6, p=0.3),
    "Categorical": counts(lambda k: np.log(SHARES[k]), (0, 2), p=SHARES),
    "DiracDelta": counts(lambda k: 0.0, (2,), c=2),
    "DirichletMultinomial": counts(stats.dirichlet_multinomial(SHARES, 6).logpmf, [[1, 3, 2]], n=6, a=SHARES),
    "DiscreteUniform": counts(stats.randint(-1, 6).logpmf, lower=-1, upper=5),
    "DiscreteWeibull": counts(lambda k: np.log(0.8 ** (k**1.3) - 0.8 ** ((k + 1) ** 1.3)), q=0.8, beta=1.3),
    "Geometric": counts(stats.geom(0.3).logpmf, (1, 4), p=0.3),
    "HyperGeometric": counts(stats.hypergeom(20, 7, 5).logpmf, N=20, k=7, n=5),
    "Multinomial": counts(stats.multinomial(6, SHARES).logpmf, [[1, 3, 2]], n=6, p=SHARES),
    "NegativeBinomial": counts(NEGBIN.logpmf, n=3, p=0.4),
    "Poisson": counts(POISSON.logpmf, mu=2.2),
    "OrderedLogistic": counts(lambda k: np.log(levels(stats.logistic)[k]), (0, 1, 2), eta=0.2, cutpoints=CUTS),
    "OrderedProbit": counts(lambda k: np.log(levels(stats.norm)[k]), (0, 1, 2), eta=0.2, cutpoints=CUTS),
    "OrderedMultinomial": counts(
        stats.multinomial(6, levels(stats.logistic)).logpmf, [[1, 3, 2]], eta=0.2, cutpoints=CUTS, n=6
    ),
    "ZeroInflatedBinomial": counts(inflated(stats.binom(6, 0.3)), psi=0.7, n=6, p=0.3),
    "ZeroInflatedNegativeBinomial": counts(inflated(NEGBIN), psi=0.7, n=3, p=0.4),
    "ZeroInflatedPoisson": counts(inflated(POISSON), psi=0.7, mu=2.2),
    "HurdleGamma": counts(hurdle(GAMMA.logpdf), (0.0, 1.5), psi=0.7, alpha=2.5, beta=1.3),
    "HurdleLogNormal": counts(hurdle(LOGNORMAL.logpdf), (0.0, 1.5), psi=0.7, mu=0.4, sigma=1.3),
    "HurdleNegativeBinomial": counts(hurdle(lambda k: NEGBIN.logpmf(k) - NEGBIN.logsf(0)), psi=0.7, n=3, p=0.4),
    "HurdlePoisson": counts(hurdle(lambda k: POISSON.logpmf(k) - POISSON.logsf(0)), psi=0.7, mu=2.2),
    "Censored": Case(lambda: {"dist": pm.Normal.dist(), "lower": -1, "upper": 2}, censored, [-1.0, 0.3, 2.0], False),
    "Censored, counts": Case(
        lambda: {"dist": pm.Poisson.dist(2.2), "lower": 1, "upper": 4},
        lambda k: {1: POISSON.logcdf(1), 2: POISSON.logpmf(2), 4: POISSON.logsf(3)}[k],
        [1, 2, 4],
        False,
    ),
    "Truncated": Case(
        lambda: {"dist": pm.Gamma.dist(2.5, 1.3), "lower": 1, "upper": 3},
        lambda x: GAMMA.logpdf(x) - np.log(GAMMA.cdf(3) - GAMMA.cdf(1)),
        [1.01, 2.9],
    ),
    "Truncated, counts": Case(
        lambda: {"dist": pm.Poisson.dist(2.2), "lower": 2, "upper": 5},
        lambda k: POISSON.logpmf(k) - np.log(POISSON.cdf(5) - POISSON.cdf(1)),
        [2, 5],
        False,
    ),
    "Mixture": Case(
        lambda: {"w": [0.3, 0.7], "comp_dists": [pm.Gamma.dist(2.5, 1.3), pm.LogNormal.dist(0.4, 1.3)]},
        lambda x: np.log(0.3 * GAMMA.pdf(x) + 0.7 * LOGNORMAL.pdf(x)),
        [0.1, 5.0],
    ),
    "Mixture, of CAR": Case(
        lambda: {
            "w": [0.3, 0.7],
            "comp_dists": [pm.CAR.dist(0 * X, GRAPH, 0.6, 1.3), pm.CAR.dist(0 * X, GRAPH, 0.2, 2.0)],
        },
        lambda x: special.logsumexp([car(0.6, 1.3)(x), car(0.2, 2.0)(x)], b=[0.3, 0.7]),
        [X],
    ),
    "NormalMixture": Case(
        lambda: {"w": SHARES, "mu": [-1, 0, 2], "sigma": 1.3},
        lambda x: np.log(SHARES @ stats.norm.pdf(x, [-1, 0, 2], 1.3)),
        [-2.0, 1.0],
    ),
    "CAR": Case(lambda: {"mu": 0 * X, "W": GRAPH, "alpha": 0.6, "tau": 1.3}, car(0.6, 1.3), [X]),
    "CAR, repeated": Case(
        lambda: {"mu": 0 * X, "W": GRAPH, "alpha": 0.6, "tau": 1.3, "shape": (2, 4)},
        lambda x: sum(map(car(0.6, 1.3), x)),
        [np.array([X, X**2])],
    ),
    "ICAR": Case(
        lambda: {"W": GRAPH, "sigma": 0.7, "zero_sum_stdev": 0.1},
        normal(np.linalg.inv((DEGREES - GRAPH) / 0.7**2 + 1 / 0.4**2)),
        [X + 0.1],
    ),
    "Dirichlet": Case(lambda: {"a": [1, 2, 3.5]}, stats.dirichlet([1, 2, 3.5]).logpdf, [SHARES]),
    "StickBreakingWeights": Case(lambda: {"alpha": 2.5, "K": 2}, sticks, [SHARES]),
    "KroneckerNormal": Case(
        lambda: {"mu": 0 * X, "covs": [COV, OTHER], "sigma": 0.5}, normal(np.kron(COV, OTHER) + np.eye(4) / 4), [X]
    ),
    "MatrixNormal": Case(
        lambda: {"mu": np.zeros((2, 2)), "rowcov": COV, "colcov": OTHER}, normal(np.kron(COV, OTHER)), PAIRS
    ),
    "MvNormal": Case(lambda: {"mu": CUTS, "cov": COV}, normal(COV, CUTS), [X[:2]]),
    "MvNormal, by precision": Case(lambda: {"mu": CUTS, "tau": COV}, normal(np.linalg.inv(COV), CUTS), [X[:2]]),
    "MvStudentT": Case(lambda: {"nu": 3, "mu": CUTS, "scale": COV}, stats.multivariate_t(CUTS, COV, 3).logpdf, [X[:2]]),
    "LKJCorr": correlations(1.7),
    "LKJCorr, uniform": correlations(1),
    "LKJCholeskyCov": Case(
        lambda: {"n": 3, "eta": 1.7, "sd_dist": pm.Exponential.dist(1), "compute_corr": False},
        lkj_factor,
        [np.array([1.2, 0.3, 0.8, -0.4, 0.2, 1.5])],
    ),
    "Wishart": counts(stats.wishart(4, COV).logpdf, [OTHER], nu=4, V=COV),
    "ZeroSumNormal": Case(lambda: {"sigma": 1.3, "shape": 4}, zero_sum, [X]),
    "AR": Case(
        lambda: {"rho": [0.2, 0.6], "sigma": 1.3, "constant": True, "init_dist": pm.Normal.dist(0, 2), "shape": 4},
        walk(START, lambda new, old: stats.norm.logpdf(new, 0.2 + 0.6 * old, 1.3)),
        [X],
    ),
    "EulerMaruyama": Case(
        lambda: {
            "dt": 0.25,
            "sde_fn": lambda x, a: (-a * x, 1.3),
            "sde_pars": (2.0,),
            "init_dist": pm.Normal.dist(0, 2),
            "shape": 4,
        },
        walk(START, lambda new, old: stats.norm.logpdf(new, old / 2, 0.65)),
        [X],
    ),
    "GARCH11": Case(lambda: {"omega": 0.5, "alpha_1": 0.2, "beta_1": 0.4, "initial_vol": 1.3, "shape": 4}, garch, [X]),
    "GaussianRandomWalk": Case(
        lambda: {"mu": 0.4, "sigma": 1.3, "init_dist": pm.Normal.dist(0, 2), "steps": 3},
        walk(START, lambda new, old: stats.norm.logpdf(new, old + 0.4, 1.3)),
        [X],
    ),
    "RandomWalk": Case(
        lambda: {"innovation_dist": pm.Laplace.dist(0, 1.3), "init_dist": pm.Normal.dist(0, 2), "steps": 3},
        walk(START, lambda new, old: stats.laplace.logpdf(new, old, 1.3)),
        [X],
    ),
    "MvGaussianRandomWalk": Case(
        lambda: {"mu": CUTS, "cov": COV, "init_dist": pm.MvNormal.dist(0 * CUTS, OTHER), "steps": 1},
        walk(normal(OTHER), lambda new, old: normal(COV, old + CUTS)(new)),
        PAIRS,
    ),
    "MvStudentTRandomWalk": Case(
        lambda: {"nu": 3, "mu": CUTS, "scale": COV, "init_dist": pm.MvNormal.dist(0 * CUTS, OTHER), "steps": 1},
        walk(normal(OTHER), lambda new, old: stats.multivariate_t.logpdf(new, old + CUTS, COV, 3)),
        PAIRS,
    ),
}
