"""Numba compilation. Only kernel modules import this one, and they are imported on first use."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function, and keep the machine code on disk where that is possible."""

    def compile_function(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
        except RuntimeError:  # neither the install nor the home folder is writable
            return numba.njit(nogil=True, error_model="numpy", **options)(function)

    return compile_function
