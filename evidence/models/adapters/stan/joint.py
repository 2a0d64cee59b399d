"""Stan programs, through BridgeStan or anything with its methods. The coordinates are Stan's unconstrained ones."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.models.abilities import Abilities
from evidence.models.adapters.from_log_density import undivided
from evidence.models.adapters.stan.program import Program
from evidence.models.calls import Call
from evidence.models.joint import Joint
from evidence.models.layout import Layout
from evidence.models.rounding import Rounding
from evidence.reporting import model_messages as say

_METHODS = ("param_unc_num", "param_names", "param_constrain", "log_density")
_ELEMENT = re.compile(r"(.+?)((?:\.\d+)*)")
_PRINTED = 1e-4  # CmdStan writes six digits, and Stan wants a simplex to sum to one in eight


def joint(model: Any) -> Joint:
    """Check and assemble a model from a compiled Stan program with its data."""
    missing = [name for name in _METHODS if not callable(getattr(model, name, None))]
    if missing or isinstance(model, type):
        raise EvidenceError(
            f"from_stan takes a bridgestan.StanModel, as in StanModel('model.stan', data), not {type(model).__name__}"
            f"{f', which has no {missing[0]}' if missing else ''}. PyStan's and CmdStanPy's densities lack constants."
        )
    dim = int(model.param_unc_num())
    if not dim:
        raise EvidenceError("The Stan program has no parameters, so its log density is its log evidence.")
    program = Program(model)
    parameters = _Parameters(program, *_arranged(list(model.param_names())))
    density = Call(program.log_density, "Stan's log_density", False, parameters.describe, program.definition)
    has_gradient = callable(getattr(model, "log_density_gradient", None))
    return replace(
        undivided(density, parameters.layout, np.full(dim, -np.inf), np.full(dim, np.inf)),
        by_value=(None, density),
        to_values=parameters.to_values,
        from_values=parameters.from_values,
        abilities=Abilities(gradient=program.gradient, value_and_gradient=program.value_and_gradient)
        if has_gradient
        else Abilities(),
        rounding=Rounding(parameters.round_trip, np.ones(dim, bool), [None] * dim)
        if callable(getattr(model, "param_unconstrain", None))
        else None,
        faults=(say.STAN_WITHOUT_SOURCE,) if program.in_doubt else (),
        caveats=(say.STAN_DROPS_CONSTANTS,) if program.propto else (),
        notes=(say.STAN,),
    )


@dataclass(frozen=True, eq=False)
class _Parameters:
    """Stan's constrained values, in NumPy's order. `order` gives Stan's position of each of our columns."""

    program: Program
    layout: Layout
    order: Array

    def to_values(self, x: Array) -> Array:
        values = np.full((len(x), len(self.order)), np.nan)
        for row, point in enumerate(x):
            if (found := self.program.ask("param_constrain", point)) is not None:
                values[row] = np.asarray(found)[self.order]
        return values

    def from_values(self, values: Array) -> Array:
        """Leave out the few draws that rounding has put on or past a limit: draws only shape the map."""
        x = self._unconstrained(values)
        if (rejected := np.isnan(x).any(axis=1)).any():
            x[rejected] = self._unconstrained(self._with_exact_sums(values)[rejected])
        usable = np.isfinite(x).all(axis=1)
        if usable.mean() < 0.9:
            raise EvidenceError(
                "Stan's param_unconstrain rejects the draws. Give them in the parameters' own units, with all "
                "their digits (sig_figs=18), or leave out draws=."
            )
        return x[usable]

    def describe(self, x: Array) -> str:
        return self.layout.describe(self.to_values(x[None])[0])

    def round_trip(self, x: Array) -> Array:
        return self._unconstrained(self.to_values(x))

    def _unconstrained(self, values: Array) -> Array:
        x = np.full((len(values), self.program.dim), np.nan)
        for row, point in enumerate(values[:, np.argsort(self.order)]):
            if np.isfinite(point).all() and (found := self.program.ask("param_unconstrain", point)) is not None:
                x[row] = found
        return x

    def _with_exact_sums(self, values: Array) -> Array:
        """Restore what holds in every draw up to its printed digits: a sum of one or of zero, or a length of one."""
        parts = []
        for part in self.layout.split(values).values():
            for axis in range(max(1, part.ndim - 2), part.ndim):  # a vector's, or a matrix's two
                total, length = part.sum(axis, keepdims=True), np.linalg.norm(part, axis=axis, keepdims=True)
                if np.all(np.abs(total - 1) < _PRINTED):
                    part = part / total
                elif np.all(np.abs(total) < _PRINTED * length):
                    part = part - total / part.shape[axis]
                elif np.all(np.abs(length - 1) < _PRINTED):
                    part = part / length
            parts.append(part.reshape(len(values), -1))
        return np.hstack(parts)


def _arranged(names: list[str]) -> tuple[Layout, Array]:
    """Gather names such as ``a.1.2`` into arrays. Stan lists the first index fastest, and NumPy the last."""
    elements: dict[str, dict[tuple[int, ...], int]] = {}
    for position, name in enumerate(names):
        match = _ELEMENT.fullmatch(name)
        base, suffix = match.groups() if match else (name, "")
        elements.setdefault(base, {})[tuple(int(i) - 1 for i in suffix.split(".")[1:])] = position
    shapes: dict[str, tuple[int, ...]] = {}
    order: list[int] = []
    for base, positions in elements.items():
        shape = tuple(max(indices) + 1 for indices in zip(*positions, strict=False))
        if math.prod(shape) == len(positions) and all(index in positions for index in np.ndindex(*shape)):
            shapes[base] = shape
            order += [positions[index] for index in np.ndindex(*shape)]
        else:
            shapes |= {names[position]: () for position in positions.values()}
            order += positions.values()
    return Layout(shapes), np.array(order)
