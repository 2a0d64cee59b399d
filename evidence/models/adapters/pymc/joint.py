"""A PyMC model as a `Joint`. The coordinates are PyMC's own unconstrained ones, Jacobians included."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from evidence._types import Array, Batched
from evidence.models.abilities import Abilities
from evidence.models.adapters import named_variables
from evidence.models.adapters.pymc import draws, observed
from evidence.models.adapters.pymc.checks import Audit, audit
from evidence.models.adapters.pymc.constants import UNCOMPILED, completed
from evidence.models.adapters.pymc.failures import blaming_pymc
from evidence.models.adapters.pymc.graphs import ancestors, definition
from evidence.models.adapters.pymc.jacobians import jacobian_faults
from evidence.models.adapters.pymc.precision import Widening, in_double, is_rounded
from evidence.models.adapters.pymc.programs import Program, value_and_gradient, with_gradient, without_compiler
from evidence.models.adapters.pymc.supports import support
from evidence.models.calls import Call
from evidence.models.joint import Joint
from evidence.models.layout import Layout
from evidence.reporting import density_messages as say


@dataclass(frozen=True, eq=False)
class _Space:
    """The coordinates, under the names of their variables."""

    variables: list[Any]
    layout: Layout
    centre: Array
    lower: Array
    upper: Array
    cells: Array

    def batched(self, *graphs: Any) -> Batched:
        program = Program(self.variables, graphs, self.layout, self.centre)
        return named_variables.kept_in_cells(program, self.upper, self.cells)

    def with_gradient(self, graph: Any) -> Callable[[Array], tuple[Array, Array]] | None:
        graphs = None if len(self.cells) else with_gradient(graph, self.variables)
        return partial(value_and_gradient, self.batched(*graphs)) if graphs else None


def read(original: Any) -> Joint:
    """Build the two log densities. They are made ready to run when they are first used."""
    with without_compiler():
        model = in_double(original)
        free, found = list(model.free_RVs), audit(model)
        with completed(found.remedied, found.users):
            log_prior, log_likelihood = model.varlogp, model.datalogp
        start = draws.initial_point(model, found.improper)
        space, constrained = _space(model, found, start), model.replace_rvs_by_values(free)
        at_start = pytensor.function(space.variables, constrained, mode=UNCOMPILED)(
            *(start[v.name] for v in space.variables)
        )
        parents = _parents(model)
        doubtful = {*found.doubtful, *found.undrawable}
        sound = [rv for rv in free if not doubtful & named_variables.with_ancestors([rv.name], parents)]
        doubtful.update(draws.undrawable(sound, space.layout.size))
        unchecked = doubtful - set(found.undrawable) | set(found.doubtful)
        faults = found.faults + [fault for rv in found.unusual for fault in jacobian_faults(model, rv, start)]
        if is_rounded(Widening()(log_prior + log_likelihood), space.variables):
            faults.append(say.SINGLE_PRECISION)
        if any(value.dtype in ("float16", "float32") for value in original.value_vars):
            faults.append(say.FLOAT_X)

    layout = _labelled(model, {rv.name: np.shape(value) for rv, value in zip(free, at_start, strict=True)})
    transforms = [model.rvs_to_transforms[rv] for rv in free]
    freed = [rv + 0 if t is None else t.forward(rv, *rv.owner.inputs) for rv, t in zip(free, transforms, strict=True)]
    transformed = {rv.name for rv, transform in zip(free, transforms, strict=True) if transform is not None}
    unconstrain = Program(free, freed, layout, np.concatenate([np.ravel(value) for value in at_start]))
    to_values = space.batched(*constrained)
    from_values = partial(named_variables.spread_over_cells, unconstrain, space.cells)

    def call(graph: Any, label: str, name: str) -> Call:
        return Call(
            space.batched(graph),
            label,
            True,
            lambda x: layout.describe(to_values(x[None])[0]),
            partial(_as_written, original, found, name),
            batched_by_us=True,
        )

    def sample(n: int, rng: np.random.Generator) -> Array:
        with blaming_pymc("draw from the prior"), np.errstate(all="ignore"):
            x = unconstrain(draws.draws(free, n, int(rng.integers(2**31))))
        x[:, space.cells] += rng.random((n, len(space.cells)))
        return np.nan_to_num(x, posinf=700, neginf=-700)

    likelihood = call(log_likelihood, "The PyMC likelihood", "datalogp")
    potentials = [term.name for term in model.potentials]
    notes = list(dict.fromkeys(found.notes))
    if potentials:
        notes.append(say.counted_as_likelihood("Potential", potentials))
    whole = Joint(
        layout=layout,
        lower=space.lower,
        upper=space.upper,
        log_prior=call(log_prior, "The PyMC prior", "varlogp"),
        log_likelihood=likelihood,
        by_value=(None, Call(lambda v: likelihood(from_values(v)).values, likelihood.label, True, layout.describe)),
        to_values=to_values,
        from_values=from_values,
        centre=space.centre,
        sample_prior=None if doubtful else sample,
        normalised=not doubtful,
        cells=tuple(space.cells.tolist()),
        abilities=Abilities(value_and_gradient=space.with_gradient(log_prior + log_likelihood)),
        rows=partial(observed.rows, model),
        rounding=named_variables.rounding(space.layout, transformed, to_values, from_values),
        improper=tuple(found.improper),
        faults=tuple(dict.fromkeys(faults)),
        caveats=tuple(dict.fromkeys(found.caveats)),
        notes=tuple(notes),
    )

    def doubtful_prior(constrained: bool) -> Joint | None:
        with blaming_pymc("compile the prior"), without_compiler(), completed(found.remedied, found.users):
            terms = {name: model.logp([model[name]]) for name in potentials if constrained}
            cuts = [name for name in terms if named_variables.is_constraint(space.batched(terms[name]), space.centre)]
            names = named_variables.with_ancestors([*unchecked, *cuts], parents) - set(cuts)
            if not names:
                return None
            graph = model.logp([rv for rv in free if rv.name in names])
            graph = sum((pt.switch(pt.eq(terms[name], -np.inf), -np.inf, 0.0) for name in cuts), graph)
        return named_variables.part_of_prior(
            whole, space.layout, names, space.batched(graph), space.with_gradient(graph)
        )

    return replace(whole, doubtful_prior=doubtful_prior)


def _as_written(original: Any, found: Audit, name: str) -> dict[str, Any]:
    """Return what a checkpoint knows a density by: its graph in the user's own types."""
    with without_compiler(), completed(found.remedied, found.users):
        return definition(getattr(original, name))


def _space(model: Any, found: Audit, start: dict[str, Array]) -> _Space:
    free = model.free_RVs
    variables = [model.rvs_to_values[rv] for rv in free]
    layout = Layout({rv.name: start[v.name].shape for rv, v in zip(free, variables, strict=True)})
    discrete = {rv.name: layout.shapes[rv.name] for rv in free if not rv.dtype.startswith("float")}
    named_variables.refuse_many_discrete(discrete, "pm.Mixture")
    ends: list[Array] = []
    for rv in free:
        low, high = support(rv, free) if rv.name in discrete else found.ranges.get(rv.name, (-np.inf, np.inf))
        pair = low, high + (rv.name in discrete)
        ends.append(np.array([np.broadcast_to(end, layout.shapes[rv.name]).ravel() for end in pair], float))
    lower, upper = np.hstack(ends)
    centre = np.concatenate([np.ravel(start[v.name]) for v in variables]).astype(float)
    cells = named_variables.columns_of(layout, discrete)
    centre[cells] += 0.5
    return _Space(variables, layout, centre, lower, upper, cells)


def _parents(model: Any) -> dict[str, list[str]]:
    """Name the free variables that each free variable's density, and each potential, depends on directly."""
    free, blockers = set(model.free_RVs), set(model.basic_RVs)
    return {
        term.name: [v.name for v in ancestors(term.owner.inputs if term.owner else (), blockers) if v in free]
        for term in [*model.free_RVs, *model.potentials]
    }


def _labelled(model: Any, shapes: dict[str, tuple[int, ...]]) -> Layout:
    dims = {name: tuple(model.named_vars_to_dims[name]) for name in shapes if name in model.named_vars_to_dims}
    used = {dim for names in dims.values() for dim in names}
    coords = {dim: tuple(map(_plain, labels)) for dim, labels in model.coords.items() if dim in used and labels}
    return Layout(shapes, dims, coords)


def _plain(label: Any) -> str | int | float:
    """Return a label in a form that can be saved."""
    label = label.item() if isinstance(label, np.integer | np.floating) else label
    return label if type(label) in (int, float) else str(label)
