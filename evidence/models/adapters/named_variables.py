"""What the probabilistic languages share: discrete variables, constraints, and the part of a prior that is in doubt."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import partial

import numpy as np

from evidence._types import Array, Batched
from evidence.errors import EvidenceError
from evidence.models.abilities import Abilities
from evidence.models.calls import Call
from evidence.models.joint import Joint
from evidence.models.layout import Layout
from evidence.models.rounding import Rounding

_MOST_DISCRETE = 20  # each multiplies the number of steps in the density, which no map follows
_TRIAL_SPREADS, _TRIALS = (0.1, 1.0, 10.0), 32


def first_line(error: Exception) -> str:
    """Return the cause of a failure. PyTensor's and JAX's messages go on to print whole graphs."""
    return str(error).strip().partition("\n")[0][:300].rstrip(".")


def refuse_many_discrete(shapes: Mapping[str, tuple[int, ...]], remedy: str) -> None:
    """Raise if the discrete variables with these shapes are too many to integrate."""
    count = sum(map(math.prod, shapes.values()))
    if count > _MOST_DISCRETE:
        raise EvidenceError(
            f"The model has {count:,} discrete parameters, in {', '.join(shapes)}; at most {_MOST_DISCRETE} can be "
            f"integrated. Sum them out, for example with {remedy}."
        )


def columns_of(layout: Layout, names: Collection[str]) -> Array:
    """Return the numbers of the columns that hold the named variables."""
    return np.flatnonzero(
        np.repeat([name in names for name in layout.shapes], list(map(math.prod, layout.shapes.values())))
    )


def rounding(coordinates: Layout, transformed: Collection[str], to_values: Batched, from_values: Batched) -> Rounding:
    """Return where the `transformed` variables round to the ends of their ranges."""
    names = [name for name, shape in coordinates.shapes.items() for _ in range(math.prod(shape))]
    return Rounding(lambda x: from_values(to_values(x)), np.array([name in transformed for name in names]), names)


def spread_over_cells(from_values: Batched, cells: Array, values: Array) -> Array:
    """Convert values to coordinates, placing each whole number k somewhere in [k, k + 1), as a draw would lie."""
    x = from_values(values)
    x[:, cells] += np.random.default_rng(0).uniform(0.01, 0.99, (len(x), len(cells)))
    return x


def kept_in_cells(function: Batched, upper: Array, cells: Array) -> Batched:
    """Count the upper end of a discrete variable's range, which rounding may reach, as part of its last cell."""
    if not len(cells):
        return function
    last = np.full(len(upper), np.nan)
    last[cells] = upper[cells]
    return lambda x: function(np.where(x == last, x - 0.5, x))


def with_ancestors(names: Collection[str], parents: Mapping[str, Collection[str]]) -> set[str]:
    """Return the named variables and all that their densities depend on."""
    found = list(names)
    for name in found:
        found += [parent for parent in parents[name] if parent not in found]
    return set(found)


def is_constraint(term: Batched, centre: Array) -> bool:
    """Whether a term of the likelihood is seen to take only the values 0 and -inf."""
    noise = np.random.default_rng(0).standard_normal((len(_TRIAL_SPREADS) * _TRIALS, len(centre)))
    with np.errstate(all="ignore"):
        try:
            values = term(centre + np.repeat(_TRIAL_SPREADS, _TRIALS)[:, None] * noise)
        except (ArithmeticError, ValueError, IndexError):
            return False
    return bool(((values == 0) | (values == -np.inf) | np.isnan(values)).all())


def part_of_prior(
    whole: Joint,
    coordinates: Layout,
    names: Collection[str],
    log_prior: Batched,
    value_and_gradient: Callable[[Array], tuple[Array, Array]] | None,
) -> Joint:
    """Return the model of the named variables alone. The functions take all coordinates, but ignore the others."""
    assert whole.centre is not None
    kept, centre = columns_of(coordinates, names), whole.centre
    layout = Layout({name: shape for name, shape in coordinates.shapes.items() if name in names})

    def filled(x: Array) -> Array:
        points = np.tile(centre, (len(x), 1))
        points[:, kept] = x
        return points

    def both(function: Callable[[Array], tuple[Array, Array]], x: Array) -> tuple[Array, Array]:
        value, gradient = function(filled(x))
        return value, gradient[:, kept]

    def part_of(all_of_it: Rounding) -> Rounding:
        own = [all_of_it.names[column] for column in kept]
        return Rounding(lambda x: all_of_it.round_trip(filled(x))[:, kept], all_of_it.transformed[kept], own)

    def describe(x: Array) -> str:
        return whole.log_prior.describe(filled(x[None])[0])

    return Joint(
        layout=layout,
        lower=whole.lower[kept],
        upper=whole.upper[kept],
        log_prior=Call(lambda x: log_prior(filled(x)), whole.log_prior.label, True, describe),
        log_likelihood=Call(lambda x: np.zeros(len(x)), whole.log_likelihood.label, True, describe),
        centre=centre[kept],
        rounding=whole.rounding and part_of(whole.rounding),
        cells=tuple(axis for axis, column in enumerate(kept) if column in whole.cells),
        abilities=Abilities(value_and_gradient=partial(both, value_and_gradient) if value_and_gradient else None),
        improper=tuple(name for name in whole.improper if name in names),
    )
