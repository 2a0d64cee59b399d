"""Models in the convention of nested samplers. The coordinates are the unit cube, on which the prior is uniform."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError, whole_number
from evidence.models.adapters.from_densities import layout_of, require_functions
from evidence.models.calls import Call
from evidence.models.joint import Joint
from evidence.models.layout import Layout

Function = Callable[..., Any]


def joint(
    prior_transform: Function,
    log_likelihood: Function,
    dim: int,
    names: Sequence[str] | None,
    vectorized: bool,
    periodic: Sequence[int] | None = None,
) -> Joint:
    """Check and assemble a model of a prior transform."""
    require_functions(prior_transform=prior_transform, log_likelihood=log_likelihood)
    size = whole_number("dim", dim, minimum=1)
    transform, layout = _examined(_Transform(_of_one_array(prior_transform, size), vectorized, size), names)
    log_likelihood = _of_one_array(log_likelihood, size)

    def describe(u: Array) -> str:
        return layout.describe(transform.batch(u[None])[0])

    by_value = log_likelihood if transform.keys is None else lambda values: log_likelihood(layout.split(values))
    return Joint(
        layout=layout,
        lower=np.zeros(size),
        upper=np.ones(size),
        log_prior=Call(lambda u: np.zeros(len(u)), "log_prior", True, describe),
        log_likelihood=Call(lambda u: log_likelihood(transform(u)), "log_likelihood", vectorized, describe),
        by_value=(None, Call(by_value, "log_likelihood", vectorized, layout.describe)),
        to_values=transform.batch,
        from_values=lambda values: transform.invert(values, size),
        sample_prior=lambda n, rng: rng.random((n, size)),
        normalised=True,
        on_cube=True,
        periodic=_axes(periodic, size),
    )


def _axes(periodic: Sequence[int] | None, dim: int) -> tuple[int, ...]:
    """Read dynesty's list of axes, or UltraNest's booleans."""
    try:
        axes = np.asarray([] if periodic is None else list(periodic))
    except (TypeError, ValueError):
        axes = np.asarray(None)
    if axes.dtype == bool and axes.shape == (dim,):
        axes = np.flatnonzero(axes)
    if axes.ndim != 1 or (axes.size and (axes.dtype.kind not in "iu" or axes.min() < -dim or axes.max() >= dim)):
        raise EvidenceError(
            f"periodic must list axes of the cube, from 0 to {dim - 1}, or give a boolean for each; not {periodic!r}."
        )
    return tuple(sorted({int(axis) % dim for axis in axes}))


@dataclass(frozen=True)
class _MultiNestFunction:
    """A function of ``(cube, ndim, nparams)``."""

    function: Function
    dim: int

    def __call__(self, cube: Array) -> Any:
        return self.function(cube, self.dim, self.dim)


def _of_one_array(function: Function, dim: int) -> Function:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # compiled functions may have no signature
        return function
    required = [p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
    # Two more arguments might as well be data that were never bound, so they must be named for counts.
    counts = len(required) == 3 and all(name.lstrip("_").lower().startswith("n") for name in required[1:])
    return _MultiNestFunction(function, dim) if counts else function


@dataclass(frozen=True)
class _Transform:
    """A user's prior transform, checked. It gives `width` columns, which are named by `keys` if it returns a dict."""

    function: Function
    vectorized: bool
    width: int
    keys: Layout | None = None

    def __call__(self, u: Array) -> Any:
        """Return what the likelihood is to be given."""
        values = self.unchecked(u)
        if self.keys is not None:
            return values
        shape = (*u.shape[:-1], self.width)
        values = _numbers(values)
        if values.shape != shape and not (self.width == 1 and values.shape == shape[:-1]):
            raise EvidenceError(f"prior_transform returned shape {values.shape}; expected shape {shape}.")
        return values.reshape(shape)

    def unchecked(self, u: Array) -> Any:
        cube = u.copy()  # nested samplers allow work in place
        try:
            values = self.function(cube)
        except Exception as error:
            raise EvidenceError(
                f"prior_transform raised {type(error).__name__} ({error}) at u={np.atleast_2d(u)[0].tolist()}."
            ) from error
        return cube if values is None else values

    def batch(self, u: Array) -> Array:
        with np.errstate(all="ignore"):
            if self.vectorized:
                return self._columns(u)
            return np.array([self._columns(point) for point in u]).reshape(len(u), self.width)

    def invert(self, values: Array, dim: int) -> Array:
        """Bisect each axis in turn. That is exact if each parameter depends on the axes up to its own."""
        u: Array = np.full((len(values), dim), 0.5)
        columns = self._columns_of_axes(dim)
        for sweep in range(3):  # later sweeps serve transforms that take the axes in another order
            for axis, column in enumerate(columns):
                u[:, axis] = 0.25
                quartile = self.batch(u)[:, column]
                u[:, axis] = 0.75
                direction = np.sign(self.batch(u)[:, column] - quartile)
                u[:, axis] = 0.5
                for halving in range(2, 42 - 4 * sweep):
                    miss = np.sign(values[:, column] - self.batch(u)[:, column])
                    u[:, axis] += direction * miss * 2.0**-halving
            close = np.abs(self.batch(u) - values) <= 0.01 * np.std(values, axis=0)
            if np.mean(close[:, columns]) > 0.999:
                return u
        raise EvidenceError(
            "The draws could not be traced back through prior_transform. Check that they come from this "
            "model, or leave out draws=."
        )

    def _columns_of_axes(self, dim: int) -> list[int]:
        """Pair each axis with a column. A dict's come in any order: take the one that fewest other axes move."""
        if self.keys is None:
            return list(range(dim))
        moves = self.batch(0.4 + 0.3 * np.eye(dim)) != self.batch(np.full((1, dim), 0.4))
        return np.argmin(np.where(moves, moves.sum(axis=0), dim + 1), axis=1).tolist()

    def _columns(self, u: Array) -> Array:
        values, lead = self(u), u.shape[:-1]
        if self.keys is None:
            return np.asarray(values)
        try:
            parts = [np.broadcast_to(values[key], lead + shape) for key, shape in self.keys.shapes.items()]
        except (LookupError, TypeError, ValueError) as error:
            raise EvidenceError("prior_transform must return the same keys and shapes at every point.") from error
        return np.concatenate([part.reshape(*lead, -1) for part in parts], axis=-1, dtype=float)


def _examined(plain: _Transform, names: Sequence[str] | None) -> tuple[_Transform, Layout]:
    """Try the transform, to learn what it returns."""
    dim = plain.width
    u = 0.5 + 0.2 * np.sin(np.arange(1.0, 2 * dim + 1)).reshape(2, dim)
    u = u if plain.vectorized else u[0]
    cube = u.copy()
    try:
        with np.errstate(all="ignore"):
            values = plain.function(cube)
    except Exception:  # it may read data that are not yet loaded; if not, the run reports the failure
        return plain, layout_of(dim, names)
    if values is None and np.array_equal(cube, u) and not isinstance(plain.function, _MultiNestFunction):
        raise EvidenceError("prior_transform returned nothing and left its argument as it was. Return the parameters.")
    if isinstance(values, Mapping):
        numeric = {key: np.shape(v) for key, v in values.items() if np.asarray(v).dtype.kind in "biuf"}
        if not numeric or not all(isinstance(key, str) for key in numeric):
            raise EvidenceError("prior_transform returned a dict, which must map names to numbers or arrays.")
        if names is not None and set(names) != set(numeric):
            raise EvidenceError(f"The names are the keys that prior_transform returns, {list(numeric)}. Omit names=.")
        layout = Layout({key: shape[u.ndim - 1 :] for key, shape in numeric.items()})
        return replace(plain, width=layout.size, keys=layout), layout
    shape = u.shape if values is None else _numbers(values).shape
    width = max(shape[-1], dim) if len(shape) == u.ndim and shape[:-1] == u.shape[:-1] else dim
    if names is None or len(names) == dim:
        names = [*layout_of(dim, names).labels, *(f"derived{i}" for i in range(width - dim))]
    return replace(plain, width=width), layout_of(width, names)


def _numbers(values: Any) -> Array:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise EvidenceError(f"prior_transform must return an array of numbers or a dict: {error}.") from error
