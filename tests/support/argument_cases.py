"""Distributions whose arguments are awkward for narrow types, as PyMC, NumPyro and SciPy each write them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats


class Case(NamedTuple):
    pymc: str  # the class, and the keywords of the arguments
    numpyro: Callable | None  # takes the module of distributions, then the arguments
    scipy: Callable
    arguments: list[tuple]


def named(name):
    return lambda dist, *arguments: getattr(dist, name)(*arguments)


# Sums, differences and squares of these leave one byte or two, and some four.
PLACES = [(100, 25), (-120, 127), (30_000, 20_000), (1_000_000, 50_000)]
SHAPES = [(80, 60), (127, 127), (30_000, 20_000), (1_000_000, 1_000_000), (0.01, 0.01), (0.5, 100)]
SCALES = [(25,), (127,), (30_000,), (1_000_000,), (0.01,)]
RANGES = [(-100, 100), (-30_000, 30_000), (-2_000_000_000, 2_000_000_000)]
TRIALS = [127, 5_000, 32_767, 200_000, 1_000_000]

CONTINUOUS = {
    "Normal": Case("Normal mu sigma", named("Normal"), stats.norm, PLACES),
    "Cauchy": Case("Cauchy alpha beta", named("Cauchy"), stats.cauchy, PLACES),
    "Gumbel": Case("Gumbel mu beta", named("Gumbel"), stats.gumbel_r, PLACES),
    "Laplace": Case("Laplace mu b", named("Laplace"), stats.laplace, PLACES),
    "Logistic": Case("Logistic mu s", named("Logistic"), stats.logistic, PLACES),
    "Moyal": Case("Moyal mu sigma", None, stats.moyal, PLACES),
    "StudentT": Case("StudentT nu mu sigma", named("StudentT"), stats.t, [(1000, 0, 25), (127, 100, 100), (3, 0, 200)]),
    "HalfNormal": Case("HalfNormal sigma", named("HalfNormal"), lambda s: stats.halfnorm(0, s), SCALES),
    "HalfCauchy": Case("HalfCauchy beta", named("HalfCauchy"), lambda s: stats.halfcauchy(0, s), SCALES),
    "HalfStudentT": Case(
        "HalfStudentT nu sigma",
        lambda dist, nu, s: dist.FoldedDistribution(dist.StudentT(nu, 0, s)),
        lambda nu, s: Folded(stats.t(nu, 0, s)),
        [(3, 25), (127, 127), (1000, 300)],
    ),
    "Exponential": Case("Exponential lam", named("Exponential"), lambda rate: stats.expon(0, 1 / rate), SCALES),
    "ChiSquared": Case("ChiSquared nu", named("Chi2"), stats.chi2, SCALES[:4]),
    "Uniform": Case("Uniform lower upper", named("Uniform"), lambda a, b: stats.uniform(a, b - a), RANGES),
    "Triangular": Case(
        "Triangular lower c upper", None, lambda a, c, b: stats.triang((c - a) / (b - a), a, b - a), [(-100, 50, 100)]
    ),
    "Beta": Case("Beta alpha beta", named("Beta"), stats.beta, SHAPES),
    "Gamma": Case("Gamma alpha beta", named("Gamma"), lambda a, rate: stats.gamma(a, 0, 1 / rate), SHAPES),
    "Gamma, by moments": Case("Gamma mu sigma", None, lambda m, s: stats.gamma(m**2 / s**2, 0, s**2 / m), SHAPES[:4]),
    "InverseGamma": Case(
        "InverseGamma alpha beta", named("InverseGamma"), lambda a, s: stats.invgamma(a, 0, s), SHAPES
    ),
    "LogNormal": Case(
        "LogNormal mu sigma", named("LogNormal"), lambda m, s: stats.lognorm(s, 0, np.exp(m)), [(12, 16)]
    ),
    "Pareto": Case(
        "Pareto alpha m", lambda dist, a, m: dist.Pareto(m, a), lambda a, m: stats.pareto(a, 0, m), SHAPES[:3]
    ),
    "Weibull": Case(
        "Weibull alpha beta", lambda dist, k, s: dist.Weibull(s, k), lambda k, s: stats.weibull_min(k, 0, s), SHAPES[:2]
    ),
    "Wald": Case("Wald mu lam", None, lambda m, lam: stats.invgauss(m / lam, 0, lam), SHAPES[:4]),
    "Rice": Case("Rice nu sigma", None, lambda nu, s: stats.rice(nu / s, 0, s), SHAPES[:4]),
    "SkewNormal": Case("SkewNormal alpha mu sigma", None, stats.skewnorm, [(12, 100, 25), (-128, 0, 300)]),
    "SkewStudentT": Case(
        "SkewStudentT a b mu sigma", None, lambda *given: stats.jf_skew_t(*map(float, given)), [(80, 60, 100, 25)]
    ),
    "ExGaussian": Case(
        "ExGaussian mu sigma nu",
        None,
        lambda m, s, nu: stats.exponnorm(nu / s, m, s),
        [(100, 25, 120), (400, 200, 300)],
    ),
    "VonMises": Case(
        "VonMises mu kappa", named("VonMises"), lambda m, k: stats.vonmises(k, m), [(1, 100), (0, 30_000)]
    ),
    "TruncatedNormal": Case(
        "TruncatedNormal mu sigma lower upper",
        lambda dist, m, s, a, b: dist.TruncatedNormal(m, s, low=a, high=b),
        lambda m, s, a, b: stats.truncnorm((a - m) / s, (b - m) / s, m, s),
        [(100, 120, -100, 127), (-20_000, 30_000, -30_000, 30_000)],
    ),
}
DISCRETE = {
    "Poisson": Case("Poisson mu", named("Poisson"), stats.poisson, SCALES),
    "Binomial": Case("Binomial n p", named("Binomial"), stats.binom, [(n, 0.375) for n in TRIALS]),
    "BetaBinomial": Case(
        "BetaBinomial n alpha beta",
        lambda dist, n, a, b: dist.BetaBinomial(a, b, n),
        stats.betabinom,
        [(127, 80, 60), (5_000, 0.01, 0.01), (200_000, 30_000, 20_000)],
    ),
    "NegativeBinomial": Case(
        "NegativeBinomial mu alpha",
        named("NegativeBinomial2"),
        lambda m, a: stats.nbinom(a, a / (a + m)),
        [*SHAPES[:4], (100, 0.01)],
    ),
    "DiscreteUniform": Case(
        "DiscreteUniform lower upper", named("DiscreteUniform"), lambda a, b: stats.randint(a, b + 1), RANGES
    ),
    "HyperGeometric": Case("HyperGeometric N k n", None, stats.hypergeom, [(127, 100, 100), (32_767, 20_000, 20_000)]),
}
CASES = CONTINUOUS | DISCRETE


class Folded(NamedTuple):
    base: object

    def ppf(self, share):
        return self.base.ppf((1 + share) / 2)

    def logpdf(self, x):
        return self.base.logpdf(x) + np.log(2)


def as_written(value):
    return value


def as_int32(value):
    return np.int32(value) if isinstance(value, int) else value


def as_narrowest(value):
    """As an array of the smallest signed type that holds it, which a table's column may be."""
    kinds = (np.int8, np.int16, np.int32) if isinstance(value, int) else (np.float32,)
    return next(np.array(value, kind) for kind in kinds if kind is np.float32 or abs(value + 0.5) < -np.iinfo(kind).min)


def variants(label, types):
    """Yield arguments in each type, with some data in narrow types and their log density by SciPy."""
    case = CASES[label]
    for arguments in case.arguments:
        for convert in types:
            given = [convert(value) for value in arguments]
            reference = case.scipy(*(np.asarray(value).item() for value in given))
            shares = np.array([0.4, 0.45, 0.6])
            if label in DISCRETE:
                data = reference.ppf(shares).astype(np.int32)
                yield given, data, reference.logpmf(data.astype(float)).sum()
            else:
                data = reference.ppf(shares).clip(-1e30, 1e30).astype(np.float32)
                data = data[np.isfinite(reference.logpdf(data.astype(float))) & (np.abs(data) > 1e-30)]
                yield given, data, reference.logpdf(data.astype(float)).sum()
