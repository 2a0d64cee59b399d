"""The workers and the checkpoint of a finished run, kept for its reruns under other priors."""

import numbers
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

from evidence.errors import EvidenceError
from evidence.parallel.pools import Pool
from evidence.parallel.workers import pool_of, still_working
from evidence.storage.journal import Journal


class Resources:
    """By the time of a rerun, an executor may be closed and a checkpoint removed. It then does without."""

    def __init__(self, workers: Any, journal: Journal | None, progress: bool | None) -> None:
        self._workers, self.progress = workers, progress
        self._checkpoint = journal and (journal.path, journal.header)

    @contextmanager
    def again(self) -> Iterator[tuple[Pool, Journal | None]]:
        """Yield what is left of the two."""
        with ExitStack() as stack:
            journal = None
            if self._checkpoint and self._checkpoint[0].is_file():
                with suppress(EvidenceError):
                    found = stack.enter_context(closing(Journal(*self._checkpoint)))
                    journal = found if found.header == self._checkpoint[1] else None
            workers = self._workers if still_working(self._workers) else None
            yield stack.enter_context(pool_of(workers, our_code=True)), journal  # only regressions are rerun

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_workers": self._workers if isinstance(self._workers, numbers.Real) else None}
