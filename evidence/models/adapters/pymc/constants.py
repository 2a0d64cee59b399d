"""What PyMC leaves out of some log densities, as a sampler may. Each gap is measured before it is filled."""

import threading
from collections.abc import Callable, Iterator, Set
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import numpy as np
import pymc
import pytensor
import pytensor.tensor as pt
from pymc.logprob.abstract import _logprob
from scipy import special, stats

from evidence._types import Array

UNCOMPILED = pytensor.compile.Mode("py", "fast_compile")  # for graphs that run only a few times
_LOG_TAU = np.log(2 * np.pi)
_LARGEST_CONCENTRATION = 700.0  # a little beyond it, the Bessel function overflows
_GRAPH = np.array([[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]])
_POINT = np.array([0.3, -0.2, 0.5, -0.4])
_dispatch = threading.RLock()

# Each remedy takes PyMC's own log density as a function of the node's inputs, then the value and those inputs.
Remedy = Callable[..., Any]


def _car(own: Remedy, value: Any, rng: Any, size: Any, mu: Any, graph: Any, *rest: Any) -> Any:
    degrees = graph.sum(axis=graph.ndim - 1)  # a sparse matrix knows no negative axes
    return own(rng, size, mu, graph, *rest) + (pt.log(degrees) - _LOG_TAU).sum() / 2


def _icar(own: Remedy, value: Any, rng: Any, size: Any, graph: Any, sigma: Any, *rest: Any) -> Any:
    links = np.squeeze(evaluated(graph)).astype(float)
    n = len(links)
    # Adding 1/n everywhere turns the Laplacian's one zero eigenvalue into 1.
    log_det = np.linalg.slogdet(np.diag(links.sum(axis=1)) - links + 1 / n)[1]
    return own(rng, size, graph, sigma, *rest) + (log_det + np.log(n)) / 2 - (n - 1) * (pt.log(sigma) + _LOG_TAU / 2)


def _lkj_volume(n: Any, eta: Any) -> float:
    """Return the log of the integral of det(R)^(eta - 1) over correlation matrices."""
    k = np.arange(1, int(evaluated(n).item()))
    shape = evaluated(eta).item() + (k - 1) / 2
    return float(k @ ((2 * shape - 1) * np.log(2) + special.betaln(shape, shape)))


def _lkj_corr(own: Remedy, value: Any, rng: Any, size: Any, n: Any, eta: Any) -> Any:
    return own(rng, size, n, eta) - 2 * _lkj_volume(n, eta)  # PyMC multiplies by the volume


def _lkj_cov(own: Remedy, value: Any, rng: Any, n: Any, eta: Any, scales: Any) -> Any:
    return own(rng, n, eta, scales) - 2 * _lkj_volume(n, eta)


def _von_mises(own: Remedy, value: Any, rng: Any, size: Any, mu: Any, kappa: Any) -> Any:
    def log_scaled_bessel(k: Any) -> Any:
        return 1 / (8 * k) + 1 / (16 * k**2) - pt.log(k) / 2

    kappa = kappa.astype("float64")  # a round number is stored in single precision, which overflows at 90
    high = pt.maximum(kappa, _LARGEST_CONCENTRATION)
    rest = (high - _LARGEST_CONCENTRATION) * (pt.cos(value - mu) - 1)
    rest += log_scaled_bessel(np.float64(_LARGEST_CONCENTRATION)) - log_scaled_bessel(high)
    return own(rng, size, mu, pt.minimum(kappa, _LARGEST_CONCENTRATION)) + pt.switch(kappa < high, 0.0, rest)


def _car_case() -> tuple[Any, Array, float]:
    precision = 1.5 * (np.diag(_GRAPH.sum(axis=1)) - 0.6 * _GRAPH)
    exact = stats.multivariate_normal.logpdf(_POINT, cov=np.linalg.inv(precision))
    return pymc.CAR.dist(np.zeros(4), _GRAPH, 0.6, 1.5), _POINT, exact


def _icar_case() -> tuple[Any, Array, float]:
    precision = (np.diag(_GRAPH.sum(axis=1)) - _GRAPH) / 1.5**2 + 1 / (0.5 * 4) ** 2
    exact = stats.multivariate_normal.logpdf(_POINT, cov=np.linalg.inv(precision))
    return pymc.ICAR.dist(_GRAPH, 1.5, 0.5), _POINT, exact


def _lkj_corr_case() -> tuple[Any, Array, float]:
    dist = pymc.LKJCorr.dist(n=2, eta=3)  # its value is the correlations, or in PyMC 6 their Cholesky factor
    return dist, np.array([0.6] if dist.ndim == 1 else [[1, 0], [0.6, 0.8]]), stats.beta.logpdf(0.6, 3, 3, -1, 2)


def _lkj_cov_case() -> tuple[Any, Array, float]:
    # The factor's rows are (1) and (0.6, 0.8): two scales of 1 and a correlation of 0.6, with a Jacobian of 0.8.
    dist = pymc.LKJCholeskyCov.dist(n=2, eta=3, sd_dist=pymc.Exponential.dist(1, shape=2), compute_corr=False)
    return dist, np.array([1, 0.6, 0.8]), stats.beta.logpdf(0.6, 3, 3, -1, 2) - 2 + np.log(0.8)


def _von_mises_case() -> tuple[Any, Array, float]:
    return pymc.VonMises.dist(0.0, 2000.0), np.array(0.02), stats.vonmises.logpdf(0.02, 2000)


REMEDIES: dict[str, tuple[Remedy, Callable[[], tuple[Any, Array, float]]]] = {
    "CAR": (_car, _car_case),
    "ICAR": (_icar, _icar_case),
    "LKJCorr": (_lkj_corr, _lkj_corr_case),
    "LKJCholeskyCov": (_lkj_cov, _lkj_cov_case),
    "VonMises": (_von_mises, _von_mises_case),
}


def name_of(op: Any) -> str:
    """Return the name of a distribution, from its operator or the operator's class."""
    return str((op if isinstance(op, type) else type(op)).__name__.strip("_").removesuffix("RV"))


def evaluated(graph: Any) -> Array:
    """Compute a graph that has no inputs."""
    return np.asarray(pytensor.function([], graph, mode=UNCOMPILED)())


@cache
def needs_remedy(kind: type) -> bool | None:
    """Try the installed PyMC on a known case. Return None if it is wrong both with and without the remedy."""
    for remedied in (False, True):
        try:
            dist, value, exact = REMEDIES[name_of(kind)][1]()
            with completed({kind} if remedied else set()), np.errstate(all="ignore"):
                if abs(evaluated(pymc.logp(dist, value)).item() - exact) < 1e-5:
                    return remedied
        except Exception:  # another version may have other arguments
            continue
    return None


@contextmanager
def completed(kinds: Set[type], users: Set[type] = frozenset()) -> Iterator[None]:
    """Have PyMC apply the remedies for `kinds` while it builds a log density.

    Its dispatch is the one place that every use passes, however deep in a mixture or a time series. The
    functions of the `users` kinds get PyMC as it is, since their authors may have added the constants.
    """
    builder = threading.get_ident()
    suspended: list[bool] = []

    def remedied(original: Remedy, op: Any, values: Any, *inputs: Any, **options: Any) -> Any:
        own = partial(original, op, values, **options)
        if suspended or threading.get_ident() != builder:
            return own(*inputs)
        return REMEDIES[name_of(op)][0](own, *values, *inputs)

    def untouched(original: Remedy, *arguments: Any, **options: Any) -> Any:
        suspended.append(True)
        try:
            return original(*arguments, **options)
        finally:
            suspended.pop()

    with _dispatch:
        originals = {kind: _logprob.dispatch(kind) for kind in (kinds | users if kinds else ())}
        try:
            for kind, original in originals.items():
                _logprob.register(kind, partial(remedied if kind in kinds else untouched, original))
            yield
        finally:
            for kind, original in originals.items():
                _logprob.register(kind, original)
