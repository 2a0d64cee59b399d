"""A Dask cluster as a pool. This module is imported only for a user who has Dask."""

import threading
import uuid
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

import distributed

from evidence.errors import EvidenceError
from evidence.parallel import remote
from evidence.parallel.pools import DIED, Mapper, Pool
from evidence.parallel.remote import Function
from evidence.reporting import run_messages as say

_CONNECT_SECONDS = 10
_SECONDS_WITHOUT_A_WORKER = 20  # one that was killed is back well within this


class DaskPool(Pool):
    """A user's client, which is left running. The scheduler redoes the tasks of a worker that dies."""

    def __init__(self, client: Any) -> None:
        if client.status != "running" or client.asynchronous:
            raise EvidenceError("The Dask client in workers= must be running, and not asynchronous.")
        self._client = client
        self.size = sum(client.nthreads().values()) or 2  # an adaptive cluster grows only once it has tasks

    @contextmanager
    def sharing(self, function: Function) -> Iterator[Mapper]:
        """Yield an ordered map of `function`, which travels to each worker once, closures and data included."""
        with ExitStack() as stack:
            # Scattered data would be lost with a worker, and its copies are dropped and fetched again. A plugin
            # stays on the scheduler, which hands it to every worker, those that join later too.
            @cache
            def posted() -> str:
                name, plugin = f"evidence-{uuid.uuid4().hex}", _FunctionPlugin(remote.pack(function))
                stack.callback(self._withdraw, name)
                try:
                    self._client.register_plugin(plugin, name=name)
                except Exception as error:  # whatever the scheduler or a worker raised
                    raise EvidenceError(
                        f"The cluster could not take the model ({error}). Install the same version of bayes-evidence "
                        "on its scheduler and workers."
                    ) from error
                return name

            yield lambda tasks: self._map(posted(), tasks)

    def _map(self, name: str, tasks: Sequence[Any]) -> Iterator[Any]:
        futures = []
        try:
            # Dask looks for its own keys and tasks inside lists and tuples, but not inside bytes.
            futures = self._client.map(_apply, [remote.pack(task) for task in tasks], name=name, pure=False)[::-1]
            while futures:
                self._wait_for(futures[-1])
                yield futures.pop().result()
        except distributed.KilledWorker as error:
            raise EvidenceError(DIED) from error
        except (CancelledError, OSError, distributed.client.ClosedClientError) as error:
            raise EvidenceError(f"The cluster was lost ({error}). With checkpoint=, finished work is kept.") from error
        finally:
            futures.clear()  # Dask cancels what nobody holds

    def _wait_for(self, future: Any) -> None:
        """Wait as long as there is a worker, or one is on its way. Dask itself would wait for ever."""
        idle = 0
        while not future.done():
            with suppress(TimeoutError):
                future.exception(timeout=_SECONDS_WITHOUT_A_WORKER / 4)
            if self._client.status != "running" or future.done():
                return
            idle = 0 if self._client.nthreads() else idle + 1
            if idle == 4 and not getattr(self._client.cluster, "plan", None):
                raise EvidenceError(
                    f"The Dask cluster has had no worker for {_SECONDS_WITHOUT_A_WORKER} seconds. Start one; if they "
                    "are queued, call client.wait_for_workers(1) first."
                )
            if idle == 4:
                warnings.warn(say.NO_WORKER_YET, stacklevel=1)

    def _withdraw(self, name: str) -> None:
        with suppress(Exception):  # the cluster may be gone, and a failure here must not cost the result
            if self._client.status == "running":
                self._client.unregister_worker_plugin(name)


def connect(address: str) -> Any:
    """Return a client of the scheduler at `address`."""
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise EvidenceError(f"Could not reach a Dask scheduler at {address!r}: {error}") from error


class _FunctionPlugin(distributed.WorkerPlugin):
    def __init__(self, payload: bytes) -> None:
        self._payload = payload
        self._copies: dict[int, Function] = {}

    def function(self) -> Function:
        thread = threading.get_ident()
        if thread not in self._copies:
            self._copies[thread] = remote.unpack(self._payload)
        return self._copies[thread]


def _apply(task: bytes, name: str) -> Any:
    plugin: Any = distributed.get_worker().plugins[name]
    return remote.apply(plugin.function(), remote.unpack(task))
