"""Holding BLAS to one thread. Workers then share the cores, and every process rounds alike."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

ENVIRONMENT = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

_lock = threading.Lock()
_before: dict[str, tuple[Any, int]] = {}  # each limited library, by its path, and the threads that it had
_holders = 0


@contextmanager
def one_thread() -> Iterator[None]:
    """Set the limit, which most libraries apply to the whole process, and lift it when the last holder is done."""
    global _holders
    with _lock:
        _holders += 1
    try:
        with _lock:
            for library in _libraries(len(sys.modules)):
                if (count := library.num_threads or 1) > 1:
                    _before.setdefault(library.filepath, (library, count))
                    _set(library, 1)
        yield
    finally:
        with _lock:
            _holders -= 1
            while _before and not _holders:
                _set(*_before.popitem()[1])


def _after_fork() -> None:
    global _lock
    _lock = threading.Lock()  # another thread may have held it


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_after_fork)


def _set(library: Any, count: int) -> None:
    library.set_num_threads(count)
    # Newer threadpoolctl lets only this thread make the next change, but the last holder may be another.
    getattr(library, "clear_controlling_thread", lambda: None)()


@lru_cache(maxsize=1)
def _libraries(n_modules: int) -> list[Any]:
    """Find the loaded BLAS libraries. That takes milliseconds, so it is redone only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers
