"""Rebuilding a PyMC model and its graphs in 64 bits.

PyTensor keeps the literal 100 in one byte and 0.5 in four, and computes in the type of the operands. So ``100**2``
overflows, and the log gamma of a count has seven digits. Under ``floatX="float32"`` everything has.
"""

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant, Variable
from pytensor.scan.op import Scan

from evidence.models.adapters.pymc.graphs import ancestors, runs_users_code

_WIDER = {
    **dict.fromkeys(["int8", "int16", "int32", "uint8", "uint16", "uint32"], "int64"),
    **dict.fromkeys(["float16", "float32"], "float64"),
}


def in_double(model: Any) -> Any:
    """Return a copy of a model, which shares its data.

    PyMC folds constants while it builds a density, so it would be too late to mend only that.
    """
    inputs = {value: _fresh(value) for value in model.value_vars}
    wide, twin = Widening(inputs), object.__new__(type(model))
    vars(twin).update({name: part for name, part in vars(model).items() if "cache" not in name})
    for name in ("free_RVs", "observed_RVs", "potentials"):
        setattr(twin, name, list(map(wide, getattr(model, name))))
    for name in ("named_vars", "rvs_to_values", "values_to_rvs", "rvs_to_transforms", "rvs_to_initial_values"):
        setattr(twin, name, {wide(key): wide(value) for key, value in getattr(model, name).items()})
    return twin


def is_rounded(graph: Any, inputs: Sequence[Any]) -> bool:
    """Whether something that depends on the `inputs` is still in single precision, as an operation may demand."""
    narrow = [v for v in ancestors([graph]) if getattr(v, "dtype", "") in ("float16", "float32")]
    return bool(set(ancestors(narrow)) & set(inputs))


class Widening:
    """Gives the twin of a variable, with the `given` ones in place of their originals."""

    def __init__(self, given: Mapping[Any, Any] | None = None) -> None:
        self._twins = dict(given or {})

    def __call__(self, output: Any) -> Any:
        """Return the twin. Anything but a variable is its own."""
        if not isinstance(output, Variable):
            return output
        for variable in self._inputs_first(output):
            if (node := variable.owner) is None:
                self._twins[variable] = _leaf(variable)
                continue
            for old, new in zip(node.outputs, _rebuilt(node, [self._twins[v] for v in node.inputs]), strict=True):
                self._twins[old], new.name = new, new.name or old.name
        return self._twins[output]

    def _inputs_first(self, output: Any) -> Iterator[Any]:
        pending = [output]
        while pending:
            variable = pending.pop()
            if variable not in self._twins:
                waiting = [v for v in (variable.owner.inputs if variable.owner else ()) if v not in self._twins]
                if waiting:
                    pending += [variable, *waiting]
                else:
                    yield variable


def _leaf(variable: Any) -> Any:
    wide = _cast(variable)
    if wide is variable or not isinstance(variable, Constant):
        return wide
    return wide.type.make_constant(np.asarray(variable.data, wide.dtype), name=variable.name)


def _is_narrow(variable: Any) -> bool:
    """Whether it is a dense array of a narrow type. An index is no array, and a sparse matrix meets a dense one."""
    is_dense = type(variable.type).__name__ in ("TensorType", "XTensorType")
    return is_dense and variable.dtype in _WIDER


def _cast(variable: Any) -> Any:
    return variable.astype(_WIDER[variable.dtype]) if _is_narrow(variable) else variable


def _fresh(variable: Any) -> Any:
    kind = variable.type.clone(dtype=_WIDER[variable.dtype]) if _is_narrow(variable) else variable.type
    return kind(variable.name)


def _rebuilt(node: Any, inputs: list[Any]) -> list[Any]:
    """Return a node's outputs for wider inputs. An operation that insists on its types gets them back."""
    has_graph = isinstance(node.op, OpFromGraph | Scan)
    if inputs == list(node.inputs) and not has_graph and not any(map(_is_narrow, node.outputs)):
        return list(node.outputs)
    is_random = any("Random" in type(v.type).__name__ for v in inputs)
    if has_graph or is_random or not (runs_users_code(node.op) or type(node.op).__name__ == "ScalarFromTensor"):
        with suppress(TypeError, ValueError, NotImplementedError):
            return _in_wide_types(_with_wide_graph(node.op) if has_graph else node.op, inputs)
    given = [
        new if new.type == old.type else new.astype(old.dtype) for old, new in zip(node.inputs, inputs, strict=True)
    ]
    return list(node.clone_with_new_inputs(given).outputs)


def _in_wide_types(op: Any, inputs: list[Any]) -> list[Any]:
    if narrow := [name for name in ("dtype", "acc_dtype") if getattr(op, name, None) in _WIDER]:
        op = copy.copy(op)
        vars(op).update({name: _WIDER[getattr(op, name)] for name in narrow})
    outputs = list(op.make_node(*map(_cast, inputs)).outputs)
    if not (type(op).__name__.endswith("Elemwise") and _is_narrow(outputs[0])):
        return outputs
    if type(op.scalar_op).__name__ == "Cast":
        return [inputs[0].astype(_WIDER[outputs[0].dtype]).copy()]
    return list(op.make_node(*(v.astype("int64") if v.dtype == "bool" else _cast(v) for v in inputs)).outputs)


def _with_wide_graph(op: Any) -> Any:
    """Return a loop, or a distribution that is made of others, with its inner graph widened."""
    graph = op.fgraph.unfreeze() if hasattr(op.fgraph, "unfreeze") else op.fgraph  # PyTensor 3, or 2
    inputs = {variable: _fresh(variable) for variable in graph.inputs}
    outputs = list(map(_cast, map(Widening(inputs), graph.outputs)))
    if isinstance(op, Scan):
        return Scan(list(inputs.values()), outputs, op.info, op.mode, name=op.name)
    plain, twin = OpFromGraph(list(inputs.values()), outputs, on_unused_input="ignore"), copy.copy(op)
    for name, part in vars(plain).items():
        if name in ("fgraph", "input_types", "output_types", "shared_inputs", "_fn") or "cache" in name:
            setattr(twin, name, part)
    return twin
