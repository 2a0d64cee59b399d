"""Models given as one function, log prior plus log likelihood, as emcee takes them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evidence._types import Array
from evidence.models.adapters.from_densities import Bounds, Function, layout_of, limits_of, require_functions
from evidence.models.adapters.gradients import with_gradient
from evidence.models.calls import Call
from evidence.models.joint import Joint
from evidence.models.layout import Layout
from evidence.reporting import model_messages as say


def joint(
    log_density: Function,
    dim: int,
    names: Sequence[str] | None,
    bounds: Bounds,
    gradient: Function | None,
    vectorized: bool,
) -> Joint:
    """Check and assemble a model of one density."""
    require_functions(log_density=log_density)
    layout = layout_of(dim, names)
    whole = undivided(
        Call(log_density, "log_density", vectorized, layout.describe), layout, *limits_of(bounds, layout.labels)
    )
    return with_gradient(replace(whole, notes=(say.ONE_DENSITY,)), gradient, vectorized)


def undivided(density: Call, layout: Layout, lower: Array, upper: Array) -> Joint:
    """Let the density stand as the likelihood, which is counted, shared out and checkpointed, under a flat prior."""

    def scatter(n: int, rng: np.random.Generator) -> Array:
        return rng.uniform(lower, upper, (n, len(lower)))

    with np.errstate(over="ignore"):
        boxed = np.isfinite(upper - lower).all()
    return Joint(
        layout=layout,
        lower=lower,
        upper=upper,
        log_prior=Call(_flat, "log_prior", True, density.describe),
        log_likelihood=density,
        sample_prior=scatter if boxed else None,
        normalised=True,
        prior_apart=False,
    )


def _flat(x: Array) -> Array:
    return np.zeros(len(x))
