"""Turning a PyTensor graph of one point into NumPy calls on many. Nothing is compiled, so a cold cache costs nothing.

The graph is run once on a few points by PyTensor's own operations. What does not depend on the point is kept as a
constant. Each other node gets its batched form if that gives the same values, and otherwise a loop over the points.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.graph.basic import Constant
from pytensor.graph.fg import FunctionGraph
from scipy import sparse

from evidence._types import Array
from evidence.models.adapters.pymc import matrices, rules
from evidence.models.adapters.pymc.graphs import runs_users_code
from evidence.models.adapters.pymc.rules import Case, Step

_RULES = rules.RULES | matrices.RULES
_BROADCASTING = {*matrices.RULES, "AllocDiag"}  # rules that also hold for stacks of their arguments
_CACHED_NUMBERS = 2**16  # in the widest array of a chunk, so that it stays in the processor's cache
_MOST_NUMBERS = 2**22  # in any array
_LARGE_MATRIX, _ROWS_FOR_A_MATRIX = 2**16, 256  # the BLAS is at full speed only with many right-hand sides


class Unbatchable(Exception):
    """The graph is better left to PyTensor's compiler."""


@dataclass(frozen=True)
class Trace:
    """A list of NumPy calls on numbered slots. It keeps no state, so threads may share it."""

    slots: list[Any]  # the constants are filled in; the inputs come first
    steps: list[tuple[Step, list[int], list[int], list[int]]]  # a function, and the slots it reads, fills and frees
    results: list[tuple[int, bool]]  # a slot, and whether it varies
    chunk: int  # the most points to take at once

    def __call__(self, inputs: Sequence[Array]) -> list[Array]:
        """Return the outputs. They and the inputs have a leading axis of points."""
        slots, n = [*inputs, *self.slots[len(inputs) :]], len(inputs[0])
        for function, read, filled, freed in self.steps:
            result = function(*[slots[slot] for slot in read])
            if len(filled) == 1:
                slots[filled[0]] = result
            else:
                for slot, value in zip(filled, result, strict=True):
                    slots[slot] = value
            for slot in freed:
                slots[slot] = None
        return [
            slots[s] if varies else np.broadcast_to(slots[s], (n, *np.shape(slots[s]))) for s, varies in self.results
        ]


def traced(graph: FunctionGraph, examples: Sequence[Array], data: Sequence[Any]) -> Trace:
    """Trace `graph`, whose inputs are the variables, of which `examples` holds a few points, and then the data."""
    values = dict(zip(graph.inputs, [*examples, *data], strict=True))
    varying, calls = set(graph.inputs[: len(examples)]), []
    for node in graph.toposort():
        arguments = [v.data if isinstance(v, Constant) else values[v] for v in node.inputs]
        values |= zip(node.inputs, arguments, strict=True)
        varies = [v in varying for v in node.inputs]
        name = type(node.op).__name__
        if name == "Scan" or runs_users_code(node.op) or any("Random" in type(v.type).__name__ for v in node.inputs):
            raise Unbatchable
        fills = type(getattr(node.op, "scalar_op", None)).__name__ == "Second" and not varies[1]
        if not any(varies) or name in ("Shape", "Shape_i") or fills:
            results = _performed(node, _at(0, arguments, varies))
        else:
            step, results = _batched(node, arguments, varies)
            calls.append((step, node))
            varying.update(node.outputs)
        values |= zip(node.outputs, results, strict=True)
    values |= {v: v.data for v in graph.outputs if isinstance(v, Constant)}
    return _assembled(graph, calls, values, varying)


def _assembled(graph: FunctionGraph, calls: list[tuple[Step, Any]], values: dict[Any, Any], varying: set[Any]) -> Trace:
    numbers = {variable: number for number, variable in enumerate(values)}
    needed, steps, matrix = set(graph.outputs), [], 0
    for step, node in reversed(calls):
        # Some were wanted only for their shape. But a loop must still run, to see that the shape stays the same.
        if needed.intersection(node.outputs) or getattr(step, "__name__", "") == "looped":
            freed = set(node.inputs) - needed
            needed |= freed
            read, filled, last = ([numbers[v] for v in part] for part in (node.inputs, node.outputs, freed))
            steps.append((step, read, filled, last))
            if type(getattr(node.op, "core_op", node.op)).__name__ in matrices.RULES:
                matrix = max([matrix, *(np.size(values[v]) for v in node.inputs if v not in varying)])
    widest = max([1, *(np.size(values[v][0]) for v in varying & needed)])
    chunk = max(_CACHED_NUMBERS // widest, _ROWS_FOR_A_MATRIX if matrix > _LARGE_MATRIX else 8)
    return Trace(
        [value if v in needed and v not in varying else None for v, value in values.items()],
        steps[::-1],
        [(numbers[v], v in varying) for v in graph.outputs],
        max(1, min(chunk, _MOST_NUMBERS // widest)),
    )


def _at(row: int, arguments: Sequence[Any], varies: list[bool]) -> list[Any]:
    return [a[row, ...] if batched else a for a, batched in zip(arguments, varies, strict=True)]


def _performed(node: Any, arguments: list[Any]) -> list[Any]:
    """Run PyTensor's own Python form of an operation."""
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    for at, (variable, value) in enumerate(zip(node.inputs, arguments, strict=True)):
        if isinstance(value, np.ndarray):
            value = value.astype(variable.dtype, copy=False)
            arguments[at] = value[()] if type(variable.type).__name__ == "ScalarType" else value
    node.op.perform(node, arguments, storage)
    return [cell[0] for cell in storage]


def _batched(node: Any, arguments: list[Any], varies: list[bool]) -> tuple[Step, list[Array]]:
    """Return a node's batched form, and its values at the examples."""
    shapes: list[tuple[int, ...]] = []

    def looped(*arguments: Any) -> Any:
        n = len(arguments[varies.index(True)])
        columns = list(zip(*(_performed(node, _at(row, arguments, varies)) for row in range(n)), strict=True))
        shapes.extend([] if shapes else [np.shape(column[0]) for column in columns])
        for column, shape in zip(columns, shapes, strict=True):
            if sparse.issparse(column[0]) or any(np.shape(value) != shape for value in column):
                raise Unbatchable  # shapes were taken for constants
        return np.array(columns[0]) if len(columns) == 1 else [np.array(column) for column in columns]

    def listed(result: Any) -> list[Array]:
        return [result] if len(node.outputs) == 1 else result

    expected = listed(looped(*arguments))
    case = Case(node, _at(0, arguments, varies), varies, shapes[0])
    name = type(case.op).__name__
    with suppress(Exception):  # the rule does not know this variant
        step = _RULES[name](case) if case.op is node.op or name in _BROADCASTING else None
        if step is not None:
            found = listed(step(*arguments))
            if all(_agree(*pair) for pair in zip(found, expected, strict=True)):
                return step, found
    if name == "Elemwise":  # its Python form goes element by element
        raise Unbatchable
    return looped, expected


def _agree(found: Array, expected: Array) -> bool:
    if found.shape != expected.shape or found.dtype.kind != expected.dtype.kind:
        return False
    precision = np.sqrt(np.finfo(expected.dtype).eps) if expected.dtype.kind == "f" else 0.0
    size = np.abs(expected[np.isfinite(expected)]).max(initial=1.0) if precision else 0.0
    return np.allclose(found, expected, rtol=0, atol=precision * size, equal_nan=True)
