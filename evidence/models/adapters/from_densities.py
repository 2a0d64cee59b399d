"""Models given as functions of an array: two densities, or a subclass."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError, nearest, whole_number
from evidence.models.abilities import Abilities
from evidence.models.adapters.gradients import with_gradient
from evidence.models.calls import Call
from evidence.models.joint import Joint
from evidence.models.layout import Layout

Pair: TypeAlias = tuple[float | None, float | None] | None
Bounds: TypeAlias = Sequence[Pair] | Mapping[str, Pair] | None
Function: TypeAlias = Callable[[Array], Any]


def joint(
    log_prior: Function,
    log_likelihood: Function,
    dim: int,
    names: Sequence[str] | None,
    bounds: Bounds,
    vectorized: bool,
    gradient: Function | None = None,
) -> Joint:
    """Check and assemble a model of two densities."""
    require_functions(log_prior=log_prior, log_likelihood=log_likelihood)
    layout = layout_of(dim, names)
    lower, upper = limits_of(bounds, layout.labels)
    plain = Joint(
        layout=layout,
        lower=lower,
        upper=upper,
        log_prior=Call(log_prior, "log_prior", vectorized, layout.describe),
        log_likelihood=Call(log_likelihood, "log_likelihood", vectorized, layout.describe),
    )
    return with_gradient(plain, gradient, vectorized)


def subclass_joint(model: Any) -> Joint:
    """Read the attributes of a user's subclass of `Model`."""
    dim = getattr(model, "dim", None)
    sized = model.names if model.names is not None else model.bounds
    if dim is None and sized is None:
        raise EvidenceError(f"{type(model).__name__} must list its parameters, as in names = ['mu', 'sd'].")
    size = len(sized) if dim is None else dim
    plain = joint(model.log_prior, model.log_likelihood, size, model.names, model.bounds, model.vectorized)
    gradient = getattr(model, "gradient", None)  # it takes one point, even in a vectorised model
    abilities = Abilities(
        log_concave=bool(model.log_concave),
        gradient=gradient,
        value_and_gradient=with_gradient(plain, gradient, False).abilities.value_and_gradient,
        hessian=getattr(model, "hessian", None),
    )
    return replace(plain, abilities=abilities)


def require_functions(**functions: object) -> None:
    """Refuse an argument that cannot be called."""
    for name, function in functions.items():
        if not callable(function):
            raise EvidenceError(f"{name} must be a function, not {type(function).__name__}.")


def layout_of(dim: int, names: Sequence[str] | None) -> Layout:
    """Check a number of parameters and their names."""
    if isinstance(names, str):
        raise EvidenceError(f"names must be a list of strings, such as [{names!r}].")
    dim = whole_number("dim", dim, minimum=1)
    labels = tuple(f"x{i}" for i in range(dim)) if names is None else tuple(map(str, names))
    if len(labels) != dim or len(set(labels)) != dim:
        raise EvidenceError(f"names must hold {dim} different names, one a parameter, not {list(labels)}.")
    return Layout.of_scalars(labels)


def limits_of(bounds: Bounds, names: tuple[str, ...]) -> tuple[Array, Array]:
    """Check bounds, and return the lower and the upper limits."""
    if bounds is None or isinstance(bounds, Mapping):
        by_name = bounds or {}
        for name in by_name:
            if name not in names:
                raise EvidenceError(f"bounds names {name!r}, which is no parameter.{nearest(name, names)}")
        bounds = [by_name.get(name) for name in names]
    if not hasattr(bounds, "__len__") or len(bounds) != len(names):
        raise EvidenceError(f"bounds must hold one (low, high) pair for each of the {len(names)} parameters.")
    limits = np.empty((2, len(names)))
    for axis, (name, pair) in enumerate(zip(names, bounds, strict=True)):
        try:
            low, high = (None, None) if pair is None else pair
            limits[:, axis] = -np.inf if low is None else low, np.inf if high is None else high
        except (TypeError, ValueError):
            limits[:, axis] = np.nan
        if not limits[0, axis] < limits[1, axis]:
            raise EvidenceError(f"The bounds of {name!r} must be (low, high) with low < high, not {pair!r}.")
    return limits[0], limits[1]
