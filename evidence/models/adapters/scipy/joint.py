"""Models given as a mapping from names to SciPy distributions."""

import copy
import inspect
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.models.adapters.from_densities import require_functions
from evidence.models.adapters.scipy.discrete import discrete, is_discrete, listed
from evidence.models.adapters.scipy.univariate import Block, independent, is_stock
from evidence.models.calls import Call
from evidence.models.joint import Joint
from evidence.models.layout import Layout
from evidence.reporting import model_messages as say

_MULTIVARIATE_NORMAL = type(stats.multivariate_normal())
_MULTIVARIATE_T = type(stats.multivariate_t())
_DIRICHLET = type(stats.dirichlet([1, 1]))


def joint(priors: Mapping[str, Any], log_likelihood: Callable[..., Any], vectorized: bool) -> Joint:
    """Check and assemble a model of named priors."""
    if not isinstance(priors, Mapping) or not priors or not all(isinstance(name, str) for name in priors):
        raise EvidenceError("priors must map names to SciPy distributions, as in {'mu': norm(0, 1)}.")
    require_functions(log_likelihood=log_likelihood)
    _check_signature(log_likelihood, list(priors))
    fixed = {name: _constant(name, prior) for name, prior in priors.items() if _is_number(prior)}
    named = {name: _block(name, _in_double(prior)) for name, prior in priors.items() if name not in fixed}
    if not named:  # a point hypothesis is a sum of one term
        first, value = next(iter(fixed.items()))
        named = {first: listed(np.zeros(1), np.ones(1), np.asarray(value, float))}
    blocks = list(named.values())
    layout = Layout({name: block.shape for name, block in named.items()})
    whole = tuple(name for name, block in named.items() if block.whole)
    if fixed or whole:
        log_likelihood = _Arguments(log_likelihood, fixed, whole, vectorized)
    spans = _spans([len(block.lower) for block in blocks])
    value_spans = _spans([math.prod(block.shape) for block in blocks])
    same = spans == value_spans and not any(block.density_of_values for block in blocks)
    # The likelihood goes to workers with all that it refers to, and a prior need not survive pickling.
    converters = [block.to_values for block in blocks]

    def to_values(x: Array) -> Array:
        if same:
            return x
        return np.concatenate([f(x[..., s]) for f, s in zip(converters, spans, strict=True)], axis=-1)

    def from_values(values: Array) -> Array:
        return np.hstack([b.from_values(values[:, s]) for b, s in zip(blocks, value_spans, strict=True)])

    def log_prior(x: Array) -> Array:
        return np.sum([b.log_density(x[:, s]) for b, s in zip(blocks, spans, strict=True)], axis=0)

    def prior_by_value(values: Array) -> Array:
        parts = zip(blocks, value_spans, strict=True)
        return np.sum([(b.density_of_values or b.log_density)(values[:, s]) for b, s in parts], axis=0)

    def by_value(values: Array) -> Any:
        return log_likelihood(**layout.split(values))

    def describe(x: Array) -> str:
        return layout.describe(to_values(x))

    density = Call(prior_by_value, "log_prior", True, layout.describe) if spans == value_spans else None
    notes = [note for block in blocks for note in block.notes]
    if fixed:
        notes.append(say.fixed_parameters(list(fixed)))
    return Joint(
        layout=layout,
        lower=np.concatenate([block.lower for block in blocks]),
        upper=np.concatenate([block.upper for block in blocks]),
        log_prior=Call(log_prior, "log_prior", True, describe),
        log_likelihood=Call(lambda x: by_value(to_values(x)), "log_likelihood", vectorized, describe),
        by_value=None if same else (density, Call(by_value, "log_likelihood", vectorized, layout.describe)),
        to_values=to_values,
        from_values=from_values,
        centre=np.concatenate([block.centre for block in blocks]),
        sample_prior=lambda n, rng: np.hstack([block.sample(n, rng).reshape(n, -1) for block in blocks]),
        normalised=all(block.normalised for block in blocks),
        faults=tuple(fault for block in blocks for fault in block.faults),
        notes=tuple(notes),
        cells=tuple(axis for b, s in zip(blocks, spans, strict=True) if b.discrete for axis in range(s.start, s.stop)),
        wrong_mass=tuple((fault, block.log_mass) for block in blocks for fault in block.faults),
    )


@dataclass(frozen=True, eq=False)
class _Arguments:
    """A likelihood that is given its fixed parameters, and integers for its `whole` ones."""

    function: Callable[..., Any]
    fixed: dict[str, Any]
    whole: tuple[str, ...]
    vectorized: bool

    def __call__(self, /, **values: Any) -> Any:
        n = len(next(iter(values.values()))) if self.vectorized else 0
        for name in self.whole:
            values[name] = values[name].astype(np.int64) if values[name].ndim else int(values[name])
        for name, value in self.fixed.items():  # copies, since the function may work in place
            values[name] = np.repeat(np.asarray(value)[None], n, axis=0) if self.vectorized else copy.copy(value)
        return self.function(**values)


def _is_number(prior: Any) -> bool:
    """Whether a prior is a number or an array. A list or a pair is more likely meant as a range."""
    return isinstance(prior, numbers.Real) or (isinstance(prior, np.ndarray | np.bool_) and prior.dtype.kind in "biuf")


def _constant(name: str, value: Any) -> Any:
    if np.isnan(np.asarray(value, float)).any():
        raise EvidenceError(f"The fixed value of {name!r} is NaN.")
    return copy.copy(value)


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


def _in_double(prior: Any) -> Any:
    """Freeze a distribution again with arguments of 64 bits. SciPy computes its constants in their types."""

    def wide(argument: Any) -> Any:
        given = np.asarray(argument)
        is_narrow = given.dtype.kind in "iuf" and given.itemsize < 8
        return given.astype(float if given.dtype.kind == "f" else np.int64)[()] if is_narrow else argument

    if not isinstance(prior, stats.distributions.rv_frozen):
        return prior
    if all(wide(argument) is argument for argument in (*prior.args, *prior.kwds.values())):
        return prior
    return prior.dist(*map(wide, prior.args), **{name: wide(value) for name, value in prior.kwds.items()})


def _block(name: str, prior: Any) -> Block:
    if isinstance(prior, _DIRICHLET):
        return _sticks(name, np.asarray(prior.alpha, float))
    if isinstance(prior, _MULTIVARIATE_NORMAL | _MULTIVARIATE_T):
        return _elliptical(name, prior)
    if is_discrete(prior):
        return discrete(name, prior)
    if isinstance(prior, stats.rv_continuous):
        if prior.numargs or is_stock(prior):
            raise EvidenceError(f"Give the prior of {name!r} its arguments, as in {prior.name}(...).")
        prior = prior()  # a histogram, or a user's own density, is complete as it stands
    if not (hasattr(prior, "logpdf") and hasattr(prior, "support")):
        raise EvidenceError(
            f"The prior of {name!r} must be a continuous or discrete SciPy distribution on the line, a number, a "
            f"multivariate_normal, multivariate_t or dirichlet, not {type(prior).__name__}."
        )
    if isinstance(prior, type):
        raise EvidenceError(f"Give the prior of {name!r} its arguments, as in {prior.__name__}(...).")
    return independent(name, prior)


def _elliptical(name: str, prior: Any) -> Block:
    centre, spread = (
        (prior.loc, prior.shape_info) if isinstance(prior, _MULTIVARIATE_T) else (prior.mean, prior.cov_object)
    )
    if spread.rank < prior.dim:
        raise EvidenceError(
            f"The prior of {name!r} is singular: its matrix has rank {spread.rank} in {prior.dim} dimensions. Give "
            f"a prior to {spread.rank} free parameters, and compute {name!r} from them in the likelihood."
        )
    with np.errstate(all="ignore"):
        if not (np.isfinite(centre).all() and np.isfinite(prior.logpdf(centre))):
            raise EvidenceError(f"The prior of {name!r} has invalid arguments: its density is not finite.")
    far = np.full(prior.dim, np.inf)
    return Block(
        (prior.dim,),
        -far,
        far,
        np.asarray(centre, float),
        lambda x: np.reshape(prior.logpdf(x), len(x)),
        lambda n, rng: np.asarray(prior.rvs(size=n, random_state=rng)),
    )


def _sticks(name: str, alpha: Array) -> Block:
    """Write a Dirichlet prior as independent beta shares of what is left of a stick."""
    if len(alpha) < 2:
        raise EvidenceError(f"The Dirichlet prior of {name!r} needs at least two shares.")
    shares = independent(name, stats.beta(alpha[:-1], np.cumsum(alpha[::-1])[-2::-1]))

    def to_values(x: Array) -> Array:
        one = np.ones((*x.shape[:-1], 1))
        return np.concatenate([x, one], -1) * np.concatenate([one, np.cumprod(1 - x, axis=-1)], -1)

    def from_values(values: Array) -> Array:
        return values[:, :-1] / np.cumsum(values[:, ::-1], axis=1)[:, :0:-1]

    return replace(shares, shape=alpha.shape, to_values=to_values, from_values=from_values)
