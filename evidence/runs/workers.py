"""Evaluating the likelihood in pieces, here or in other processes."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError, whole_number
from evidence.models.calls import Call, Outcome

# Rounding in a vectorised function can depend on its batch, so batches must not depend on the workers.
_VECTORISED_PIECE = 256
_PLAIN_PIECE = 32
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_installed: list[Any] = []


@contextmanager
def mapper(function: Callable[[Any], Any], workers: int | None) -> Iterator[Callable[[list[Any]], Iterable[Any]]]:
    """Yield an ordered map of `function`, which travels to each worker once, closures and data included."""
    if workers is None or whole_number("workers", workers, minimum=1) == 1:
        yield lambda pieces: map(function, pieces)
        return
    import cloudpickle
    import loky

    try:
        payload = cloudpickle.dumps(function)
    except Exception as error:  # what cannot be pickled raises what it likes
        raise EvidenceError(f"The model cannot be sent to other processes ({error}). Use workers=1.") from error
    pool = loky.ProcessPoolExecutor(int(workers), initializer=_install, initargs=(payload,), env=_ONE_THREAD)
    try:
        yield lambda pieces: pool.map(_run, pieces) if len(pieces) > 1 else map(function, pieces)
    except loky.BrokenProcessPool as error:
        raise EvidenceError("A worker process died. Run with workers=1 to see why.") from error
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def evaluator(call: Call, workers: int | None, count: Callable[[int], object]) -> Iterator[Callable[[Array], Outcome]]:
    """Yield the likelihood as a function of a batch of any size. `count` hears of each piece done."""
    with mapper(call, workers) as run:

        def evaluate(x: Array) -> Outcome:
            step = _VECTORISED_PIECE if call.vectorized else max(1, -(-len(x) // (4 * (workers or 1))))
            step = step if call.vectorized else min(step, _PLAIN_PIECE * (8 if workers else 1))
            starts = range(0, len(x), step)
            whole = Outcome(np.empty(len(x)), np.empty(len(x), bool))
            for start, piece in zip(starts, run([x[start : start + step] for start in starts]), strict=True):
                whole.values[start : start + step] = piece.values
                whole.overflowed[start : start + step] = piece.overflowed
                whole.errors |= {start + row: error for row, error in piece.errors.items()}
                whole.n_calls += piece.n_calls
                count(piece.n_calls)
            return whole

        yield evaluate


def _install(payload: bytes) -> None:
    import cloudpickle

    _installed[:] = [cloudpickle.loads(payload)]


def _run(piece: Any) -> Any:
    return _installed[0](piece)
