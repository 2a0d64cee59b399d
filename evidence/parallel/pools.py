"""Where tasks run: here, in processes of our own, or on a user's executor."""

import multiprocessing
import os
import signal
import sys
import tempfile
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from evidence.errors import EvidenceError
from evidence.parallel import remote, threads
from evidence.parallel.remote import Function, Reply

Mapper = Callable[[Sequence[Any]], Iterator[Any]]

_RESTARTS = 2
DIED = "A worker process died. Run with workers=1 to see why; with checkpoint=, finished work is kept."


class Pool:
    """The pool of one: tasks run in this thread. `size` is the number of tasks that run at once."""

    size = 1

    @contextmanager
    def sharing(self, function: Function) -> Iterator[Mapper]:
        """Yield an ordered map of `function`, which travels to each worker once, closures and data included."""
        yield partial(map, function)


class ExecutorPool(Pool):
    """A user's executor, which is left running."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self.size = getattr(executor, "_max_workers", None) or os.cpu_count() or 1

    @contextmanager
    def sharing(self, function: Function) -> Iterator[Mapper]:
        """Yield an ordered map of `function`, which travels to each worker once, closures and data included."""
        with ExitStack() as stack:
            if isinstance(self._executor, ThreadPoolExecutor):
                yield partial(self._map, lambda _: partial(remote.apply, function))
                return

            # An executor cannot address a worker, so each fetches the function from a file when it first needs it.
            @cache
            def posted() -> tuple[str, str, Path]:
                payload = remote.pack(function)
                try:
                    path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="evidence-")), "function")
                    path.write_bytes(payload)
                except OSError as error:
                    raise EvidenceError(f"Could not write the model for the workers: {error}. Set TMPDIR.") from error
                return uuid.uuid4().hex, remote.token_of(payload), path

            def job(enclosed: bool) -> Function:
                name, token, path = posted()
                return partial(remote.apply_by_name, name, token, path.read_bytes() if enclosed else path)

            yield partial(self._map, job)

    def _map(self, job: Callable[[bool], Function], tasks: Sequence[Any]) -> Iterator[Any]:
        done = 0
        while True:
            try:
                for result in self._attempt(job, tasks[done:]):
                    done += 1
                    yield result
                return
            except BrokenExecutor as error:
                if not self._restarted():
                    raise EvidenceError(DIED) from error

    def _attempt(self, job: Callable[[bool], Function], tasks: Sequence[Any]) -> Generator[Any, None, None]:
        futures: dict[int, Future[Any]] = {}
        try:
            for index, task in enumerate(tasks):
                futures[index] = self._submit(job(False), task)
            for index, task in enumerate(tasks):
                result = futures.pop(index).result()
                if result is Reply.SEND_THE_FUNCTION:  # one copy at a time, and then all others may try again
                    result = self._submit(job(True), task).result()
                    for later, future in futures.items():
                        if future.done() and not future.exception() and future.result() is Reply.SEND_THE_FUNCTION:
                            futures[later] = self._submit(job(False), tasks[later])
                yield result
        finally:
            self._abandon(list(futures.values()))

    def _submit(self, job: Function, task: Any) -> Future[Any]:
        try:
            return self._executor.submit(job, task)
        except BrokenExecutor:
            raise
        except RuntimeError as error:
            raise EvidenceError(f"The executor in workers= takes no work: {error}.") from error

    def _abandon(self, futures: list[Future[Any]]) -> None:
        for future in futures:
            future.cancel()

    def _restarted(self) -> bool:
        return False


class ProcessPool(ExecutorPool):
    """Processes that we start and stop. If one is killed, all are started afresh, a few times at most.

    A fork is ready at once, with our kernels loaded, where a new process takes seconds. But the libraries that a
    user's function calls may not survive one, so it serves only if the tasks run nothing but `our_code`.
    """

    def __init__(self, size: int, our_code: bool) -> None:
        self._forks, self._restarts, self.size = our_code and sys.platform == "linux", 0, size
        self._start()

    def close(self) -> None:
        """Stop the processes, whatever they are doing."""
        self._executor.shutdown(kill_workers=True)  # type: ignore[call-arg]

    def _start(self) -> None:
        import loky

        how = {"context": multiprocessing.get_context("fork")} if self._forks else {"env": threads.ENVIRONMENT}
        self._executor = loky.ProcessPoolExecutor(self.size, initializer=remote.start, initargs=(os.getpid(),), **how)
        if not self._forks:
            self._submit(int, 0)  # this starts them, so that they import while we prepare their work

    def _submit(self, job: Function, task: Any) -> Future[Any]:
        with warnings.catch_warnings(), _interrupts_held():
            # Python warns of any fork beside a thread, and pandas always has one.
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
            return super()._submit(job, task)

    def _abandon(self, futures: list[Future[Any]]) -> None:
        """Leave them to `close`, which fails on a future that was cancelled."""

    def _restarted(self) -> bool:
        self._restarts += 1
        if self._restarts <= _RESTARTS:
            self.close()
            self._start()
        return self._restarts <= _RESTARTS


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Block Ctrl-C in this thread. A process started meanwhile inherits that, and so survives one while it imports."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
