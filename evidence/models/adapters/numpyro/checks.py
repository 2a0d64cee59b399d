"""Which densities of a NumPyro model can be believed. Only what is known to be complete is taken on trust."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from numpyro import distributions as dist

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.models.adapters.numpyro import observed
from evidence.models.adapters.numpyro.arguments import impossible
from evidence.models.adapters.numpyro.sites import (
    WRAPPERS,
    Site,
    coordinate_shape,
    distribution,
    innermost,
    is_discrete,
    is_latent,
)
from evidence.reporting import density_messages as say

# Classes whose density is complete under NumPyro's own transform, if those of their components are. The tests
# integrate each.
COMPLETE = frozenset(
    """
    AsymmetricLaplace Beta BetaProportion Cauchy Chi2 Exponential Gamma Gompertz Gumbel HalfCauchy HalfNormal
    InverseGamma Kumaraswamy Laplace Logistic LogNormal LogUniform Normal Pareto SoftLaplace StudentT Uniform VonMises
    Weibull LeftTruncatedDistribution RightTruncatedDistribution TwoSidedTruncatedDistribution
    BernoulliLogits BernoulliProbs BetaBinomial BinomialLogits BinomialProbs CategoricalLogits CategoricalProbs
    DirichletMultinomial DiscreteUniform GammaPoisson GeometricLogits GeometricProbs MultinomialLogits MultinomialProbs
    NegativeBinomial2 NegativeBinomialLogits NegativeBinomialProbs OrderedLogistic Poisson ZeroInflatedLogits
    ZeroInflatedPoisson ZeroInflatedProbs
    CAR Dirichlet GaussianRandomWalk LKJCholesky LowRankMultivariateNormal MatrixNormal MultivariateNormal
    MultivariateStudentT ZeroSumNormal MixtureGeneral MixtureSameFamily FoldedDistribution TransformedDistribution
    """.split()  # noqa: SIM905
)
# One to one, with a true Jacobian. The tests integrate each.
TRANSFORMS = frozenset({"AffineTransform", "ExpTransform", "OrderedTransform", "SigmoidTransform"})


@dataclass
class Audit:
    """What was found."""

    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)  # of the parameters
    coordinates: dict[str, tuple[int, ...]] = field(default_factory=dict)
    plates: dict[str, tuple[str | None, ...]] = field(default_factory=dict)  # along each axis of a parameter
    observed: list[str] = field(default_factory=list)  # factors too
    factors: list[str] = field(default_factory=list)
    data: dict[str, Array | None] = field(default_factory=dict)  # of the other observed sites, if they are constants
    categorical: bool = True  # whether all of those are the codes of classes
    ranges: dict[str, tuple[Array, Array]] = field(default_factory=dict)  # of the discrete parameters' coordinates
    transformed: list[str] = field(default_factory=list)  # parameters whose coordinates are not their values
    doubtful: list[str] = field(default_factory=list)  # parameters whose prior is to be integrated
    improper: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def audit(sites: dict[str, Site]) -> Audit:
    """Look at each site of a trace in which only what depends on the parameters is abstract."""
    found = Audit()
    for name, site in sites.items():
        if site["type"] != "sample":
            continue
        if site["scale"] is not None and not np.all(_concrete(site["scale"], np.nan) == 1):
            found.faults.append(say.SCALED.format(name=name))
        for rule, broken in impossible(site["fn"]):
            if _concrete(broken, 0):
                raise EvidenceError(say.REFUSED_ARGUMENT.format(name=name, rule=rule))
        (_judge_prior if is_latent(site) else _judge_likelihood)(found, name, site)
    if found.factors:
        found.notes.append(say.counted_as_likelihood("factor", found.factors))
    if fixed := [name for name, site in sites.items() if site["type"] == "param"]:
        found.notes.append(say.HELD_FIXED.format(names=", ".join(fixed)))
    return found


def _concrete(value: Any, otherwise: float) -> Array:
    return np.asarray(otherwise if isinstance(value, jax.core.Tracer) else value, float)


def _known(thing: Any) -> str:
    """Return NumPyro's name for a class, or "" for a stranger, who may have taken any name."""
    return type(thing).__name__ if type(thing).__module__.startswith("numpyro.") else ""


def _parts(fn: Any) -> Iterator[Any]:
    """Yield a distribution and those that the user built it from."""
    yield fn
    name = _known(fn)
    if name == "MixtureGeneral":
        for component in fn.component_distributions:
            yield from _parts(component)
    elif name == "MixtureSameFamily":
        yield from _parts(fn.component_distribution)
    elif type(fn) in WRAPPERS or name.endswith("Distribution") or name.startswith("ZeroInflated"):
        yield from _parts(fn.base_dist) if hasattr(fn, "base_dist") else ()


def _is_complete(fn: Any) -> bool:
    if _known(fn) == "TransformedDistribution":
        return all(_known(transform) in TRANSFORMS for transform in fn.transforms)
    return type(fn) in WRAPPERS or _known(fn) in COMPLETE


def _is_unbounded(fn: Any) -> bool:
    return innermost(fn).support in (dist.constraints.real, dist.constraints.real_vector)


def _fills_its_support(fn: Any) -> bool:
    """Whether the stated support, which sets the coordinates, is surely the true one."""
    name = _known(fn)
    if name == "TransformedDistribution":
        return len(fn.transforms) == 1 and _is_unbounded(fn.base_dist)
    if name == "MixtureGeneral":
        return all(map(_is_unbounded, fn.component_distributions)) and _is_unbounded(fn)
    if name == "MixtureSameFamily":
        return _is_unbounded(fn.component_distribution)
    return name != "FoldedDistribution" or _is_unbounded(fn.base_dist)


def _judge_likelihood(found: Audit, name: str, site: Site) -> None:
    found.observed.append(name)
    for part in _parts(site["fn"]):
        if _known(part) == "Unit":
            found.factors.append(name)
        elif _known(part) == "ImproperUniform":
            found.caveats.append(say.FLAT_LIKELIHOOD.format(name=name))
        elif not _is_complete(part):
            found.faults.append(say.UNKNOWN_IN_NUMPYRO.format(name=name, kind=type(part).__name__))
    if name not in found.factors:
        values = observed.counted(site)
        found.data[name] = None if isinstance(values, jax.core.Tracer) else np.asarray(values)
        found.categorical &= observed.is_categorical(site)


def _judge_prior(found: Audit, name: str, site: Site) -> None:
    fn, shape = distribution(site), tuple(np.shape(site["value"]))
    if _known(innermost(fn)) == "Delta":
        raise EvidenceError(f"The parameter {name} is fixed by a Delta. Use the number, or numpyro.deterministic.")
    found.shapes[name], found.coordinates[name] = shape, coordinate_shape(site, shape)
    plates = {frame.dim - len(fn.event_shape): frame.name for frame in site["cond_indep_stack"] if frame.dim}
    found.plates[name] = tuple(plates.get(axis) for axis in range(-len(shape), 0))
    if not (is_discrete(site) or _is_unbounded(fn)):
        found.transformed.append(name)
    parts = list(_parts(fn))
    masks = [_concrete(part._mask, 0) for part in parts if type(part) is dist.MaskedDistribution]
    if not all(mask.all() for mask in masks) or any(_known(part) == "ImproperUniform" for part in parts):
        found.improper.append(name)
        if any(mask.any() and not mask.all() for mask in masks):
            found.faults.append(say.MASKED_PRIOR.format(name=name))
    elif not all(_is_complete(part) and _fills_its_support(part) for part in parts):
        found.doubtful.append(name)
    if is_discrete(site):
        support = innermost(fn).support
        ends = {"_Boolean": (0, 1), "_Multinomial": (0, np.inf)}.get(type(support).__name__) or (
            _concrete(getattr(support, "lower_bound", -np.inf), -np.inf),
            _concrete(getattr(support, "upper_bound", np.inf), np.inf),
        )
        found.ranges[name] = np.broadcast_to(ends[0], shape), np.broadcast_to(ends[1], shape) + 1
    elif any(_known(part) == "Delta" or _known(part).startswith("ZeroInflated") for part in parts):
        found.faults.append(say.POINT_MASSES.format(name=name, kind=type(innermost(fn)).__name__))
