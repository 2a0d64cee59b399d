"""PyTensor graphs as functions of many points, made ready on first use and again when their data change."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc
import pytensor
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.rewriting.utils import rewrite_graph

from evidence._types import Array, Batched
from evidence.models.adapters.named_variables import first_line
from evidence.models.adapters.pymc.graphs import ancestors
from evidence.models.adapters.pymc.precision import Widening
from evidence.models.adapters.pymc.tracing import Trace, Unbatchable, traced
from evidence.models.layout import Layout

_LARGEST_COMPARED = 2**16  # larger data are taken to be unchanged while they are the same object
_STABLE = ("canonicalize", "stabilize", "local_check_parameter_to_ninf_switch")
_turn = threading.RLock()  # PyTensor's settings are global, and a compiled function has storage of its own


@contextmanager
def without_compiler() -> Iterator[None]:
    """Build graphs in double precision; and fold constants without a C compiler, which takes a second an operation."""
    with (
        _turn,
        pytensor.config.change_flags(cxx="", floatX="float64"),
        np.errstate(all="ignore"),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


@node_rewriter([OpFromGraph])
def _inline(graph: FunctionGraph, node: Any) -> Any:
    inner, given = node.op.fgraph, dict(zip(node.op.fgraph.inputs, node.inputs, strict=True))
    return inner.bind(given) if hasattr(inner, "bind") else clone_replace(inner.outputs, given)  # PyTensor 3, or 2


def with_gradient(total: Any, variables: Sequence[Any]) -> list[Any] | None:
    """Return a log density and its gradients, or None if some operation has none."""
    with without_compiler():
        try:
            stable = pymc.pytensorf.rewrite_pregrad(clone_replace(Widening()(total)))  # it works in place
            gradients: Any = pytensor.grad(stable, variables, disconnected_inputs="ignore")
            return [stable, *gradients]
        except Exception:  # an operation of the user's may say so in any way
            return None


class Program:
    """Takes rows of the inputs' elements, side by side, and returns rows of the outputs' elements.

    An integer input takes the floor of its column. `centre` is a row near which the graph can be evaluated.
    """

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any], layout: Layout, centre: Array) -> None:
        self._inputs, self._outputs, self._layout, self._centre = list(inputs), list(outputs), layout, centre
        self._data = [v for v in ancestors(outputs) if isinstance(v, SharedVariable)]
        self._graph: FunctionGraph | None = None
        self._ready: tuple[list[tuple[Any, Any]], Trace | None] | None = None
        self._compiled: Callable[..., Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Program, (self._inputs, self._outputs, self._layout, self._centre)

    def __call__(self, x: Array) -> Array:
        """Evaluate each row."""
        if not len(x):
            return self(self._centre[None])[:0]
        if (trace := self.trace()) is not None:
            try:
                return self._in_chunks(trace, x)
            except Unbatchable:
                pass
        return self._one_by_one(x)

    def trace(self) -> Trace | None:
        """Return the batched form for the present data, if there is one."""
        ready = self._ready
        if ready is None or (ready[1] is not None and not all(map(_is_unchanged, self._data, ready[0]))):
            with without_compiler():
                data = [variable.get_value(borrow=True) for variable in self._data]
                ready = self._ready = [(value, _copy(value)) for value in data], self._traced(data)
        return ready[1]

    def _traced(self, data: list[Any]) -> Trace | None:
        shifts = 0.1 * np.sin(np.outer([0, 1, 2], np.arange(1, len(self._centre) + 1)))
        try:
            self._graph = self._graph or self._rewritten()
            return traced(self._graph, self._split(self._centre + shifts), data)
        except Exception:  # PyTensor then has its own say on each point
            return None

    def _rewritten(self) -> FunctionGraph:
        graph = FunctionGraph(*self._from_stand_ins([*self._inputs, *self._data]), clone=True)
        in2out(_inline, ignore_newtrees=False).rewrite(graph)
        # To ask for a rewrite before it is registered keeps it from ever being registered.
        named = ("lower_xtensor",) if "pytensor.xtensor" in sys.modules else ()
        rewrite_graph(graph, include=(*named, *_STABLE))
        return graph

    def _from_stand_ins(self, variables: list[Any]) -> tuple[list[Any], list[Any]]:
        """Return stand-ins, which let a graph start from random variables, and the outputs from them in 64 bits."""
        fresh = {variable: variable.type() for variable in variables}
        return list(fresh.values()), list(map(Widening(), clone_replace(self._outputs, fresh)))

    def _split(self, x: Array) -> list[Array]:
        parts = zip(self._inputs, self._layout.split(x).values(), strict=True)
        return [part if v.dtype.startswith("float") else np.floor(part).astype(v.dtype) for v, part in parts]

    def _in_chunks(self, trace: Trace, x: Array) -> Array:
        result = np.empty(0)
        for start in range(0, len(x), trace.chunk):
            rows = x[start : start + trace.chunk]
            part = np.concatenate([output.reshape(len(rows), -1) for output in trace(self._split(rows))], axis=1)
            result = result if start else np.empty((len(x), part.shape[1]))
            result[start : start + len(rows)] = part
        return result

    def _one_by_one(self, x: Array) -> Array:
        parts = [part.astype(v.dtype) for v, part in zip(self._inputs, self._split(x), strict=True)]
        with _turn:
            try:
                function = self._compiled = self._compiled or self._compile()
                rows = [[np.ravel(v) for v in function(*(part[i, ...] for part in parts))] for i in range(len(x))]
            except Exception as error:
                error.args = (first_line(error),)
                raise
        return np.array([np.concatenate(row) for row in rows], float)

    def _compile(self) -> Callable[..., Any]:
        with pytensor.config.change_flags(floatX="float64"):
            inputs, outputs = self._from_stand_ins(self._inputs)
            function = pymc.pytensorf.compile(inputs, outputs, on_unused_input="ignore", random_seed=0)
        function.trust_input = True
        return function


def _copy(value: Any) -> Array | None:
    return value.copy() if isinstance(value, np.ndarray) and value.size <= _LARGEST_COMPARED else None


def _is_unchanged(variable: Any, seen: tuple[Any, Array | None]) -> bool:
    value, copy = seen
    return variable.get_value(borrow=True) is value and (copy is None or copy.tobytes() == value.tobytes())


def value_and_gradient(program: Batched, x: Array) -> tuple[Array, Array]:
    """Run a program made from `with_gradient`. A point at which it fails gets NaN."""
    result, pending = np.full((len(x), 1 + x.shape[1]), np.nan), [(0, len(x))]
    with np.errstate(all="ignore"):
        while pending:
            start, stop = pending.pop()
            try:
                result[start:stop] = program(np.asarray(x[start:stop], float))
            except Exception:  # the densities themselves report it, if the point matters
                middle = (start + stop) // 2
                pending += [(start, middle), (middle, stop)] if stop - start > 1 else []
    return result[:, 0], result[:, 1:]
