"""Running a JAX function in 64 bits, whatever the types of its arrays.

Double precision only allows them. An int32 count still becomes a float32 in ``gammaln``, and an int8 still overflows.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

_WIDER: dict[Any, Any] = {
    **dict.fromkeys(map(np.dtype, ["int8", "int16", "int32", "uint8", "uint16"]), np.dtype("int64")),
    **dict.fromkeys(map(np.dtype, [jnp.bfloat16, "float16", "float32"]), np.dtype("float64")),
}  # uint32 is the type of random keys
_GROWING, _GROWING_FAST = {"add", "sub", "neg"}, {"mul", "integer_pow", "square", "dot_general"}
_TYPES = ("dtype", "new_dtype", "preferred_element_type", "index_dtype")
_INSISTING = {"pure_callback", "io_callback", "ffi_call", "bitcast_convert_type"}  # on the types that they were given
_CALLS = {"custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr", "remat2": "jaxpr", "checkpoint": "jaxpr"}


def widened(array: Any) -> Any:
    """Return a NumPy or JAX array in 64 bits. Anything else comes back as it is."""
    wide = _WIDER.get(array.dtype) if isinstance(array, np.ndarray | np.generic | jax.Array) else None
    return array if wide is None else array.astype(wide)


def loses_digits(jaxpr: Any) -> bool:
    """Whether a program computes a narrow float, or a narrow integer that may overflow."""
    for name, dtype in _results(jaxpr):
        if dtype in _WIDER:
            overflows = name in _GROWING_FAST or (name in _GROWING and dtype.itemsize < 4)
            if overflows or _WIDER[dtype].kind == "f":
                return True
    return False


def stays_rounded(jaxpr: Any) -> bool:
    """Whether a program that was run `in_double` still has a narrow float."""
    return any(dtype in _WIDER and _WIDER[dtype].kind == "f" for _, dtype in _results(jaxpr))


def in_double(closed: Any, *arguments: Any) -> list[Any]:
    """Evaluate a traced program with every narrow type widened."""
    jaxpr = getattr(closed, "jaxpr", closed)
    given = [*getattr(closed, "consts", ()), *arguments]
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True))

    def read(variable: Any) -> Any:
        value = variable.val if isinstance(variable, Literal) else values[variable]
        return jnp.asarray(value, _WIDER[variable.aval.dtype]) if variable.aval.dtype in _WIDER else value

    for equation in jaxpr.eqns:
        values.update(zip(equation.outvars, _applied(jaxpr, equation, list(map(read, equation.invars))), strict=True))
    return list(map(read, jaxpr.outvars))


def _applied(jaxpr: Any, equation: Any, inputs: list[Any]) -> list[Any]:
    name, options = equation.primitive.name, dict(equation.params)
    if not _has_narrow_types(equation):
        variables = [variable for variable in equation.invars if not isinstance(variable, Literal)]
        alone = jaxpr.replace(constvars=[], invars=variables, outvars=equation.outvars, eqns=[equation])
        given = [value for value, v in zip(inputs, equation.invars, strict=True) if not isinstance(v, Literal)]
        return list(jax.core.eval_jaxpr(alone, [], *given))
    if name in _CALLS:  # their own rules for derivatives are of the narrow types
        return in_double(options[_CALLS[name]], *inputs)
    if name in _INSISTING:
        inputs = [jnp.asarray(value, v.aval.dtype) for value, v in zip(inputs, equation.invars, strict=True)]
    elif name.startswith("scatter"):  # it builds its own update for the types that it is given
        kind = name.removeprefix("scatter").replace("-", "_")
        kept = {key: options[key] for key in ("indices_are_sorted", "unique_indices", "mode")}
        return [getattr(jax.lax, f"scatter{kind}")(*inputs, options["dimension_numbers"], **kept)]
    else:
        options = {key: _option(key, value) for key, value in options.items()}
    if name == "cond":
        inputs[0] = inputs[0].astype("int32")
    results = equation.primitive.bind(*inputs, **options)
    return list(results) if equation.primitive.multiple_results else [results]


def _has_narrow_types(equation: Any) -> bool:
    types = [getattr(variable.aval, "dtype", None) for variable in (*equation.invars, *equation.outvars)]
    types += [dtype for inner in _inner_programs(equation) for _, dtype in _results(inner)]
    return any(dtype in _WIDER for dtype in types)


def _option(key: str, value: Any) -> Any:
    if isinstance(value, ClosedJaxpr):
        shapes = [jax.ShapeDtypeStruct(aval.shape, _WIDER.get(aval.dtype, aval.dtype)) for aval in value.in_avals]
        return jax.make_jaxpr(partial(in_double, value))(*shapes)
    if isinstance(value, tuple) and any(isinstance(part, ClosedJaxpr) for part in value):
        parts = [_option(key, part) for part in value]  # the branches of a cond, or the programs of a linear solve
        return tuple(parts) if type(value) is tuple else type(value)(*parts)
    return _WIDER.get(value, value) if key in _TYPES else value


def _results(jaxpr: Any) -> Iterator[tuple[str, Any]]:
    """Yield each operation's name with the type of each of its results, inside loops and calls too."""
    for equation in jaxpr.eqns:
        yield from ((equation.primitive.name, getattr(v.aval, "dtype", None)) for v in equation.outvars)
        for inner in _inner_programs(equation):
            yield from _results(inner)


def _inner_programs(equation: Any) -> Iterator[Any]:
    for option in equation.params.values():
        for part in option if isinstance(option, tuple) else (option,):
            if isinstance(part, ClosedJaxpr | Jaxpr):
                yield getattr(part, "jaxpr", part)


def wide_form(function: Callable[[Any], Any], example: Any) -> Callable[[Any], Any]:
    """Return a function of one array, with one result, that is computed `in_double`."""
    closed = jax.make_jaxpr(function)(example)
    return lambda x: in_double(closed, x)[0]
