"""A user's ``workers=``: a count, an executor or a Dask client."""

import numbers
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from typing import Any

from evidence.errors import EvidenceError, whole_number
from evidence.parallel.pools import ExecutorPool, Pool, ProcessPool
from evidence.parallel.threads import one_thread


@contextmanager
def pool_of(workers: Any, *, our_code: bool = False) -> Iterator[Pool]:
    """Yield the pool for one run. `our_code` says that its tasks call no function of the user's."""
    with one_thread():
        if isinstance(workers, Executor):
            yield ExecutorPool(workers)
        elif _is_client(workers):
            from evidence.parallel.cluster import DaskPool

            yield DaskPool(workers)
        elif workers is not None and not isinstance(workers, numbers.Real):
            raise EvidenceError(
                f"workers must be a count, a concurrent.futures executor or a dask.distributed.Client, not {workers!r}."
            )
        elif workers is None or (size := whole_number("workers", workers, minimum=1)) == 1:
            yield Pool()
        else:
            with closing(ProcessPool(size, our_code)) as pool:
                yield pool


def still_working(workers: Any) -> bool:
    """Whether an executor or a client still takes work."""
    if isinstance(workers, Executor):
        try:
            workers.submit(int)
        except RuntimeError:
            return False
    return not _is_client(workers) or workers.status == "running"


def _is_client(workers: Any) -> bool:
    return "distributed" in sys.modules and isinstance(workers, sys.modules["distributed"].Client)
