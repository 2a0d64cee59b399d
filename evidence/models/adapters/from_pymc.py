"""Reading a PyMC model. The coordinates are PyMC's own unconstrained ones, Jacobians included."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.models.abilities import Abilities
from evidence.models.calls import Call
from evidence.models.joint import Joint
from evidence.models.layout import Layout
from evidence.reporting import density_messages as say

_TRIAL_DRAWS = 100
_LARGEST_JACOBIAN = 200


def joint(model: Any) -> Joint:
    """Compile a PyMC model's two log densities."""
    if not hasattr(model, "free_RVs") or not model.free_RVs:
        raise EvidenceError(f"from_pymc needs a pymc.Model with free variables, not {type(model).__name__}.")
    free = list(model.free_RVs)
    discrete = [rv.name for rv in free if not rv.dtype.startswith("float")]
    if discrete:
        raise EvidenceError(
            f"The parameters {', '.join(discrete)} are discrete. Sum them out, for example with pm.Mixture."
        )
    with _blaming_pymc("compile the model"):
        return _compiled(model, free)


@contextmanager
def _blaming_pymc(task: str) -> Iterator[None]:
    """Report a failure inside PyMC in one line."""
    try:
        yield
    except EvidenceError:
        raise
    except Exception as error:
        raise EvidenceError(f"PyMC could not {task}: {type(error).__name__} ({_first_line(error)}).") from error


def _compiled(model: Any, free: list[Any]) -> Joint:
    import pytensor

    from evidence.models.adapters.pymc_checks import audit
    from evidence.models.adapters.pymc_constants import UNCOMPILED, completed
    from evidence.models.adapters.pymc_graphs import definition
    from evidence.models.adapters.pymc_programs import Program, value_and_gradient, with_gradient, without_compiler

    found = audit(model)
    with completed(found.remedied, found.users):
        log_prior, log_likelihood = model.varlogp, model.datalogp

    value_vars = [model.rvs_to_values[rv] for rv in free]
    transforms = [model.rvs_to_transforms[rv] for rv in free]
    with without_compiler():
        start = _start(model, found.improper)
    inner = Layout({v.name: start[v.name].shape for v in value_vars})
    centre = np.concatenate([np.ravel(start[name]) for name in inner.shapes]).astype(float)
    constrained = model.replace_rvs_by_values(free)
    to_values = Program(value_vars, constrained, inner, centre)
    with without_compiler():
        at_start = pytensor.function(value_vars, constrained, mode=UNCOMPILED)(*(start[n] for n in inner.shapes))
    layout = Layout({rv.name: np.shape(v) for rv, v in zip(free, at_start, strict=True)})
    freed = [rv + 0 if t is None else t.forward(rv, *rv.owner.inputs) for rv, t in zip(free, transforms, strict=True)]
    from_values = Program(free, freed, layout, np.concatenate([np.ravel(v) for v in at_start]))

    def call(graph: Any, label: str) -> Call:
        return Call(
            Program(value_vars, [graph], inner, centre),
            label,
            True,
            lambda x: layout.describe(to_values(x[None])[0]),
            partial(definition, graph),
            batched_by_us=True,
        )

    slopes = with_gradient(log_prior + log_likelihood, value_vars)
    both = slopes and partial(value_and_gradient, Program(value_vars, slopes, inner, centre))

    def sample(n: int, rng: np.random.Generator) -> Array:
        with _blaming_pymc("draw from the prior"), np.errstate(all="ignore"):
            draws = _draws(free, n, int(rng.integers(2**31)))
            return np.nan_to_num(from_values(draws), posinf=700, neginf=-700)

    ranges = [found.ranges.get(rv.name, (-np.inf, np.inf)) for rv in free]
    lower, upper = np.repeat(ranges, [start[v.name].size for v in value_vars], axis=0).T
    trusted = found.trusted and _can_draw(free)
    faults = found.faults + [fault for rv in found.unusual for fault in _jacobian_faults(model, rv, start)]
    likelihood = call(log_likelihood, "The PyMC likelihood")
    return Joint(
        layout=layout,
        lower=lower,
        upper=upper,
        log_prior=call(log_prior, "The PyMC prior"),
        log_likelihood=likelihood,
        by_value=(
            None,
            Call(lambda values: likelihood(from_values(values)).values, likelihood.label, True, layout.describe),
        ),
        to_values=to_values,
        from_values=from_values,
        centre=centre,
        abilities=Abilities(value_and_gradient=both or None),
        sample_prior=sample if trusted else None,
        normalised=trusted,
        improper=tuple(found.improper),
        faults=tuple(dict.fromkeys(faults)),
        caveats=tuple(dict.fromkeys(found.caveats)),
        notes=tuple(dict.fromkeys(found.notes)),
    )


def _first_line(error: Exception) -> str:
    """Return the cause of a failure. PyTensor's messages go on to print whole graphs."""
    return str(error).strip().partition("\n")[0][:300].rstrip(".")


def _start(model: Any, improper: list[str]) -> dict[str, Array]:
    """Return PyMC's initial point. For a series it may draw the first value, which a flat start does not allow."""
    from pymc.initial_point import make_initial_point_fn
    from pymc.pytensorf import constant_fold

    unset = [model[name] for name in improper if model.rvs_to_initial_values[model[name]] is None]
    ones = {rv: np.ones(constant_fold(tuple(rv.shape))) for rv in unset if model.rvs_to_transforms[rv] is None}
    return dict(make_initial_point_fn(model=model, overrides=ones, return_transformed=True)(0))


def _can_draw(free: list[Any]) -> bool:
    """Whether PyMC draws from the prior. If not, it may allow impossible arguments, at which its mass is lost."""
    import pymc

    from evidence.models.adapters.pymc_constants import UNCOMPILED

    try:
        with np.errstate(all="ignore"):
            pymc.draw(free, draws=_TRIAL_DRAWS, random_seed=0, mode=UNCOMPILED)
    except Exception:  # NumPy, SciPy and PyMC each raise their own
        return False
    return True


def _draws(free: list[Any], n: int, seed: int) -> Array:
    """Draw from the prior, a row at a time. The draws only shape the map, so one that fails may be left out."""
    import pymc

    draw = pymc.pytensorf.compile([], free, random_seed=seed)
    generators, rows = pymc.pytensorf.find_rng_nodes(free), []
    for attempt in range(1, 10 * n + 1):
        try:
            rows.append(np.concatenate([np.ravel(value) for value in draw()]))
        except (ValueError, ArithmeticError):
            if attempt == 10 * n:
                raise
            pymc.pytensorf.reseed_rngs(generators, seed + attempt)  # or the same draw would come again
        if len(rows) == n:
            break
    return np.resize(rows, (n, len(rows[0])))


def _jacobian_faults(model: Any, rv: Any, start: dict[str, Array]) -> list[str]:
    """Compare a transform's stated Jacobian with finite differences. The prior's integral might not show the error."""
    import pytensor

    from evidence.models.adapters.pymc_constants import UNCOMPILED

    transform, value = model.rvs_to_transforms[rv], model.rvs_to_values[rv]
    centre = start[value.name]
    if not 0 < centre.size <= _LARGEST_JACOBIAN:
        return []
    graphs = [transform.backward(value, *rv.owner.inputs), transform.log_jac_det(value, *rv.owner.inputs).sum()]
    function = pytensor.function(
        model.value_vars,
        model.replace_rvs_by_values(graphs),
        mode=UNCOMPILED,
        on_unused_input="ignore",
    )

    def at(x: Array) -> list[Array]:
        point = start | {value.name: x.reshape(centre.shape).astype(centre.dtype)}
        return list(function(*(point[v.name] for v in model.value_vars)))

    for x in centre.ravel() + 0.5 * np.sin(np.outer([1, 2, 4], np.arange(1, centre.size + 1))):
        steps = np.diag(np.finfo(centre.dtype).eps ** (1 / 3) * (1 + np.abs(x)))
        with np.errstate(all="ignore"):
            slopes = np.array([np.ravel(at(x + h)[0] - at(x - h)[0]) / (2 * h.sum()) for h in steps])
            # Onto a surface, the Jacobian depends on a convention for its area.
            gap = at(x)[1] - np.linalg.slogdet(slopes)[1] if slopes.shape[0] == slopes.shape[1] else 0.0
        if 0.01 < abs(gap) < np.inf:
            return [say.WRONG_JACOBIAN.format(name=rv.name, gap=gap)]
    return []
