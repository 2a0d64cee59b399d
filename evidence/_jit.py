"""Numba compilation. Only kernel modules import this one, and they are imported on first use."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function, and keep the machine code on disk where that is possible."""

    def compile_function(function: Callable[..., Any]) -> Any:
        try:
            compiled: Any = numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
        except (OSError, RuntimeError):  # neither the install nor the home folder is writable
            return numba.njit(nogil=True, error_model="numpy", **options)(function)
        if hasattr(compiled, "_cache"):
            compiled._cache = _Dispensable(compiled._cache)
        return compiled

    return compile_function


class _Dispensable:
    """Numba's cache, whose failure costs only the time to compile.

    It is first used inside a likelihood call, where a full disk or a damaged file would be blamed on the model.
    """

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments)
        except Exception:  # a damaged pickle raises what it likes
            with contextlib.suppress(Exception):
                self._cache.flush()  # an empty index lets the next save mend the cache
            return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            self._cache.save_overload(*arguments)
