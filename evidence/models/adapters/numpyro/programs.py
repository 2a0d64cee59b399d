"""JAX functions of one point as functions of many, in double precision whatever the user's settings are."""

import math
import pickle
import threading
import types
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np

from evidence._types import Array
from evidence.models.adapters.numpyro.precision import wide_form

_FEW = 16  # rows of the smaller batch. Each size is compiled once, in some tenths of a second
_MANY, _MOST_NUMBERS = 256, 2**19  # rows of the larger one, and numbers in its widest array
RARE_ROWS = 128  # the most for a function that is rarely called
_turn = threading.RLock()  # NumPyro's stack of handlers is global


def doubled() -> Any:
    """Return a context in which this thread alone computes in double precision."""
    return jax.enable_x64(True)


@contextmanager
def tracing() -> Iterator[None]:
    """Enter the state in which the user's function may run."""
    with _turn, doubled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Out-of-support values")  # they get zero density
        yield


def _copied(array: Any) -> Any:
    """Copy an array. One made under JAX's default settings is single, and would round a parameter written into it."""
    if isinstance(array, np.generic):
        return array
    if jnp.issubdtype(array.dtype, jnp.floating):
        return array.astype(float)
    return array.copy() if isinstance(array, np.ndarray) else array


def snapshot(thing: Any, convert: Callable[[Any], Any] = _copied, depth: int = 3) -> Any:
    """Convert the arrays in `thing`, or those that a function refers to."""

    def copied(leaf: Any) -> Any:
        if type(leaf) is np.ndarray or isinstance(leaf, jax.Array | np.generic):
            return convert(leaf)
        if isinstance(leaf, types.FunctionType) and depth and "-packages" not in leaf.__code__.co_filename:
            return _with_copies(leaf, convert, depth - 1)
        if type(leaf) in (dict, list, tuple):
            items = list(leaf.values() if isinstance(leaf, dict) else leaf)
            copies = [snapshot(item, convert, depth - 1) for item in items] if depth > 0 else items
            if any(new is not old for new, old in zip(copies, items, strict=True)):
                return dict(zip(leaf, copies, strict=True)) if isinstance(leaf, dict) else type(leaf)(copies)
        return leaf

    return copied(thing)


def _with_copies(function: types.FunctionType, convert: Callable[[Any], Any], depth: int) -> types.FunctionType:
    codes, space = [function.__code__], function.__globals__
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    used = {name: space[name] for code in codes for name in code.co_names if name in space}
    cells = list(function.__closure__ or ())
    with suppress(ValueError):  # a cell is empty
        old = (used, [cell.cell_contents for cell in cells], function.__defaults__)
        new = [snapshot(part, convert, depth + 1) for part in old]
        if any(after is not before for after, before in zip(new, old, strict=True)):
            closure = tuple(map(types.CellType, new[1]))
            copy = types.FunctionType(function.__code__, space | new[0], function.__name__, new[2], closure)
            copy.__kwdefaults__ = function.__kwdefaults__
            return copy
    return function


def traced(function: Callable[..., Any], *examples: Any) -> Any:
    """Return a function's jaxpr. Work on the data alone, such as factoring a covariance, is done here and once."""
    with tracing():

        def folding(*arguments: Any) -> Any:
            with jax.ensure_compile_time_eval():
                return function(*arguments)

        with suppress(Exception):  # some control flow cannot be run that way
            return jax.make_jaxpr(folding)(*examples)
        return jax.make_jaxpr(lambda *arguments: function(*arguments))(*examples)


def dependence(jaxpr: Any) -> list[set[int]]:
    """Return, for each output, the numbers of the inputs that it may depend on."""
    sources = {id(variable): {number} for number, variable in enumerate(jaxpr.invars)}
    for equation in jaxpr.eqns:
        found = set().union(*(sources.get(id(variable), ()) for variable in equation.invars))
        sources |= dict.fromkeys(map(id, equation.outvars), found)
    return [sources.get(id(variable), set()) for variable in jaxpr.outvars]


class Program:
    """Takes rows of `width` numbers to rows of results, by a function that returns one vector for one row.

    With `gradient`, the function returns one number, and its gradient follows it in each row. A `rare` one is
    compiled without optimisation, in half the time. A `narrow` one has types of under 64 bits, which are widened.
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        width: int,
        gradient: bool = False,
        rare: bool = False,
        narrow: bool = False,
    ) -> None:
        self._function, self._width, self._gradient, self._rare, self._narrow = function, width, gradient, rare, narrow
        self._ready: tuple[Callable[..., Any], list[Any], int] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (cloudpickle.dumps((self._function, self._width, self._gradient, self._rare, self._narrow)),)

    @property
    def function(self) -> Callable[[Any], Any]:
        """The function of one row."""
        return self._function

    def __call__(self, x: Array) -> Array:
        """Evaluate each row, padding the batches to one of two sizes."""
        with doubled():
            compiled, constants, many = self._ready = self._ready or self._prepared()
            parts: list[Array] = []
            start = 0
            while start < len(x) or not parts:
                size = many if len(x) - start > max(_FEW, many // 4) else _FEW
                rows = x[start : start + size]
                padded = np.empty((size, self._width))
                padded[: len(rows)], padded[len(rows) :] = rows, rows[0] if len(rows) else 0
                parts.append(np.asarray(compiled(constants, padded))[: len(rows)])
                start += size
        return np.concatenate(parts)

    def _prepared(self) -> tuple[Callable[..., Any], list[Any], int]:
        with tracing():
            function = wide_form(self._function, np.zeros(self._width)) if self._narrow else self._function
        closed = traced(function, np.zeros(self._width))

        # As arguments, large constants are not copied into the compiled code.
        def plain(constants: list[Any], x: Any) -> Any:
            return jax.core.eval_jaxpr(closed.jaxpr, constants, x)[0]

        def row(constants: list[Any], x: Any) -> Any:
            if not self._gradient:
                return jnp.ravel(plain(constants, x)).astype(float)
            value, gradient = jax.value_and_grad(plain, argnums=1)(constants, x)
            return jnp.concatenate([value[None], gradient])

        varying, widest = {id(variable) for variable in closed.jaxpr.invars}, self._width
        for equation in closed.jaxpr.eqns:
            if varying.intersection(map(id, equation.invars)):
                varying.update(map(id, equation.outvars))
                widest = max([widest, *(math.prod(getattr(v.aval, "shape", ())) for v in equation.outvars)])
        many = int(np.clip(_MOST_NUMBERS // widest, _FEW, RARE_ROWS if self._rare else _MANY))
        options = {"xla_backend_optimization_level": 0} if self._rare else None
        return jax.jit(jax.vmap(row, (None, 0)), compiler_options=options), list(map(jnp.asarray, closed.consts)), many


def _restored(content: bytes) -> Program:
    with doubled():  # or JAX would round the arrays as it reads them
        return Program(*pickle.loads(content))


def value_and_gradient(program: Program, x: Array) -> tuple[Array, Array]:
    """Run a program with a gradient."""
    result = program(x)
    return result[:, 0], result[:, 1:]
