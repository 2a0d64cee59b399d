"""Reading a PyMC model. The coordinates are PyMC's own unconstrained ones, Jacobians included."""

import threading
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.models.calls import Call
from evidence.models.joint import Joint
from evidence.models.layout import Layout

# Priors that are improper, or whose constant PyMC may leave out. These are integrated, not trusted.
_SUSPECT = ("flat", "lkj", "car", "custom", "density", "wishart", "censored")
_turn = threading.Lock()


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
    import pymc
    import pytensor

    def compiled(inputs: list[Any], outputs: Any) -> Callable[..., Any]:
        return pymc.pytensorf.compile(inputs, outputs, on_unused_input="ignore", random_seed=0)

    value_vars = [model.rvs_to_values[rv] for rv in free]
    transforms = [model.rvs_to_transforms[rv] for rv in free]
    start = model.initial_point(random_seed=0)
    inner = Layout({v.name: start[v.name].shape for v in value_vars})
    constrain = compiled(value_vars, model.replace_rvs_by_values(free))
    layout = Layout(
        {rv.name: np.shape(v) for rv, v in zip(free, constrain(*(start[n] for n in inner.shapes)), strict=True)}
    )
    freed = [rv + 0 if t is None else t.forward(rv, *rv.owner.inputs) for rv, t in zip(free, transforms, strict=True)]
    unconstrain = pytensor.function(free, freed, on_unused_input="ignore")

    def convert(function: Callable[..., Any], source: Layout) -> Callable[[Array], Array]:
        return lambda x: np.array(
            [np.concatenate([np.ravel(v) for v in function(*source.split(row).values())]) for row in x]
        )

    to_values, from_values = convert(constrain, inner), convert(unconstrain, layout)

    def call(graph: Any, label: str) -> Call:
        function = compiled(value_vars, graph)
        return Call(
            lambda x: _in_turn(function, inner.split(x).values()),
            label,
            False,
            lambda x: layout.describe(to_values(x[None])[0]),
        )

    def sample(n: int, rng: np.random.Generator) -> Array:
        draws = pymc.draw(free, draws=n, random_seed=int(rng.integers(2**31)))
        with np.errstate(all="ignore"):
            return np.nan_to_num(
                from_values(np.hstack([np.reshape(d, (n, -1)) for d in draws])), posinf=700, neginf=-700
            )

    # An angle's transform wraps around, so its coordinate must be kept to one turn.
    limit = np.concatenate(
        [
            np.full(start[v.name].size, np.pi if getattr(t, "name", "") == "circular" else np.inf)
            for v, t in zip(value_vars, transforms, strict=True)
        ]
    )
    trusted = all(_is_plain(rv, t) for rv, t in zip(free, transforms, strict=True))
    likelihood = call(model.datalogp, "The PyMC likelihood")
    return Joint(
        layout=layout,
        lower=-limit,
        upper=limit,
        log_prior=call(model.varlogp, "The PyMC prior"),
        log_likelihood=likelihood,
        by_value=(
            None,
            Call(lambda values: likelihood(from_values(values)).values, likelihood.label, True, layout.describe),
        ),
        to_values=to_values,
        from_values=from_values,
        centre=np.concatenate([np.ravel(start[name]) for name in inner.shapes]).astype(float),
        sample_prior=sample if trusted else None,
        normalised=trusted,
    )


def _in_turn(function: Callable[..., Any], arguments: Iterable[Array]) -> float:
    """Call a compiled function. It keeps its arguments in storage of its own, so threads must not overlap."""
    with _turn:
        return float(function(*arguments))


def _is_plain(rv: Any, transform: Any) -> bool:
    """Whether the prior is proper and normalised. A transform of the user's, such as ordered, may cut it."""
    from pymc.distributions.transforms import _default_transform

    def signature(t: Any) -> tuple[type, Any, Any]:
        # An interval's bounds come from a closure, which is made anew each time but keeps its code and indices.
        limits = getattr(t, "args_fn", None)
        cells = [repr(cell.cell_contents) for cell in getattr(limits, "__closure__", None) or ()]
        return type(t), getattr(limits, "__code__", None), cells

    same = transform is None or signature(transform) == signature(_default_transform(rv.owner.op, rv))
    return same and not any(word in type(rv.owner.op).__name__.lower() for word in _SUSPECT)
