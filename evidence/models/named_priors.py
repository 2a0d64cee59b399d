"""Models given as a mapping from names to SciPy distributions."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from evidence._types import Array, Batched
from evidence.errors import EvidenceError
from evidence.models.calls import Call
from evidence.models.densities import require_functions
from evidence.models.joint import Joint
from evidence.models.layout import Layout

_MULTIVARIATE_NORMAL = type(stats.multivariate_normal())
_MULTIVARIATE_T = type(stats.multivariate_t())
_DIRICHLET = type(stats.dirichlet([1, 1]))


@dataclass(frozen=True, eq=False)
class _Block:
    """One named parameter. Its functions work on flat coordinates, one row a point."""

    shape: tuple[int, ...]
    lower: Array
    upper: Array
    centre: Array
    log_density: Batched
    sample: Callable[[int, np.random.Generator], Array]
    to_values: Batched = np.asarray
    from_values: Batched = np.asarray


def joint(priors: Mapping[str, Any], log_likelihood: Callable[..., Any], vectorized: bool) -> Joint:
    """Check and assemble a model of named priors."""
    if not isinstance(priors, Mapping) or not priors or not all(isinstance(name, str) for name in priors):
        raise EvidenceError("priors must map names to SciPy distributions, as in {'mu': norm(0, 1)}.")
    require_functions(log_likelihood=log_likelihood)
    _check_signature(log_likelihood, list(priors))
    blocks = [_block(name, prior) for name, prior in priors.items()]
    layout = Layout({name: block.shape for name, block in zip(priors, blocks, strict=True)})
    spans = _spans([len(block.lower) for block in blocks])
    value_spans = _spans([math.prod(block.shape) for block in blocks])
    same = spans == value_spans

    def to_values(x: Array) -> Array:
        if same:
            return x
        return np.concatenate([b.to_values(x[..., s]) for b, s in zip(blocks, spans, strict=True)], axis=-1)

    def from_values(values: Array) -> Array:
        return np.hstack([b.from_values(values[:, s]) for b, s in zip(blocks, value_spans, strict=True)])

    def log_prior(x: Array) -> Array:
        return np.sum([b.log_density(x[:, s]) for b, s in zip(blocks, spans, strict=True)], axis=0)

    def by_value(values: Array) -> Any:
        return log_likelihood(**layout.split(values))

    def describe(x: Array) -> str:
        return layout.describe(to_values(x))

    return Joint(
        layout=layout,
        lower=np.concatenate([block.lower for block in blocks]),
        upper=np.concatenate([block.upper for block in blocks]),
        log_prior=Call(log_prior, "log_prior", True, describe),
        log_likelihood=Call(lambda x: by_value(to_values(x)), "log_likelihood", vectorized, describe),
        by_value=None if same else (None, Call(by_value, "log_likelihood", vectorized, layout.describe)),
        to_values=to_values,
        from_values=from_values,
        centre=np.concatenate([block.centre for block in blocks]),
        sample_prior=lambda n, rng: np.hstack([block.sample(n, rng).reshape(n, -1) for block in blocks]),
        normalised=True,
    )


def _spans(sizes: list[int]) -> list[slice]:
    return [slice(int(stop) - size, int(stop)) for size, stop in zip(sizes, np.cumsum(sizes), strict=True)]


def _check_signature(function: Callable[..., Any], names: list[str]) -> None:
    try:
        inspect.signature(function).bind(**dict.fromkeys(names))
    except ValueError:  # compiled functions may have no signature
        pass
    except TypeError as error:
        raise EvidenceError(
            f"log_likelihood is called with {', '.join(name + '=' for name in names)}, but: {error}."
        ) from error


def _block(name: str, prior: Any) -> _Block:
    if isinstance(prior, _DIRICHLET):
        return _sticks(np.asarray(prior.alpha, float))
    if isinstance(prior, _MULTIVARIATE_NORMAL | _MULTIVARIATE_T):
        far = np.full(prior.dim, np.inf)
        return _Block(
            (prior.dim,),
            -far,
            far,
            np.asarray(prior.loc if isinstance(prior, _MULTIVARIATE_T) else prior.mean, float),
            lambda x: np.reshape(prior.logpdf(x), len(x)),
            lambda n, rng: np.asarray(prior.rvs(size=n, random_state=rng)),
        )
    if isinstance(prior, stats.rv_continuous):
        raise EvidenceError(f"Give the prior of {name!r} its arguments, as in {prior.name}(...).")
    if isinstance(getattr(prior, "dist", prior), stats.rv_discrete) or _has_atoms(prior):
        raise EvidenceError(f"The prior of {name!r} is discrete. Sum over its values in the likelihood.")
    if not (hasattr(prior, "logpdf") and hasattr(prior, "support")):
        raise EvidenceError(
            f"The prior of {name!r} must be a continuous SciPy distribution, a multivariate_normal, "
            f"multivariate_t or dirichlet, not {type(prior).__name__}."
        )
    return _independent(name, prior)


def _has_atoms(prior: Any) -> bool:
    """Recognise a discrete member of SciPy's newer classes, where even the continuous ones have a pmf."""
    return hasattr(prior, "icdf") and hasattr(prior, "pmf") and bool(np.any(prior.pmf(prior.median()) > 0))


def _independent(name: str, prior: Any) -> _Block:
    with np.errstate(all="ignore"):
        lower, upper, median = np.broadcast_arrays(*prior.support(), prior.median())
    if np.isnan(median).any() or not np.all(lower < upper):
        raise EvidenceError(f"The prior of {name!r} has invalid arguments, such as a scale of zero or less.")
    shape = median.shape

    def sample(n: int, rng: np.random.Generator) -> Array:
        if hasattr(prior, "rvs"):
            return np.asarray(prior.rvs(size=(n, *shape), random_state=rng))
        return np.asarray(prior.sample(n, rng=rng))

    def log_density(x: Array) -> Array:
        return np.reshape(prior.logpdf(x.reshape(len(x), *shape)), (len(x), -1)).sum(axis=1)

    low, high, centre = (np.ravel(a).astype(float) for a in (lower, upper, median))
    return _Block(shape, low, high, centre, log_density, sample)


def _sticks(alpha: Array) -> _Block:
    """Write a Dirichlet prior as independent beta shares of what is left of a stick."""
    shares = _independent("dirichlet", stats.beta(alpha[:-1], np.cumsum(alpha[::-1])[-2::-1]))

    def to_values(x: Array) -> Array:
        one = np.ones((*x.shape[:-1], 1))
        return np.concatenate([x, one], -1) * np.concatenate([one, np.cumprod(1 - x, axis=-1)], -1)

    def from_values(values: Array) -> Array:
        return values[:, :-1] / np.cumsum(values[:, ::-1], axis=1)[:, :0:-1]

    return replace(shares, shape=alpha.shape, to_values=to_values, from_values=from_values)
