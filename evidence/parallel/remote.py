"""What runs in a worker: it receives a function once, keeps it, and applies it to one task after another."""

import hashlib
import importlib
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable
from enum import Enum
from pathlib import Path
from typing import Any

from evidence.errors import EvidenceError
from evidence.parallel.threads import one_thread

Function = Callable[[Any], Any]

# A user's executor outlives our run, and gives no way to reach each worker. So old functions are pushed out.
_KEPT = 2
_mine = threading.local()


class Reply(Enum):
    """What a worker says in place of a result."""

    SEND_THE_FUNCTION = 0


def pack(thing: Any) -> bytes:
    """Serialise anything, a function with its closure and data."""
    import cloudpickle

    try:
        return cloudpickle.dumps(thing)
    except Exception as error:  # what cannot be pickled raises what it likes
        raise EvidenceError(
            f"The model cannot be sent to other processes ({error}). Use workers=1, or a ThreadPoolExecutor."
        ) from error


def unpack(payload: bytes) -> Any:
    """Undo `pack`. Each thread needs its own copy, since a user's function may keep scratch space."""
    try:
        return pickle.loads(payload)
    except Exception as error:
        raise EvidenceError(
            f"A worker could not load the model ({type(error).__name__}: {error}). Give the workers the same Python, "
            "packages and modules as this process."
        ) from error


def token_of(payload: bytes) -> str:
    """Name a payload by its content."""
    return hashlib.sha256(payload).hexdigest()


def apply(function: Function, task: Any) -> Any:
    """Do one task."""
    with one_thread():
        return function(task)


def apply_by_name(name: str, token: str, source: Path | bytes, task: Any) -> Any:
    """Do one task. A worker that lacks the function takes it from `source`, or asks if that file is out of reach."""
    known = vars(_mine)
    if name not in known:
        try:
            payload = source.read_bytes() if isinstance(source, Path) else source
        except OSError:
            return Reply.SEND_THE_FUNCTION
        if token_of(payload) != token:  # on another machine, anyone might have put a file there
            return Reply.SEND_THE_FUNCTION
        known[name] = unpack(payload)
        if len(known) > _KEPT:
            del known[next(iter(known))]
    return apply(known[name], task)


def start(parent: int) -> None:
    """Prepare a process of our own."""

    def watch() -> None:  # a run that is killed has no chance to stop its workers
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on
    importlib.import_module("evidence.models.adapters.from_densities")  # what most models need
