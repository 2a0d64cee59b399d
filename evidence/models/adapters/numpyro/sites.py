"""Running a NumPyro model at one point. The coordinates are NumPyro's own unconstrained ones, Jacobians included."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from numpyro import distributions as dist
from numpyro import handlers
from numpyro.distributions.transforms import biject_to

from evidence.models.adapters.numpyro.arguments import impossible
from evidence.models.adapters.numpyro.precision import widened
from evidence.models.layout import Layout

Site = dict[str, Any]
_REMOTE = 300.0  # the square of a coordinate's exponential overflows soon after, and JAX does not tell
WRAPPERS = (dist.ExpandedDistribution, dist.Independent, dist.MaskedDistribution)


def is_latent(site: Site) -> bool:
    """Whether a site is a parameter."""
    return site["type"] == "sample" and not site["is_observed"]


def is_discrete(site: Site) -> bool:
    """Whether a site's values are whole numbers."""
    return bool(site["fn"].support.is_discrete)


def distribution(site: Site) -> Any:
    """Return a site's distribution.

    With ``obs_mask``, NumPyro adds a parameter for every observation, and gives no density to those that it never
    uses. Their integral would be infinite; with their density it is one.
    """
    fn = site["fn"]
    return fn.base_dist if is_latent(site) and site["name"].endswith("_unobserved") and hasattr(fn, "_mask") else fn


def innermost(fn: Any) -> Any:
    """Return a distribution without the wrappers that only shape or mask it."""
    return innermost(fn.base_dist) if type(fn) in WRAPPERS else fn


def coordinate_shape(site: Site, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape of the coordinates behind a value of this shape."""
    return tuple(shape if is_discrete(site) else biject_to(site["fn"].support).inverse_shape(shape))


def _value_shape(site: Site) -> tuple[int, ...]:
    return tuple(site["fn"].shape(site["kwargs"].get("sample_shape", ())))


def _constrained(site: Site, z: Any) -> Any:
    return jnp.floor(z).astype(int) if is_discrete(site) else biject_to(site["fn"].support)(z)


def _freed(site: Site) -> Any:
    return jnp.ravel(site["value"] if is_discrete(site) else biject_to(site["fn"].support).inv(site["value"]))


def _inside(fn: Any, value: Any) -> Any:
    """Whether a value is in the support. NumPyro looks only if validation is on, and else returns any number."""
    if type(fn) is dist.MaskedDistribution:
        return True if fn._mask is False else jnp.logical_or(_inside(fn.base_dist, value), jnp.logical_not(fn._mask))
    if type(fn) is dist.Independent:
        inside = jnp.broadcast_to(
            inside := _inside(fn.base_dist, value), jnp.broadcast_shapes(jnp.shape(inside), fn.base_dist.batch_shape)
        )
        return inside.all(axis=tuple(range(-fn.reinterpreted_batch_ndims, 0)))
    if type(fn) is dist.ExpandedDistribution:
        return _inside(fn.base_dist, value)
    # A constraint on a vector, such as a sum of one, fails by rounding on data in single precision.
    if fn.support is None or fn.event_shape or dist.constraints.is_dependent(fn.support):
        return True
    return fn.support(jnp.asarray(value))


def _has_valid_arguments(fn: Any) -> Any:
    fn, valid = innermost(fn), jnp.array(True)
    for name, constraint in fn.arg_constraints.items():
        given = vars(fn).get(name, vars(getattr(fn, "base_dist", fn)).get(name))
        if given is not None and not dist.constraints.is_dependent(constraint) and constraint.event_dim == 0:
            valid &= jnp.all(constraint(given))
    return valid


def _log_density(site: Site, z: Any) -> Any:
    fn, value = distribution(site), widened(site["value"])
    terms = fn.log_prob(value)
    if z is None or is_discrete(site):
        terms = jnp.where(_inside(fn, value), terms, -jnp.inf)
    total = jnp.sum(terms if site["scale"] is None else site["scale"] * terms).astype(float)
    if z is not None and not is_discrete(site):
        total += jnp.sum(biject_to(fn.support).log_abs_det_jacobian(z, value))
        lost = (total == jnp.inf) | (jnp.isnan(total) & (jnp.abs(z) > _REMOTE).any())
        total = jnp.where(lost, -jnp.inf, total)
    if type(innermost(fn)) is dist.Unit:
        return total
    # As in PyMC, impossible arguments, such as a scale that is negative or has overflowed, mean zero density.
    return jnp.where(jnp.isnan(total) & ~_has_valid_arguments(fn), -jnp.inf, total)


@dataclass(frozen=True, eq=False)
class Bound:
    """A model function with its arguments."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    as_given: "Bound | None" = None  # with the integers in the user's own types, by which a checkpoint knows it

    def run(self, choose: Callable[[Site], Any], seed: Any = 0) -> dict[str, Site]:
        """Return the sites, with the values that `choose` gives to the parameters. Where it gives None, draw."""

        def chosen(site: Site) -> Any:
            return choose(site) if is_latent(site) else None

        model = handlers.substitute(handlers.seed(self.function, jax.random.key(seed)), substitute_fn=chosen)
        with handlers.block():  # from any handlers that the caller is inside
            return dict(handlers.trace(model).get_trace(*self.args, **self.kwargs))

    def at_origin(self, zero: Any) -> dict[str, Site]:
        """Return the sites where every coordinate is `zero`."""
        return self.run(lambda site: _constrained(site, jnp.full(coordinate_shape(site, _value_shape(site)), zero)))

    def at(self, point: Mapping[str, Any]) -> dict[str, Site]:
        """Return the sites at a point of the coordinates."""

        def choose(site: Site) -> Any:
            z, step = point[site["name"]], site["infer"].get("_scan_current_index")
            whole = step is not None and z.ndim > len(coordinate_shape(site, _value_shape(site)))
            return _constrained(site, z[step] if whole else z)

        return self.run(choose)

    def terms(self, point: Mapping[str, Any], names: Collection[str]) -> list[Any]:
        """Return the log densities of the named sites."""
        sites = self.at(point)
        return [_log_density(sites[name], point.get(name)) for name in names]

    def total(self, coordinates: Layout, names: Collection[str], constraints: Collection[str], x: Any) -> Any:
        """Return the sum of those, or -inf where one of the `constraints` is."""
        terms = self.terms(coordinates.split(x), [*names, *constraints])
        cuts = [jnp.where(term == -jnp.inf, -jnp.inf, 0.0) for term in terms[len(names) :]]
        stacked = jnp.stack([jnp.zeros(()), *terms[: len(names)], *cuts])
        return jnp.where((stacked == -jnp.inf).any(), -jnp.inf, stacked.sum())

    def to_values(self, coordinates: Layout, x: Any) -> Any:
        """Return the parameters at a point."""
        sites = self.at(coordinates.split(x))
        return jnp.concatenate([jnp.ravel(sites[name]["value"]) for name in coordinates.shapes])

    def from_values(self, layout: Layout, row: Any) -> Any:
        """Undo `to_values`."""
        values = layout.split(row)
        sites = self.run(lambda site: values[site["name"]].astype(int if is_discrete(site) else float))
        return jnp.concatenate([_freed(sites[name]) for name in layout.shapes])

    def refused(self, coordinates: Layout, names: Collection[str], x: Any) -> Any:
        """Return whether NumPyro would refuse the arguments of each named site, at a point."""
        sites = self.at(coordinates.split(x))
        broken = [[rule for _, rule in impossible(sites[name]["fn"])] for name in names]
        return jnp.stack([jnp.any(jnp.array(rules, bool)) for rules in broken])

    def draw(self, names: Collection[str], flat: Collection[str], seed: Any) -> Any:
        """Return the coordinates of a draw from the prior, then whether each site's arguments were possible."""

        def choose(site: Site) -> Any:
            shape = coordinate_shape(site, _value_shape(site))
            return _constrained(site, jnp.zeros(shape)) if site["name"] in flat else None

        sites = self.run(choose, seed[0].astype(int))
        valid = jnp.stack([_has_valid_arguments(sites[name]["fn"]) for name in names])
        return jnp.concatenate([*(_freed(sites[name]) for name in names), valid])
