"""Reading a NumPyro model: its sample sites are the prior, and its observed sites and factors the likelihood."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from evidence._types import Array, Batched
from evidence.errors import EvidenceError
from evidence.models.abilities import Abilities
from evidence.models.adapters import named_variables
from evidence.models.adapters.numpyro import observed, precision
from evidence.models.adapters.numpyro.checks import Audit, audit
from evidence.models.adapters.numpyro.programs import (
    RARE_ROWS,
    Program,
    dependence,
    snapshot,
    traced,
    tracing,
    value_and_gradient,
)
from evidence.models.adapters.numpyro.sites import Bound
from evidence.models.calls import Call
from evidence.models.joint import Joint
from evidence.models.layout import Layout
from evidence.reporting import density_messages as say

_FURTHEST = 700.0  # for a draw that rounded to the end of its range; the exponential is still finite there


def joint(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Joint:
    """Trace a NumPyro model. Its densities are compiled when they are first used."""
    if not callable(function):
        raise EvidenceError(f"from_numpyro needs the model's function, not {type(function).__name__}.")
    try:
        with tracing():
            given = [snapshot(part) for part in (function, args, kwargs)]
            function, args, kwargs = (snapshot(part, precision.widened) for part in given)
            return _read(Bound(function, args, kwargs, Bound(*given)))
    except EvidenceError:
        raise
    except Exception as error:
        cause = named_variables.first_line(error)
        raise EvidenceError(f"NumPyro could not run the model: {type(error).__name__} ({cause}).") from error


def _read(model: Bound) -> Joint:
    audits: list[Audit] = []
    traced(lambda zero: audits.append(audit(model.at_origin(zero))), 0.0)
    found = audits[-1]
    layout, coordinates = (
        Layout(found.shapes, {n: p for n, p in found.plates.items() if any(p)}),
        Layout(found.coordinates),
    )
    if not coordinates.size:
        raise EvidenceError("from_numpyro needs a model with a numpyro.sample site that is not observed.")
    named_variables.refuse_many_discrete({name: found.shapes[name] for name in found.ranges}, "dist.Mixture")
    latent, cells = list(found.shapes), named_variables.columns_of(coordinates, found.ranges)
    lower, upper = np.full((2, coordinates.size), [[-np.inf], [np.inf]])
    for name, (low, high) in found.ranges.items():
        columns = named_variables.columns_of(coordinates, [name])
        lower[columns], upper[columns] = low.ravel(), high.ravel()
    sites = [*latent, *found.observed]
    parents, (narrow, rounded) = _parents(model, coordinates, sites), _narrow_types(model, coordinates, sites)

    def total(names: Collection[str], constraints: Collection[str] = (), gradient: bool = False) -> Program:
        return Program(partial(model.total, coordinates, names, constraints), coordinates.size, gradient, narrow=narrow)

    def density(names: Collection[str], constraints: Collection[str] = ()) -> Batched:
        return named_variables.kept_in_cells(total(names, constraints), upper, cells)

    def slopes(names: Collection[str], constraints: Collection[str] = ()) -> Any:
        return None if len(cells) else partial(value_and_gradient, total(names, constraints, gradient=True))

    to_values = named_variables.kept_in_cells(
        Program(partial(model.to_values, coordinates), coordinates.size), upper, cells
    )
    from_values = partial(
        named_variables.spread_over_cells, Program(partial(model.from_values, layout), layout.size, rare=True), cells
    )

    def call(names: Collection[str], label: str) -> Call:
        program = total(names)
        function = named_variables.kept_in_cells(program, upper, cells)
        return Call(function, label, True, lambda x: layout.describe(to_values(x[None])[0]), partial(_source, program))

    draw = Program(partial(model.draw, latent, found.improper), 1, rare=True)

    def sample(n: int, rng: np.random.Generator) -> Array:
        # Whole batches, so that only one size is compiled.
        seeds = rng.integers(2**52, size=(-(-n // RARE_ROWS) * RARE_ROWS, 1))
        x = np.nan_to_num(draw(seeds)[:n, : coordinates.size], posinf=_FURTHEST, neginf=-_FURTHEST)
        x[:, cells] += rng.random((n, len(cells)))
        return x

    # A distribution that is in doubt need not have a sampler.
    spared = Program(partial(model.draw, latent, [*found.improper, *found.doubtful]), 1, rare=True)
    tried = _tried(draw, latent, coordinates.size) or _tried(spared, latent, coordinates.size)
    centre, impossible = tried or (np.zeros(coordinates.size), latent)
    centre[cells] = np.clip(np.floor(centre[cells]), lower[cells], upper[cells] - 1) + 0.5
    doubtful = [*found.doubtful, *found.improper, *impossible]
    prior, likelihood = call(latent, "The NumPyro prior"), call(found.observed, "The NumPyro likelihood")
    refused = Program(partial(model.refused, coordinates, sites), coordinates.size, rare=True)
    _require_possible_arguments(refused, sites, centre)
    faults = [*found.faults, say.SINGLE_PRECISION] if rounded else found.faults
    rows = observed.rows(model, coordinates, found.data, categorical=found.categorical)
    whole = Joint(
        layout=layout,
        lower=lower,
        upper=upper,
        log_prior=prior,
        log_likelihood=likelihood,
        by_value=(None, Call(lambda v: likelihood(from_values(v)).values, likelihood.label, True, layout.describe)),
        to_values=to_values,
        from_values=from_values,
        centre=centre,
        sample_prior=None if doubtful else sample,
        normalised=not doubtful,
        cells=tuple(cells.tolist()),
        abilities=Abilities(value_and_gradient=slopes(sites) if _has_gradient(model, coordinates, sites) else None),
        faults_at=partial(_refusals, refused, sites),
        rows=lambda: rows,
        rounding=named_variables.rounding(coordinates, found.transformed, to_values, from_values),
        improper=tuple(found.improper),
        faults=tuple(dict.fromkeys(faults)),
        caveats=tuple(dict.fromkeys(found.caveats)),
        notes=tuple(found.notes),
    )

    def doubtful_prior(constrained: bool) -> Joint | None:
        factors = found.factors if constrained else []
        cuts = [name for name in factors if named_variables.is_constraint(density([name]), centre)]
        reached = named_variables.with_ancestors([*doubtful, *cuts], parents)
        names = [name for name in latent if name in reached]
        gradient = whole.abilities.value_and_gradient and slopes(names, cuts)
        return (
            named_variables.part_of_prior(whole, coordinates, names, density(names, cuts), gradient) if names else None
        )

    return replace(whole, doubtful_prior=doubtful_prior)


def _source(program: Any) -> dict[str, Any]:
    """Return what a fingerprint looks at. Only inside the program do arrays keep their precision in a pickle."""
    model = program.function.func.__self__.as_given
    return {"the model": model.function, "its arguments": model.args, "its keywords": model.kwargs}


def _parents(model: Bound, coordinates: Layout, names: list[str]) -> dict[str, list[str]]:
    """Return the parameters that each site's density depends on."""
    latent = list(coordinates.shapes)
    closed = traced(
        lambda *parts: model.terms(dict(zip(latent, parts, strict=True)), names),
        *map(np.zeros, coordinates.shapes.values()),
    )
    return {name: [latent[i] for i in inputs] for name, inputs in zip(names, dependence(closed.jaxpr), strict=True)}


def _narrow_types(model: Bound, coordinates: Layout, names: list[str]) -> tuple[bool, bool]:
    """Return whether the densities must be widened, and whether some number would be in single precision even so."""
    total, origin = partial(model.total, coordinates, names, ()), np.zeros(coordinates.size)
    try:
        closed = jax.make_jaxpr(total)(origin)
    except Exception:  # Python looks at the data, so only what depends on the parameters can be seen
        return False, precision.stays_rounded(traced(total, origin).jaxpr)
    if not precision.loses_digits(closed.jaxpr):
        return False, False
    try:
        return True, precision.stays_rounded(jax.make_jaxpr(partial(precision.in_double, closed))(origin).jaxpr)
    except Exception:  # an operation that cannot be widened may say so in any way
        return False, True


def _has_gradient(model: Bound, coordinates: Layout, names: Collection[str]) -> bool:
    """Whether JAX can differentiate the model, which it cannot through a callback or a while loop."""
    try:
        jax.eval_shape(jax.grad(partial(model.total, coordinates, names, ())), np.zeros(coordinates.size))
    except Exception:
        return False
    return True


def _tried(draw: Program, latent: list[str], dim: int) -> tuple[Array, list[str]] | None:
    """Return a typical point of the prior, and the parameters whose distribution may get impossible arguments."""
    try:
        trials = draw(np.arange(RARE_ROWS)[:, None])
    except Exception:
        return None
    x = np.nan_to_num(trials[:, :dim], posinf=_FURTHEST, neginf=-_FURTHEST)
    low, median, high = np.quantile(x, [0.25, 0.5, 0.75], axis=0)
    # The median of a vague prior on a scale is absurdly small, so the origin is preferred wherever it is typical.
    centre = np.where(np.abs(median) <= high - low, 0.0, median)
    return centre, [name for name, valid in zip(latent, trials[:, dim:].T, strict=True) if not valid.all()]


def _require_possible_arguments(refused: Batched, sites: list[str], centre: Array) -> None:
    """Raise if NumPyro would refuse a site's arguments at every point tried, near the centre and far from it."""
    noise = np.sin((1.0 + np.arange(RARE_ROWS * len(centre))) ** 2).reshape(RARE_ROWS, -1)
    x = centre + np.geomspace(0.01, 10, RARE_ROWS)[:, None] * noise
    for name, always in zip(sites, np.all(refused(x), axis=0).tolist(), strict=True):
        if always:
            raise EvidenceError(say.REFUSED_ARGUMENT.format(name=name, rule=say.ANY_RULE))


def _refusals(refused: Batched, sites: list[str], x: Array) -> list[str]:
    """Name the sites whose arguments NumPyro would refuse at some of these draws of the posterior."""
    found = zip(sites, np.any(refused(x), axis=0).tolist(), strict=True)
    return [say.SOMETIMES_REFUSED.format(name=name) for name, sometimes in found if sometimes]
